"""Figures, from xarray data."""
