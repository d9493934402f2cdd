"""What every source of profiles offers, and the grid arithmetic that they share."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Protocol

import numpy as np

from odc_sst.grid import Bounds


class Profiles(NamedTuple):
    """Arrays shaped (latitude, longitude, level), with NaN for levels below the ground."""

    pressure_hpa: np.ndarray
    temperature_k: np.ndarray
    specific_humidity: np.ndarray
    ozone: np.ndarray | None


class Nodes(NamedTuple):
    """The nodes of one axis around an area: ascending, and next to it across the antimeridian."""

    degrees: np.ndarray
    indices: np.ndarray  # in the source's own axis
    spacing_deg: float

    @classmethod
    def around(cls, axis: np.ndarray, spacing_deg: float, low: float, high: float) -> "Nodes":
        centre = (low + high) / 2
        turned = np.round((axis - centre + 180) % 360 - 180 + centre, 4)
        degrees, indices = np.unique(turned, return_index=True)
        near = (degrees > low - spacing_deg + 1e-4) & (degrees < high + spacing_deg - 1e-4)
        return cls(degrees[near], indices[near], spacing_deg)

    @property
    def reach(self) -> tuple[float, float]:
        """A node speaks for its own cell, half a spacing each way, and no further."""
        half = self.spacing_deg / 2 + 1e-4
        return self.degrees[0] - half, self.degrees[-1] + half

    def share_covered(self, low: float, high: float) -> float:
        if not len(self.degrees):
            return 0.0
        return max(0.0, min(high, self.reach[1]) - max(low, self.reach[0])) / (high - low)

    def nearest(self, degrees: float) -> "Nodes":
        """The one closest node, standing for everywhere."""
        closest = [np.abs(self.degrees - degrees).argmin()]
        return Nodes(self.degrees[closest], self.indices[closest], np.inf)


@dataclass(frozen=True)
class Step:
    """One analysis time on the nodes around an area. Choosing it reads no profiles."""

    time: datetime
    weight: float
    latitudes: Nodes
    longitudes: Nodes
    digest: str  # changes when the profiles do, and not when their file is moved
    read: Callable[[Nodes, Nodes, bool], Profiles]  # (latitudes, longitudes, as in the paper)


@dataclass(frozen=True)
class Choice:
    """The steps that describe the air over an area at one time; their weights sum to one."""

    source: str
    detail: str
    steps: tuple[Step, ...]
    simulated: bool = False


class Source(Protocol):
    def choose(self, area: Bounds, time: datetime) -> Choice:
        """Raises AtmosphereError where the source does not cover the area or the time."""
