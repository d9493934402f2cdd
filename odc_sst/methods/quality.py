"""From a retrieval to the product's layers, with GHRSST quality levels."""

import numpy as np

from odc_sst.flags import Flag, bits
from odc_sst.methods.interface import Layers, Observed, Retrieved
from odc_sst.physics.planck import ZERO_CELSIUS_K

WARMEST_DEGC = 45.0
BEST_UNCERTAINTY_K = 1.0
ACCEPTABLE_UNCERTAINTY_K = 2.0
MIN_CLEAR_PROBABILITY = 0.5
LIMB_DEG = 60.0
TWILIGHT_DEG = (87.5, 92.5)
DIAGNOSTICS = {
    "clear_probability": "1",
    "sensitivity": "1",
    "chi_square": "1",
    "column_water": "kg m-2",
    "spread": "K",
}

_WORST = bits(
    Flag.STANDARD_ATMOSPHERE, Flag.PROFILE_OUT_OF_RANGE, Flag.UNSCREENED, Flag.OUTSIDE_TRAINING
)
_LOW = bits(Flag.LOW_TRANSMITTANCE, Flag.BANDS_DISAGREE)
_NO_DATA = bits(Flag.FILL, Flag.LAND, Flag.NO_ATMOSPHERE)
# Govekar 2024, table 2: past these limits, the level is at most 1, 2 and 3.
_LIMITS = {
    "clear_probability": (np.less, (MIN_CLEAR_PROBABILITY, 0.8, 0.9)),
    "sensitivity": (np.less, (0.5, 0.9, 0.95)),
    "chi_square": (np.greater, (3.0, 2.0, 1.0)),
}


def graded(
    observed: Observed,
    retrieved: Retrieved,
    flags: np.ndarray,
    diagnostics: Layers,
    latitude: np.ndarray | None,
) -> Layers:
    """``flags`` and ``diagnostics`` are the images so far. A bad pixel loses its temperature."""
    sst = retrieved.temperature_k - ZERO_CELSIUS_K
    coldest = coldest_degc(90 if latitude is None else latitude)
    coldest = np.broadcast_to(coldest, flags.shape)[observed.valid]
    kept = (sst >= coldest) & (sst <= WARMEST_DEGC)
    raised = {**retrieved.flags, Flag.IMPLAUSIBLE: ~kept}
    if retrieved.diagnostics.keys() & _LIMITS.keys():
        raised[Flag.POOR_FIT] = highest_level(retrieved.diagnostics) == 1
        kept = kept & ~raised[Flag.POOR_FIT]
    flags[observed.valid] |= sum(where * np.uint32(flag) for flag, where in raised.items())

    def stored(values: np.ndarray, steps_per_unit: int) -> np.ndarray:
        # Rounding to a power of two, far below the noise, halves the files.
        return observed.image(np.rint(values * steps_per_unit).astype(np.float32) / steps_per_unit)

    diagnostics = diagnostics | {k: stored(v, 1024) for k, v in retrieved.diagnostics.items()}
    uncertainty_k = stored(np.where(kept, retrieved.uncertainty_k, np.nan), 256)
    angles = {k: observed.layers[k] for k in ("view_zenith", "sun_zenith") if k in observed.layers}
    level = np.minimum(quality_level(flags, uncertainty_k), highest_level(diagnostics | angles))
    return {
        "sst": stored(np.where(kept, sst, np.nan), 1024),
        "sst_uncertainty": uncertainty_k,
        "quality_level": level,
        "flags": flags,
        **diagnostics,
    }


def coldest_degc(latitude: np.ndarray | float) -> np.ndarray:
    """Colder than this is cloud that the QA band missed: no sea so near the equator gets there."""
    return np.asarray(np.interp(np.abs(latitude), [20, 28, 33], [10, 3, -3]), np.float32)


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


def highest_level(layers: Layers) -> np.ndarray:
    """What Govekar's table 2 allows, by whichever of its quantities ``layers`` holds."""
    rules = [
        (beyond(layers[name], limit), level)
        for name, (beyond, limits) in _LIMITS.items()
        if name in layers
        for level, limit in enumerate(limits, start=1)
    ]
    if "view_zenith" in layers:
        rules.append((layers["view_zenith"] > LIMB_DEG, 2))
    if "sun_zenith" in layers and layers.keys() & _LIMITS.keys():
        zenith = layers["sun_zenith"]
        rules.append(((zenith > TWILIGHT_DEG[0]) & (zenith < TWILIGHT_DEG[1]), 3))
    highest = np.array(5, np.uint8)
    for where, level in rules:
        if np.any(where):
            highest = np.where(where, np.minimum(highest, level), highest)
    return highest
