"""From radiances of any sensor to SST. A method is a function of ``Observed`` to ``Retrieved``."""
