"""The one retrieval chain: calibrate, mask, aggregate, look up the atmosphere, invert."""
