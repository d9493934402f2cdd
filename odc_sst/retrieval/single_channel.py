"""Invert the radiative transfer equation in each band (Guo 2025, eq. 2 and 3)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from odc_sst.landsat.scene import Calibration
from odc_sst.physics.planck import k1_k2_temperature_k
from odc_sst.physics.sensors import Band

# One standard deviation each; docs/method.md gives the budget.
EMISSIVITY_ERROR = 0.002
MODEL_ERROR_K = 0.1
# A standard atmosphere's error, in multiples of a reanalysis's: 35 % in water and 3.5 K.
STANDARD_ATMOSPHERE_FACTOR = 3.5


class Estimate(NamedTuple):
    """A surface temperature with its errors, all in kelvin. Errors keep their sign."""

    temperature_k: np.ndarray
    noise_k: np.ndarray
    water_k: np.ndarray
    air_temperature_k: np.ndarray
    emissivity_k: np.ndarray

    def uncertainty_k(self, profile_factor: np.ndarray | float = 1.0) -> np.ndarray:
        profile = (self.water_k**2 + self.air_temperature_k**2) * profile_factor**2
        return np.sqrt(profile + self.noise_k**2 + self.emissivity_k**2 + MODEL_ERROR_K**2)


def surface_radiance(
    radiance: np.ndarray,
    transmittance: np.ndarray,
    upwelling: np.ndarray,
    downwelling: np.ndarray,
    emissivity: np.ndarray | float,
) -> np.ndarray:
    """Black-body radiance of the surface, from radiance at the sensor (Guo 2025, eq. 2)."""
    return ((radiance - upwelling) / transmittance - (1 - emissivity) * downwelling) / emissivity


def invert_band(
    band: Band,
    radiance: np.ndarray,
    terms: Mapping[str, np.ndarray],
    constants: Calibration | None = None,
) -> Estimate:
    """One band's estimate. With ``constants``, K1 and K2 stand in for the band's Planck law."""

    def emitted(case: str = "") -> np.ndarray:
        path = terms[f"transmittance{case}"], terms[f"upwelling{case}"]
        return surface_radiance(radiance, *path, terms["downwelling"], band.emissivity)

    surface = emitted()
    if constants:
        temperature_k = k1_k2_temperature_k(surface, constants.k1, constants.k2)
    else:
        temperature_k = band.temperature_k(surface)
    k_per_radiance = 1 / band.radiance_per_k(surface, temperature_k)
    noise = band.noise_k * float(band.radiance(300.5) - band.radiance(299.5))
    return Estimate(
        temperature_k,
        noise_k=noise / terms["transmittance"] * k_per_radiance,
        water_k=(emitted("_if_wetter") - surface) * k_per_radiance,
        air_temperature_k=(emitted("_if_warmer") - surface) * k_per_radiance,
        emissivity_k=(terms["downwelling"] - surface) * EMISSIVITY_ERROR * k_per_radiance,
    )


def mean_of_bands(estimates: list[Estimate]) -> Estimate:
    """The bands' noise is independent; their other errors share a cause and add as they are."""
    count = len(estimates)
    mean = Estimate(*(np.mean(values, axis=0) for values in zip(*estimates, strict=True)))
    return mean._replace(noise_k=np.sqrt(sum(e.noise_k**2 for e in estimates)) / count)
