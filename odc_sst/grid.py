"""The world grid: 0.75 degree tiles, centred on multiples of 0.75, of 0.001 degree pixels."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import shapely
import shapely.affinity
from affine import Affine
from odc.geo.geobox import GeoBox

PIXELS_PER_DEGREE = 1000
TILE_PIXELS = 750
METRES_PER_DEGREE = 111_195.0
TILE_DEG = TILE_PIXELS / PIXELS_PER_DEGREE
_HALF_WORLD_PIXELS = 180 * PIXELS_PER_DEGREE


class Bounds(NamedTuple):
    """Degrees east and north. West exceeds east across the antimeridian."""

    west: float
    south: float
    east: float
    north: float

    @property
    def shape(self) -> shapely.Geometry:
        """A box that runs past 180 degrees where the bounds cross it."""
        east = self.east + 360 * (self.west > self.east)
        return shapely.box(self.west, self.south, east, self.north)

    @classmethod
    def around(cls, parts: Iterable["Bounds"]) -> "Bounds":
        west, south, east, north = zip(*parts, strict=True)
        return cls(min(west), min(south), max(east), max(north))

    def __str__(self) -> str:
        return (
            f"longitude {self.west:.2f} to {self.east:.2f}, "
            f"latitude {self.south:.2f} to {self.north:.2f}"
        )


class Box(NamedTuple):
    """Edges in whole pixels from (0, 0)."""

    west: int
    south: int
    east: int
    north: int

    @classmethod
    def around(cls, longitude: float, latitude: float, across_deg: float, up_deg: float) -> "Box":
        """Every pixel within that reach of a point, and one more."""
        edges = longitude - across_deg, latitude - up_deg, longitude + across_deg, latitude + up_deg
        return cls(
            *(
                math.floor(edge * PIXELS_PER_DEGREE) + pad
                for edge, pad in zip(edges, (-1, -1, 2, 2), strict=True)
            )
        )

    def window_of(self, part: "Box") -> tuple[slice, slice]:
        """The rows and columns of this box that ``part`` covers."""
        rows = slice(self.north - part.north, self.north - part.south)
        return rows, slice(part.west - self.west, part.east - self.west)

    def overlap(self, other: "Box") -> "Box | None":
        shared = Box(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))
        return shared if shared.west < shared.east and shared.south < shared.north else None

    def pixel_centres(self) -> tuple[np.ndarray, np.ndarray]:
        """Latitudes from north to south, and longitudes from west to east."""
        west, south, east, north = self
        return (
            (np.arange(north, south, -1) - 0.5) / PIXELS_PER_DEGREE,
            (np.arange(west, east) + 0.5) / PIXELS_PER_DEGREE,
        )


@dataclass(frozen=True, order=True)
class Tile:
    """The tile centred on (0.75 x, 0.75 y) degrees.

    The one on the antimeridian is cut in two, x = 240 and x = -240, because datacube cannot
    search or load across 180 degrees.
    """

    x: int
    y: int
    margin: int = 0  # pixels of its neighbours on each side

    @classmethod
    def from_code(cls, code: str) -> Self:
        x, y = int(code[1:4]), int(code[5:])
        return cls(x if code[0] == "e" else -x, y if code[4] == "n" else -y)

    @property
    def code(self) -> str:
        """For example ``e181s046``, the tile centred on 135.75 E, 34.5 S."""
        return f"{'ew'[self.x < 0]}{abs(self.x):03d}{'ns'[self.y < 0]}{abs(self.y):03d}"

    @property
    def pixel_bounds(self) -> Box:
        west, south = (i * TILE_PIXELS - TILE_PIXELS // 2 for i in (self.x, self.y))
        east = min(west + TILE_PIXELS, _HALF_WORLD_PIXELS)
        west, north, margin = max(west, -_HALF_WORLD_PIXELS), south + TILE_PIXELS, self.margin
        return Box(west - margin, south - margin, east + margin, north + margin)

    def padded(self, margin: int) -> "Tile":
        return Tile(self.x, self.y, margin)

    @property
    def core(self) -> tuple[slice, slice]:
        """The rows and columns inside the margin."""
        return self.pixel_bounds.window_of(self.padded(0).pixel_bounds)

    @property
    def bounds(self) -> Bounds:
        return Bounds(*(edge / PIXELS_PER_DEGREE for edge in self.pixel_bounds))

    @property
    def shape(self) -> tuple[int, int]:
        west, south, east, north = self.pixel_bounds
        return north - south, east - west

    @property
    def transform(self) -> Affine:
        size = 1 / PIXELS_PER_DEGREE
        return Affine(size, 0, self.bounds.west, 0, -size, self.bounds.north)

    @property
    def geobox(self) -> GeoBox:
        return GeoBox(self.shape, self.transform, "EPSG:4326")

    def pixel_centres(self) -> tuple[np.ndarray, np.ndarray]:
        return self.pixel_bounds.pixel_centres()


def tiles_over(area: shapely.Geometry) -> Iterator[tuple[Tile, Bounds]]:
    """Each tile that a lon/lat ``area`` covers some of, with the bounds of that part.

    An area across the antimeridian runs on past 180 or -180 degrees.
    """
    for turn_deg in (0, -360, 360):
        turned = shapely.affinity.translate(area, turn_deg)
        west, south, east, north = turned.bounds
        if west >= 180 or east <= -180:
            continue
        for y in range(_index(south), _index(north) + 1):
            for x in range(_index(max(west, -180)), _index(min(east, 180)) + 1):
                part = shapely.clip_by_rect(turned, *Tile(x, y).bounds)
                if part.area > 0:
                    yield Tile(x, y), Bounds(*part.bounds)


def tile_at(longitude: float, latitude: float) -> Tile:
    return Tile(_index(longitude_near(longitude)), _index(latitude))


def longitude_near(longitude: Any, centre: Any = 0) -> Any:
    """The same meridian, within 180 degrees of ``centre``."""
    return (longitude - centre + 180) % 360 - 180 + centre


def distance_m(longitude: Any, latitude: Any, to_longitude: Any, to_latitude: Any) -> Any:
    """Along a great circle; the arguments broadcast."""
    east, north = np.radians(to_longitude - longitude), np.radians(to_latitude - latitude)
    cosines = np.cos(np.radians(latitude)) * np.cos(np.radians(to_latitude))
    haversine = np.sin(north / 2) ** 2 + cosines * np.sin(east / 2) ** 2
    return METRES_PER_DEGREE * np.degrees(2 * np.arcsin(np.sqrt(haversine)))


def on_sphere_m(longitude: Any, latitude: Any) -> np.ndarray:
    """(point, 3) from the Earth's centre, for finding neighbours."""
    east, north = np.radians(np.asarray(longitude)), np.radians(np.asarray(latitude))
    directions = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return np.degrees(METRES_PER_DEGREE) * np.column_stack(directions)


def linear_weights(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The (point, node) matrix of linear interpolation, constant beyond the ascending nodes."""
    return np.stack([np.interp(points, nodes, unit) for unit in np.eye(len(nodes))], axis=1)


def _index(degrees: float) -> int:
    return math.floor(degrees / TILE_DEG + 0.5)
