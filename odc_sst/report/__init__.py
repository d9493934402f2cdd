"""Figures from xarray and pandas data; each function returns a matplotlib Figure."""

from odc_sst.report.charts import (
    comparison_maps,
    passes_by_month,
    seasonal_cycle,
    validation_scatter,
    validation_series,
)
from odc_sst.report.maps import (
    climatology_maps,
    coverage_maps,
    monthly_maps,
    pass_map,
    probability_maps,
    variability_maps,
)

__all__ = [
    "climatology_maps",
    "comparison_maps",
    "coverage_maps",
    "monthly_maps",
    "pass_map",
    "passes_by_month",
    "probability_maps",
    "seasonal_cycle",
    "validation_scatter",
    "validation_series",
    "variability_maps",
]
