"""Radiative transfer and radiometry, on plain arrays."""
