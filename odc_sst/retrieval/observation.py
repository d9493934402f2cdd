"""From a pass's Level-1 files to clear-water radiance on a tile."""

from typing import NamedTuple

import numpy as np

from odc_sst.flags import Flag, bits
from odc_sst.grid import Tile
from odc_sst.landsat.quality import NOT_WATER
from odc_sst.landsat.rasters import read_window
from odc_sst.landsat.scene import THERMAL_LAYERS, Scene
from odc_sst.retrieval.averaging import Corners, average, cell_corners
from odc_sst.retrieval.masking import excluded_bits, native_flags, reach_m
from odc_sst.settings import Masking

Layers = dict[str, np.ndarray]


class _View(NamedTuple):
    layers: Layers
    observed: np.ndarray


def observe(scenes: tuple[Scene, ...], tile: Tile, masking: Masking) -> Layers:
    """``radiance_b10``, ``radiance_b11``, ``view_zenith`` and ``flags``; NaN unless clear water.

    Where rows overlap, a cell comes from the first that sees all of it, and so counts once.
    """
    layers = {f"radiance_b{band}": _blank(tile) for band in scenes[0].calibration}
    layers |= {"view_zenith": _blank(tile), "flags": np.full(tile.shape, Flag.FILL, np.uint32)}
    best = np.zeros(tile.shape, np.float32)
    for scene in scenes:
        if best.min() < 1 and (corners := cell_corners(scene, tile, reach_m(masking))):
            view = _view(scene, corners, masking)
            better = view.observed > best + 1e-5
            for name, values in view.layers.items():
                np.copyto(layers[name], values, where=better)
            np.maximum(best, view.observed, out=best)
    return layers


def clear_water(layers: Layers) -> np.ndarray:
    return np.isfinite(layers["radiance_b10"])


def _view(scene: Scene, corners: Corners, masking: Masking) -> _View:
    window, excluded = corners.window, excluded_bits(masking)
    flags = native_flags(scene, window, masking)
    # QA comes first so that blocks without clear water are never decoded.
    needed = flags & excluded == 0
    counts = np.zeros((len(scene.calibration), *flags.shape), np.uint16)
    if needed.any():
        for band, out in zip(scene.calibration, counts, strict=True):
            read_window(scene.files[THERMAL_LAYERS[band]], window, needed, out)
        if "qa_radsat" in scene.files:
            saturated = read_window(scene.files["qa_radsat"], window, needed) != 0
            flags[saturated & needed] |= bits(Flag.SATURATED)

    cells = average(corners, flags, excluded, counts)
    valid = cells.clear >= masking.min_clear_fraction
    layers = {
        f"radiance_b{band}": np.where(valid, mean * calibration.mult + calibration.add, np.nan)
        for (band, calibration), mean in zip(scene.calibration.items(), cells.counts, strict=True)
    }
    layers["view_zenith"] = np.where(valid, np.float32(abs(scene.roll_deg)), np.nan)
    if "view_zenith" in scene.files and valid.any():
        hundredths = read_window(scene.files["view_zenith"], window, needed)
        at = (
            ((edges[:-1, :-1][valid] + edges[1:, 1:][valid]) / 2).astype(int).clip(0, size - 1)
            for edges, size in zip((corners.rows, corners.columns), flags.shape, strict=True)
        )
        layers["view_zenith"][valid] = hundredths[tuple(at)] / 100
    # FILL alone is the product's nodata, which a cell that has a temperature must not be.
    dropped = np.where(valid, np.uint16(NOT_WATER | Flag.FILL), np.uint16(NOT_WATER))
    layers["flags"] = cells.flags & ~dropped
    return _View(layers, cells.observed)


def _blank(tile: Tile) -> np.ndarray:
    return np.full(tile.shape, np.nan, np.float32)
