"""Statistics, climatology and anomalies of any temperature series."""
