"""Thermal bands: spectral response, water emissivity and noise."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from odc_sst.errors import UsageError
from odc_sst.physics.planck import C1, C2, k1_k2_temperature_k, planck
from odc_sst.physics.tables import table

# Band integrals are sums over this grid, much finer than any response or model bin.
_STEP_UM = 0.002


@dataclass(frozen=True, eq=False)
class Band:
    """One thermal band. ``weight`` is its response at ``wavelength_um``, summing to one."""

    name: str
    wavelength_um: np.ndarray
    weight: np.ndarray
    emissivity: float
    noise_k: float

    def radiance(self, temperature_k: ArrayLike) -> np.ndarray:
        """Planck's law averaged over the response, in W m-2 sr-1 um-1."""
        return planck(self.wavelength_um, np.asarray(temperature_k)[..., None]) @ self.weight

    def temperature_k(self, radiance: ArrayLike) -> np.ndarray:
        """The inverse of ``radiance``, within 0.001 K from 200 to 340 K; NaN unless positive."""
        central_k = k1_k2_temperature_k(np.asarray(radiance), *self._k1_k2)
        c3, c2, c1, c0 = self._correction
        x = central_k - 280
        return central_k + (c0 + x * (c1 + x * (c2 + x * c3)))

    def radiance_per_k(self, radiance: np.ndarray, temperature_k: np.ndarray) -> np.ndarray:
        """The slope of Planck's law at a matching radiance and temperature."""
        k1, k2 = self._k1_k2
        return radiance * (1 + radiance / k1) * k2 / temperature_k**2

    @cached_property
    def centre_um(self) -> float:
        return float(self.wavelength_um @ self.weight)

    @property
    def _k1_k2(self) -> tuple[float, float]:
        return C1 / self.centre_um**5, C2 / self.centre_um

    @cached_property
    def _correction(self) -> list[float]:
        """A cubic from the temperature at the central wavelength to the band's."""
        true_k = np.linspace(200, 340, 57)
        central_k = k1_k2_temperature_k(self.radiance(true_k), *self._k1_k2)
        return np.polyfit(central_k - 280, true_k - central_k, 3).tolist()


def sensor_names() -> list[str]:
    return list(table("sensors"))


@cache
def sensor_bands(sensor: str) -> dict[str, Band]:
    """The thermal bands of a sensor such as ``"landsat-8"``, by name."""
    if sensor not in sensor_names():
        raise UsageError(f"Unknown sensor {sensor!r}. Choose from: {', '.join(sensor_names())}.")
    bands = {}
    for name, entry in table("sensors")[sensor].items():
        sampled_um = entry["first_um"] + entry["step_um"] * np.arange(len(entry["response"]))
        fine_um = np.arange(sampled_um[0] + _STEP_UM / 2, sampled_um[-1], _STEP_UM)
        response = np.interp(fine_um, sampled_um, entry["response"])
        bands[name] = Band(
            name,
            fine_um,
            response / response.sum(),
            emissivity=entry.get("emissivity", np.nan),
            noise_k=entry.get("noise_k", np.nan),
        )
    return bands
