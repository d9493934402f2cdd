"""True area averaging from a scene's native grid to a tile's cells.

Each cell is a quadrilateral on the native grid, and each native pixel counts by the exact area
that it shares with it. Resampling in datacube or GDAL would skip pixels or use a bounding box.
"""

from typing import NamedTuple

import numba
import numpy as np
from odc.geo.math import apply_affine
from rasterio.windows import Window

from odc_sst.flags import Flag
from odc_sst.grid import Tile, linear_weights
from odc_sst.landsat.scene import Scene
from odc_sst.vectors import transformer

# Corners are projected exactly at every 15th cell; between those the error is under 0.3 m.
_MESH_CELLS = 15
_SLIVER = 1e-7  # a smaller share of a cell is rounding error
_FILL, _SATURATED = int(Flag.FILL), int(Flag.SATURATED)
_FULL_SCALE = 65535


class Corners(NamedTuple):
    """Cell corners as fractional (row, column) positions in ``window`` of a scene."""

    window: Window
    rows: np.ndarray
    columns: np.ndarray


class Cells(NamedTuple):
    counts: np.ndarray  # (band, y, x): the mean over the clear pixels
    flags: np.ndarray  # every bit of every pixel that the cell overlaps
    clear: np.ndarray  # share of the cell's area
    observed: np.ndarray  # share that is not fill


def cell_corners(scene: Scene, tile: Tile, margin_m: float) -> Corners | None:
    """Where a tile lies in a scene, or None if outside it."""
    height, width = tile.shape
    mesh_y, mesh_x = (np.arange(0, size + 1, _MESH_CELLS) for size in (height, width))
    longitude, latitude = apply_affine(tile.transform, *np.meshgrid(mesh_x, mesh_y))
    columns, rows = ~scene.transform * transformer("EPSG:4326", scene.crs).transform(
        longitude, latitude
    )
    margin = int(margin_m / min(abs(scene.transform.a), abs(scene.transform.e))) + 2
    top, left = (max(int(v.min()) - margin, 0) for v in (rows, columns))
    bottom = min(int(rows.max()) + margin, scene.shape[0])
    right = min(int(columns.max()) + margin, scene.shape[1])
    if top >= bottom or left >= right:
        return None
    down = linear_weights(mesh_y, np.arange(height + 1))
    across = linear_weights(mesh_x, np.arange(width + 1)).T
    window = Window(left, top, right - left, bottom - top)
    return Corners(window, down @ (rows - top) @ across, down @ (columns - left) @ across)


def average(corners: Corners, flags: np.ndarray, excluded: int, counts: np.ndarray) -> Cells:
    """Average ``counts`` (band, row, column) over the pixels that have no ``excluded`` bit.

    A count of zero is fill and one at full scale is saturated, whatever ``flags`` says.
    """
    shape = (corners.rows.shape[0] - 1, corners.rows.shape[1] - 1)
    cells = Cells(
        np.zeros((len(counts), *shape), np.float32),
        np.zeros(shape, np.uint16),
        np.zeros(shape, np.float32),
        np.zeros(shape, np.float32),
    )
    _average(corners.rows, corners.columns, flags, excluded, counts, *cells)
    return cells


@numba.njit(nogil=True, cache=True, error_model="numpy")
def _average(
    rows: np.ndarray,
    columns: np.ndarray,
    flags: np.ndarray,
    excluded: int,
    counts: np.ndarray,
    means: np.ndarray,
    cell_flags: np.ndarray,
    clear: np.ndarray,
    observed: np.ndarray,
) -> None:
    height, width = flags.shape
    areas = np.zeros((8, 8))
    sums = np.zeros(len(counts))
    for i in range(cell_flags.shape[0]):
        for j in range(cell_flags.shape[1]):
            y = (rows[i, j], rows[i, j + 1], rows[i + 1, j + 1], rows[i + 1, j])
            x = (columns[i, j], columns[i, j + 1], columns[i + 1, j + 1], columns[i + 1, j])
            top, bottom = int(np.floor(min(y))), int(np.floor(max(y))) + 1
            left, right = int(np.floor(min(x))), int(np.floor(max(x))) + 1
            if bottom <= 0 or right <= 0 or top >= height or left >= width:
                cell_flags[i, j] = _FILL
                continue
            inside = top >= 0 and left >= 0 and bottom <= height and right <= width
            if inside and flags[top, left] & excluded and _uniform(flags, top, bottom, left, right):
                cell_flags[i, j] = flags[top, left]
                observed[i, j] = 0 if flags[top, left] & _FILL else 1
                continue

            if max(bottom - top, right - left) > len(areas):
                side = 2 * max(bottom - top, right - left)
                areas = np.zeros((side, side))
            for r in range(bottom - top):
                for c in range(right - left):
                    areas[r, c] = 0
            for k in range(4):
                n = (k + 1) % 4
                _add_edge(areas, right - left, y[k] - top, x[k] - left, y[n] - top, x[n] - left)
            total = ((x[2] - x[0]) * (y[1] - y[3]) - (x[1] - x[3]) * (y[2] - y[0])) / 2

            union, clear_share, fill_share = 0, 0.0, 0.0
            sums[:] = 0
            for r in range(top, bottom):
                for c in range(left, right):
                    share = areas[r - top, c - left] / total
                    if share < _SLIVER:
                        continue
                    pixel = flags[r, c] if 0 <= r < height and 0 <= c < width else _FILL
                    if not pixel & excluded:
                        for band in range(len(counts)):
                            if counts[band, r, c] == 0:
                                pixel |= _FILL
                            elif counts[band, r, c] == _FULL_SCALE:
                                pixel |= _SATURATED
                    union |= pixel
                    if pixel & _FILL:
                        fill_share += share
                    elif not pixel & excluded:
                        clear_share += share
                        for band in range(len(counts)):
                            sums[band] += share * counts[band, r, c]
            cell_flags[i, j] = union
            observed[i, j] = 1 - fill_share
            if clear_share > 0:
                # Exactly one only if nothing is excluded, however small a sliver that would be.
                clear[i, j] = min(clear_share, 0.999999) if union & excluded else 1
                for band in range(len(counts)):
                    means[band, i, j] = sums[band] / clear_share


@numba.njit(inline="always")
def _uniform(flags: np.ndarray, top: int, bottom: int, left: int, right: int) -> bool:
    differences = 0
    for r in range(top, bottom):
        for c in range(left, right):
            differences |= flags[r, c] ^ flags[top, left]
    return differences == 0


@numba.njit(inline="always", error_model="numpy")
def _add_edge(areas: np.ndarray, width: int, y0: float, x0: float, y1: float, x1: float) -> None:
    """Add to each pixel its signed area to the right of one edge (Green's theorem)."""
    if y0 == y1:
        return
    slope, sign = (x1 - x0) / (y1 - y0), 1.0 if y1 > y0 else -1.0
    for r in range(int(min(y0, y1)), int(max(y0, y1)) + 1):
        upper, lower = max(min(y0, y1), r), min(max(y0, y1), r + 1)
        start, end = x0 + slope * (upper - y0), x0 + slope * (lower - y0)
        near, far = min(start, end), max(start, end)
        rise = sign * (lower - upper)
        for c in range(int(near), width):
            if c >= far:
                areas[r, c] += rise
            elif c <= near and far <= c + 1:
                areas[r, c] += rise * (c + 1 - (near + far) / 2)
            else:
                a, b = max(near, c), min(far, c + 1)
                areas[r, c] += rise * (a - near + (b - a) * (c + 1 - (a + b) / 2)) / (far - near)
