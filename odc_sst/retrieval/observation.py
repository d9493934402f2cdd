"""From a pass's Level-1 files to clear-water radiance on a tile."""

from typing import NamedTuple

import numpy as np

from odc_sst.flags import Flag, bits
from odc_sst.grid import Tile
from odc_sst.landsat.quality import NOT_WATER
from odc_sst.landsat.rasters import read_window
from odc_sst.landsat.scene import USGS_LAYERS, Scene
from odc_sst.methods.interface import Layers
from odc_sst.retrieval.averaging import Mesh, at_centres, average, tile_mesh
from odc_sst.retrieval.coastlines import NO_COAST, Coast
from odc_sst.retrieval.masking import excluded_bits, native_flags, reach_m
from odc_sst.settings import Masking


class _Scaling(NamedTuple):
    layer: str
    mult: float
    add: float


class _View(NamedTuple):
    layers: Layers
    observed: np.ndarray


def observe(
    scenes: tuple[Scene, ...],
    tile: Tile,
    masking: Masking,
    coast: Coast = NO_COAST,
    usgs_layers: bool = False,
    azimuth: bool = False,
    under_cloud: bool = False,
) -> Layers:
    """``radiance_b10``, ``radiance_b11``, ``view_zenith`` and ``flags``; NaN unless clear water.

    Where rows overlap, a cell comes from the first that sees all of it, and so counts once.
    ``azimuth`` adds ``view_azimuth`` where the scenes have it. ``under_cloud`` keeps what the
    QA band does not call land, for a ``masking`` that admits cloud.
    """
    best: _View | None = None
    azimuth &= all({"view_zenith", "view_azimuth"} <= scene.files.keys() for scene in scenes)
    for scene in scenes:
        if (best is None or best.observed.min() < 1) and (
            mesh := tile_mesh(scene, tile, reach_m(masking))
        ):
            flags = native_flags(scene, mesh.window, masking, coast)
            if under_cloud:
                flags &= ~np.uint16(NOT_WATER)
            view = _view(scene, mesh, flags, masking, _scalings(scene, usgs_layers), azimuth)
            if best is None:
                best = view
                continue
            better = view.observed > best.observed + 1e-5
            for name, values in view.layers.items():
                np.copyto(best.layers[name], values, where=better)
            np.maximum(best.observed, view.observed, out=best.observed)
    if best:
        return best.layers
    names = (*_scalings(scenes[0], usgs_layers), "view_zenith")
    blank = {name: np.full(tile.shape, np.nan, np.float32) for name in names}
    return blank | {"flags": np.full(tile.shape, Flag.FILL, np.uint32)}


def _scalings(scene: Scene, usgs_layers: bool) -> dict[str, _Scaling]:
    """The layers to average."""
    thermal = {
        f"radiance_b{band}": _Scaling(scene.thermal_layer(band), c.mult, c.add)
        for band, c in scene.calibration.items()
    }
    return thermal | {
        name: _Scaling(name, scale, 0) for name, scale in USGS_LAYERS.items() if usgs_layers
    }


def clear_water(layers: Layers) -> np.ndarray:
    return np.isfinite(layers["radiance_b10"])


def _view(
    scene: Scene,
    mesh: Mesh,
    flags: np.ndarray,
    masking: Masking,
    scalings: dict[str, _Scaling],
    azimuth: bool,
) -> _View:
    window, excluded = mesh.window, excluded_bits(masking)
    # QA comes first so that blocks without clear water are never decoded.
    needed = flags & excluded == 0
    counts = np.zeros((len(scalings), *flags.shape), np.uint16)
    if needed.any():
        for scaling, out in zip(scalings.values(), counts, strict=True):
            read_window(scene, scaling.layer, window, needed, out)
        if "qa_radsat" in scene.files:
            saturated = read_window(scene, "qa_radsat", window, needed) != 0
            flags[saturated & needed] |= bits(Flag.SATURATED)

    cells = average(mesh, flags, excluded, counts)
    valid = cells.clear >= masking.min_clear_fraction
    layers = {
        name: np.where(valid, mean * scaling.mult + scaling.add, np.nan)
        for (name, scaling), mean in zip(scalings.items(), cells.counts, strict=True)
    }
    zenith_deg: np.ndarray | np.float32 = np.float32(abs(scene.roll_deg))
    if "view_zenith" in scene.files and valid.any():
        zenith_deg = at_centres(
            mesh, read_window(scene, "view_zenith", window, needed), valid
        ) / np.float32(100)
    layers["view_zenith"] = np.where(valid, zenith_deg, np.nan)
    if azimuth:
        counts = at_centres(mesh, read_window(scene, "view_azimuth", window, needed), valid)
        layers["view_azimuth"] = np.where(valid, counts / np.float32(100) % 360, np.nan)
    # FILL alone is the product's nodata, which a cell that has a temperature must not be.
    dropped = np.where(valid, np.uint16(NOT_WATER | Flag.FILL), np.uint16(NOT_WATER))
    layers["flags"] = (cells.flags & ~dropped).astype(np.uint32)
    return _View(layers, cells.observed)
