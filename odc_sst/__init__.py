"""Sea surface temperature from Landsat 8 and 9 for the Open Data Cube."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from odc_sst.errors import SstError
from odc_sst.version import __version__

if TYPE_CHECKING:
    from odc_sst.analysis.climatology import anomaly, baseline, fit_climatology
    from odc_sst.analysis.heatwaves import heatwave_days, marine_heatwaves
    from odc_sst.analysis.probability import anomaly_probability
    from odc_sst.analysis.statistics import sst_statistics
    from odc_sst.api import run, run_climatology
    from odc_sst.cube.workspace import open_cube
    from odc_sst.methods.images import retrieve_sst
    from odc_sst.physics.terms import band_terms
    from odc_sst.validation.insitu import read_insitu
    from odc_sst.validation.statistics import matchup_statistics

__all__ = [
    "SstError",
    "__version__",
    "anomaly",
    "anomaly_probability",
    "band_terms",
    "baseline",
    "fit_climatology",
    "heatwave_days",
    "marine_heatwaves",
    "matchup_statistics",
    "open_cube",
    "read_insitu",
    "retrieve_sst",
    "run",
    "run_climatology",
    "sst_statistics",
]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "anomaly": "odc_sst.analysis.climatology",
    "anomaly_probability": "odc_sst.analysis.probability",
    "baseline": "odc_sst.analysis.climatology",
    "fit_climatology": "odc_sst.analysis.climatology",
    "heatwave_days": "odc_sst.analysis.heatwaves",
    "marine_heatwaves": "odc_sst.analysis.heatwaves",
    "matchup_statistics": "odc_sst.validation.statistics",
    "read_insitu": "odc_sst.validation.insitu",
    "retrieve_sst": "odc_sst.methods.images",
    "run": "odc_sst.api",
    "run_climatology": "odc_sst.api",
    "sst_statistics": "odc_sst.analysis.statistics",
    "band_terms": "odc_sst.physics.terms",
    "open_cube": "odc_sst.cube.workspace",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'odc_sst' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
