"""An invented coast with its sea and weather. Nothing here is an observation."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from scipy import ndimage

from odc_sst.atmosphere.sources import Profiles
from odc_sst.atmosphere.standard import standard_profile
from odc_sst.grid import longitude_near

HEATWAVE = datetime(2025, 2, 10, tzinfo=UTC)
_KM_PER_DEGREE = 111.2


@dataclass(frozen=True)
class World:
    """A bay on a western shore, with an island, a front and an eddy, around one point."""

    longitude: float = 136.125
    latitude: float = -34.75
    mean_sst_degc: float = 17.5

    def land(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        return self._offshore_km(*self._km(longitude, latitude)) < 0

    def sst_degc(self, longitude: np.ndarray, latitude: np.ndarray, time: datetime) -> np.ndarray:
        east, north = self._km(longitude, latitude)
        day = _days(time)
        # Shallow water swings further with the seasons, the weather and the heatwave.
        shallow = np.exp(-self._offshore_km(east, north).clip(0) / 3.5)
        warmest_day = 40 if self.latitude < 0 else 222
        season = np.cos(2 * np.pi * (time.timetuple().tm_yday - warmest_day) / 365)
        weather = 0.55 * np.sin(day / 7.3) + 0.4 * np.sin(day / 2.9)
        heatwave = 2.2 * np.exp(-(((time - HEATWAVE).days / 40) ** 2))
        front = 0.5 * np.tanh((north + 0.5 * east + 2 * np.sin(east / 2.5 + day / 40)) / 0.8)
        eddy = -1.1 * np.exp(-((east - 5) ** 2 + (north - 5 * np.sin(day / 23)) ** 2) / 5)
        swing = (2.6 + 2.2 * shallow) * season + (weather + heatwave) * (0.7 + 1.2 * shallow)
        return self.mean_sst_degc + swing + front + eddy

    def air(
        self, longitude: np.ndarray, latitude: np.ndarray, time: datetime, pressure_hpa: np.ndarray
    ) -> Profiles:
        """Profiles (..., level) at ``pressure_hpa``: the standard atmosphere, with weather."""
        standard = standard_profile(self.latitude, time)
        temperature, humidity, ozone = (
            np.interp(-np.log(pressure_hpa), -np.log(standard.pressure_hpa), np.asarray(values))
            for values in standard[1:]
        )
        east, north = (km[..., None] for km in self._km(longitude, latitude))
        system = np.sin(_days(time) / 1.7 + east / 250 + north / 400)
        warming = (
            (2 * system + np.clip(self.mean_sst_degc + 272 - standard.temperature_k[0], -4, 8))
            * pressure_hpa
            / 1000
        )
        return Profiles(
            np.broadcast_to(pressure_hpa, warming.shape),
            temperature + warming,
            humidity * (0.85 + 0.2 * system),
            np.broadcast_to(ozone, warming.shape),
        )

    def surface_hpa(
        self, longitude: np.ndarray, latitude: np.ndarray, time: datetime
    ) -> np.ndarray:
        return 1014 + 7 * np.cos(_days(time) / 1.7 + self._km(longitude, latitude)[0] / 500)

    def _km(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        east_deg = longitude_near(longitude - self.longitude)
        return (
            east_deg * _KM_PER_DEGREE * np.cos(np.radians(self.latitude)),
            (latitude - self.latitude) * _KM_PER_DEGREE,
        )

    def _offshore_km(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        shore = -4 - 3.5 * np.exp(-((north - 1) ** 2) / 12) + 0.5 * np.sin(north * 1.1)
        island = np.hypot(east - 0.5, (north + 4.5) / 1.5) - 0.9
        return np.minimum(east - shore, island)


def cloud_mask(shape: tuple[int, int], cover: float, seed: int) -> np.ndarray:
    """Ragged clouds a few kilometres wide, over the share ``cover`` of a 30 m image."""
    random = np.random.default_rng(seed)
    coarse = random.normal(size=(shape[0] // 4 + 1, shape[1] // 4 + 1))
    field = 5 * ndimage.gaussian_filter(coarse, 14) + 0.35 * ndimage.gaussian_filter(coarse, 2.5)
    cloudy = (field >= np.quantile(field, 1 - cover)) & (cover > 0)
    return cloudy.repeat(4, axis=0).repeat(4, axis=1)[: shape[0], : shape[1]]


def _days(time: datetime) -> float:
    return time.timestamp() / 86400
