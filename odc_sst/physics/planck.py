"""Planck's law, in W m-2 sr-1 um-1."""

import numpy as np
from numpy.typing import ArrayLike

C1 = 1.191042972e8  # 2hc^2, W um4 m-2 sr-1
C2 = 1.438776877e4  # hc/k, um K
ZERO_CELSIUS_K = 273.15


def planck(wavelength_um: ArrayLike, temperature_k: ArrayLike) -> np.ndarray:
    """Spectral radiance of a black body; the arguments broadcast."""
    wavelength = np.asarray(wavelength_um)
    return C1 / wavelength**5 / (np.exp(C2 / wavelength / np.asarray(temperature_k)) - 1)


def k1_k2_temperature_k(radiance: np.ndarray, k1: float, k2: float) -> np.ndarray:
    """USGS's one-wavelength inverse (Guo 2025, eq. 3). NaN where radiance is not positive."""
    return k2 / np.log(k1 / np.where(radiance > 0, radiance, np.nan) + 1)
