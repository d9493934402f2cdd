"""What every method takes and gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from odc_sst.errors import MissingInputError
from odc_sst.flags import Flag, bits
from odc_sst.physics.planck import k1_k2_temperature_k
from odc_sst.physics.sensors import Band, sensor_bands, window_bands

Layers = dict[str, np.ndarray]

# A standard atmosphere's error, in multiples of a reanalysis's: 35 % in water and 3.5 K.
STANDARD_ATMOSPHERE_FACTOR = 3.5
_NEEDS_ATMOSPHERE = "an atmosphere: give --atmosphere, or profile= in Python"
_REMEDIES = {
    "transmittance": _NEEDS_ATMOSPHERE,
    "water_kg_m2": "column water, from a profile: give --atmosphere (not usgs), or profile=",
    "air_k": "a prior SST: give --prior, or prior_degc= in Python",
    "view_azimuth": "the view angles: put the scene's VZA and VAA files beside it and ingest it "
    "again, or give view_azimuth= in Python",
}


@dataclass(frozen=True, eq=False)
class Observed:
    """A sensor's clear-water pixels. ``observed[name]`` lists a layer's values at them.

    Layers broadcast to ``valid``, whose last two axes are an image. They are ``flags``,
    ``view_zenith``, ``radiance_b<band>`` and, as methods need them, ``<term>_b<band>``, ``air_k``,
    ``water_kg_m2``, ``prior_k``, the other angles and ``day_of_year``.
    """

    sensor: str
    layers: Layers
    valid: np.ndarray
    k1_k2: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # USGS's, by band
    _listed: Layers = field(default_factory=dict, init=False)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._listed:
            if name not in self.layers:
                raise MissingInputError(f"The method needs {_remedy(name)}.")
            self._listed[name] = np.broadcast_to(self.layers[name], self.valid.shape)[self.valid]
        return self._listed[name]

    def only(self, kept: np.ndarray) -> "Observed":
        return Observed(self.sensor, self.layers, self.image(kept, False), self.k1_k2)

    @property
    def window(self) -> tuple[Band, Band]:
        """The bands near 11 and 12 um."""
        return window_bands(self.sensor)

    @property
    def bands(self) -> list[Band]:
        """Those that were observed, in order of wavelength."""
        return [
            b for b in sensor_bands(self.sensor).values() if f"radiance_b{b.name}" in self.layers
        ]

    def of(self, band: Band, term: str) -> np.ndarray:
        return self[f"{term}_b{band.name}"]

    def brightness_k(self, band: Band, k1_k2: bool = False) -> np.ndarray:
        return self.temperature_k(band, self.of(band, "radiance"), k1_k2)

    def temperature_k(self, band: Band, radiance: np.ndarray, k1_k2: bool = False) -> np.ndarray:
        if k1_k2:
            return k1_k2_temperature_k(radiance, *self.k1_k2[band.name])
        return band.temperature_k(radiance)

    def emissivity(self, band: Band) -> np.ndarray | float:
        zenith_deg = self["view_zenith"]
        # Within 25 degrees of nadir, water's emissivity changes by under 0.0002.
        return band.emissivity_at(zenith_deg) if (zenith_deg > 25).any() else band.emissivity

    @cached_property
    def profile_factor(self) -> np.ndarray:
        """The profile's error, in multiples of a reanalysis's."""
        standard = self["flags"] & bits(Flag.STANDARD_ATMOSPHERE) != 0
        return np.where(standard, np.float32(STANDARD_ATMOSPHERE_FACTOR), np.float32(1))

    def image(self, values: np.ndarray, elsewhere: float = np.nan) -> np.ndarray:
        image = np.full(self.valid.shape, elsewhere, values.dtype)
        image[self.valid] = values
        return image

    def count_within(self, pixels: int) -> np.ndarray:
        """How many valid pixels lie in the square around each."""
        key = f"count within {pixels}"
        if key not in self._listed:
            self._listed[key] = np.rint(self._sum(self.valid.astype(float), pixels))
        return self._listed[key]

    def mean_within(self, values: np.ndarray, pixels: int) -> np.ndarray:
        """Over the square around each pixel. Cloud, land and what lies outside have no weight."""
        if pixels == 1:
            return values
        return self._sum(self.image(values.astype(float), 0), pixels) / self.count_within(pixels)

    def sd_within(self, values: np.ndarray, pixels: int) -> np.ndarray:
        """The sample standard deviation; NaN for a pixel that is alone."""
        values, count = values.astype(float), self.count_within(pixels)
        variance = self.mean_within(values**2, pixels) - self.mean_within(values, pixels) ** 2
        return np.sqrt(variance.clip(0) * count / np.where(count > 1, count - 1, np.nan))

    def _sum(self, image: np.ndarray, pixels: int) -> np.ndarray:
        mean = ndimage.uniform_filter(image, pixels, mode="constant", axes=(-2, -1))
        return mean[self.valid] * pixels**2


@dataclass(frozen=True)
class Retrieved:
    """One value for each valid pixel. Errors are standard deviations."""

    temperature_k: np.ndarray
    noise_k: np.ndarray  # which averaging over pixels reduces
    systematic_k: np.ndarray  # which it does not
    flags: Mapping[Flag, np.ndarray] = field(default_factory=dict)  # where to set each
    diagnostics: Layers = field(default_factory=dict)

    @property
    def uncertainty_k(self) -> np.ndarray:
        return np.sqrt(self.noise_k**2 + self.systematic_k**2)


def _remedy(layer: str) -> str:
    term, _, band = layer.rpartition("_b")
    if term == "radiance":
        return (
            f"band {band}. Level-2 scenes have band 10 alone: use Level-1 scenes, or "
            "--method single-channel with --cloud-test qa"
        )
    return _REMEDIES.get(term or layer, f"{layer}: give {layer}= in Python")
