"""GHRSST quality levels, from flags and uncertainty."""

import numpy as np

from odc_sst.flags import Flag, bits

WARMEST_DEGC = 45.0
LOW_TRANSMITTANCE = 0.3
BEST_UNCERTAINTY_K = 1.0
ACCEPTABLE_UNCERTAINTY_K = 2.0

_WORST = bits(Flag.STANDARD_ATMOSPHERE, Flag.PROFILE_OUT_OF_RANGE, Flag.UNSCREENED)
_LOW = bits(Flag.LOW_TRANSMITTANCE, Flag.BANDS_DISAGREE)
_NO_DATA = bits(Flag.FILL, Flag.LAND, Flag.NO_ATMOSPHERE)


def coldest_degc(latitude: np.ndarray) -> np.ndarray:
    """Colder than this is cloud that the QA band missed: no sea so near the equator gets there."""
    return np.interp(np.abs(latitude), [20, 28, 33], [10, 3, -3])


def quality_level(flags: np.ndarray, uncertainty_k: np.ndarray) -> np.ndarray:
    """0 no data, 1 bad, 2 worst, 3 low, 4 acceptable, 5 best. Levels from 2 have an SST."""
    no_sst = np.isnan(uncertainty_k)
    rules = [
        no_sst & (flags & _NO_DATA != 0),
        no_sst,
        flags & _WORST != 0,
        (flags & _LOW != 0) | (uncertainty_k > ACCEPTABLE_UNCERTAINTY_K),
        uncertainty_k > BEST_UNCERTAINTY_K,
    ]
    return np.select(rules, list(np.arange(5, dtype=np.uint8)), np.uint8(5))


def cloud_class(percent_of_water: float) -> str:
    """The three classes of Vanhellemont 2020, section 3.1."""
    return "clear" if percent_of_water < 5 else "scattered" if percent_of_water <= 50 else "cloudy"
