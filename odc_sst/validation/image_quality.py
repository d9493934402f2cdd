"""Quality control from the optical bands (Vanhellemont 2020, sections 2.4 and 3.1)."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize, special

from odc_sst.errors import UsageError

SWIR_LIMIT = 0.05
CIRRUS_LIMIT = 0.01
DILATIONS = 10
OBJECT_BOX_PIXELS = 11
OBJECT_LIMIT = 0.01
MIN_IMAGES = 8
_LEVEL_STEP = 0.005


def non_water(swir: np.ndarray, cirrus: np.ndarray | None = None) -> np.ndarray:
    """From reflectance at 1609 and 1373 nm, dilated by ten pixels."""
    bright = (swir > SWIR_LIMIT) | (False if cirrus is None else cirrus > CIRRUS_LIMIT)
    return ndimage.binary_dilation(bright, iterations=DILATIONS)


def small_objects(green: np.ndarray) -> np.ndarray:
    """Ships, structures and small clouds: where reflectance at 560 nm varies within 11 pixels."""
    seen = np.isfinite(green)
    values = np.where(seen, green, 0).astype(float)
    share, mean, square = (
        ndimage.uniform_filter(v, OBJECT_BOX_PIXELS)
        for v in (seen.astype(float), values, values**2)
    )
    share = np.maximum(share, 1e-9)
    return square / share - (mean / share) ** 2 > OBJECT_LIMIT**2


class LandThreshold(NamedTuple):
    images: int  # a pixel that is not water in this many images is land
    rule: str


def land_threshold(masked_fractions: np.ndarray) -> LandThreshold:
    """Sort the images by their masked share, fit eq. 10, and find the cloudy plateau's start."""
    shares, count = np.sort(masked_fractions), len(masked_fractions)
    if count < MIN_IMAGES:
        raise UsageError(
            f"A land mask needs {MIN_IMAGES} or more scenes that cover the whole box; there are "
            f"{count}."
        )
    # How often open water is masked, if the clearest image shows land alone.
    cloudy_images = float(((shares - shares[0]) / max(1 - shares[0], 1e-9)).sum())

    def logistic(
        index: np.ndarray, rate: float, middle: float, clear: float, cloudy: float
    ) -> np.ndarray:
        return clear + (cloudy - clear) * special.expit(rate * (index - middle))

    try:
        with warnings.catch_warnings(action="ignore"):
            middle = optimize.curve_fit(
                logistic, np.arange(count), shares, (8 / count, count / 2, shares[0], shares[-1])
            )[0][1]
    except RuntimeError:
        middle = count
    level = (np.diff(shares) < _LEVEL_STEP) & (np.arange(count - 1) > middle)
    stretches = np.flatnonzero(np.diff(np.r_[False, level, False])).reshape(-1, 2)
    if (
        len(stretches)
        and (start := int(stretches[np.diff(stretches).argmax(), 0]) + 1) > cloudy_images + 2
    ):
        return LandThreshold(start, "logistic")
    # With no plateau, or one that water would reach, the paper's rule has no answer.
    return LandThreshold(int(np.ceil((cloudy_images + count) / 2)), "midway between water and land")
