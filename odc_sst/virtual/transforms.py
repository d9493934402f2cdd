"""The chain's stages as Transformations. Each calls the function that the batch job calls."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from datacube.model import Dataset, Measurement
from datacube.virtual import Transformation

from odc_sst.atmosphere.choices import open_atmosphere
from odc_sst.atmosphere.field import BAND_TERMS, TermsField
from odc_sst.atmosphere.nodes import TermsCache
from odc_sst.cube.definitions import product_definition
from odc_sst.cube.documents import read_scene, scene_document
from odc_sst.cube.workspace import Workspace, find_root
from odc_sst.errors import AtmosphereError, UsageError
from odc_sst.jobs.passes import TilePass, describe_atmosphere, describe_masking
from odc_sst.landsat.scene import THERMAL_LAYERS, group_passes, mid_time
from odc_sst.physics.terms import RADIANCE_UNITS
from odc_sst.retrieval.chain import Method, invert, with_atmosphere
from odc_sst.retrieval.observation import clear_water, observe
from odc_sst.settings import Settings
from odc_sst.virtual.blocks import TileFunction, map_tiles, with_records

Measurements = dict[str, Measurement]


def _floats(units: Mapping[str, str]) -> Measurements:
    return {
        name: Measurement(name=name, dtype="float32", nodata=np.nan, units=unit)
        for name, unit in units.items()
    }


_SST = {m["name"]: Measurement(**m) for m in product_definition("sst_l8")["measurements"]}
_OBSERVED = _floats(
    {f"radiance_b{band}": RADIANCE_UNITS for band in THERMAL_LAYERS} | {"view_zenith": "degree"}
) | {"flags": _SST["flags"]}
_TERMS = _floats(
    {
        f"{term}_b{band}": "1" if term.startswith("transmittance") else RADIANCE_UNITS
        for band in THERMAL_LAYERS
        for term in BAND_TERMS
    }
)


class ClearWaterRadiance(Transformation):
    """Read Level-1 scenes natively, mask them at 30 m, and average them: one slice a pass.

    Takes ``method``, ``preset`` and any option of ``[masking]`` in odc-sst.toml.
    """

    def __init__(
        self, method: str | None = None, preset: str | None = None, **masking: Any
    ) -> None:
        settings = _surroundings()[0]
        run = settings.run.updated(method=method, preset=preset)
        self.method = Method(run.method, run.preset)
        self.masking = settings.masking.updated(**masking).under(run.preset)

    def measurements(self, input_measurements: Measurements) -> Measurements:
        return _OBSERVED

    def compute(self, data: xr.Dataset) -> xr.Dataset:
        scenes = {dataset.id: read_scene(dataset.metadata_doc) for dataset in _datasets(data)}
        passes = [tuple(rows.values()) for rows in group_passes(scenes)]
        times = [mid_time(rows).replace(tzinfo=None) for rows in passes]
        frame = data.drop_dims("time").assign_coords(
            time=np.array(times, "datetime64[ns]"),
            platform=("time", [rows[0].platform for rows in passes]),
        )
        shared = {"masking": describe_masking(self.masking), "method": vars(self.method)}
        records = [
            {"scenes": [scene_document(scene) for scene in rows], **shared} for rows in passes
        ]

        def plan(record: dict[str, Any], where: TilePass) -> TileFunction:
            return lambda _: observe(where.scenes, where.tile, self.masking)

        return map_tiles(with_records(frame, records), _OBSERVED, plan)


class AtmosphereTerms(Transformation):
    """Add each pixel's transmittance and radiances. ``atmosphere`` is as for ``odc-sst run``."""

    def __init__(self, atmosphere: str | os.PathLike[str] | None = None) -> None:
        self.atmosphere = atmosphere and os.fspath(atmosphere)

    def measurements(self, input_measurements: Measurements) -> Measurements:
        return _OBSERVED | _TERMS

    def compute(self, data: xr.Dataset) -> xr.Dataset:
        settings, cache = _surroundings()
        source = open_atmosphere(str(self.atmosphere or settings.run.atmosphere or ""), cache)

        def plan(record: dict[str, Any], where: TilePass) -> TileFunction:
            method = Method(**record["method"])
            field: TermsField | AtmosphereError
            try:
                choice = source.choose(where.area, where.acquired)
                field = TermsCache(cache, method.paper).field(choice, where.tile, where.platform)
                record.setdefault("atmospheres", {})[where.tile.code] = describe_atmosphere(choice)
            except AtmosphereError as error:
                field = error
            return lambda seen: (
                with_atmosphere(seen, field, where.tile, method)
                if clear_water(seen).any()
                else seen
            )

        return map_tiles(data, _OBSERVED | _TERMS, plan)


class SurfaceTemperature(Transformation):
    """Invert radiance to the measurements of ``sst_l8`` and ``sst_l9``."""

    def measurements(self, input_measurements: Measurements) -> Measurements:
        return _SST

    def compute(self, data: xr.Dataset) -> xr.Dataset:
        if missing := (_OBSERVED | _TERMS).keys() - data.keys():
            raise UsageError(f"The input lacks {min(missing)}: it must come from AtmosphereTerms.")

        def plan(record: dict[str, Any], where: TilePass) -> TileFunction:
            method = Method(**record["method"])
            return lambda layers: invert(layers, where.scenes[0], where.tile, method)

        return map_tiles(data, _SST, plan)


def _datasets(data: xr.Dataset) -> list[Dataset]:
    """The scenes behind a lazy load, which is never computed.

    Datacube hands a Transformation pixels alone, resampled before any mask could apply and
    without their calibration. Its Dask graph, though, holds the datasets.
    """
    if not data.sizes.get("time"):
        raise UsageError("No ingested scene matches the query. Widen it, or run `odc-sst ingest`.")
    graph = data.__dask_graph__() or {}
    found = [value for value in graph.values() if isinstance(value, Dataset)]
    if not found:
        raise UsageError(
            "ClearWaterRadiance needs a Level-1 product with `dask_chunks` as its input."
        )
    return found


def _surroundings() -> tuple[Settings, Path]:
    """The settings and cache of the enclosing workspace, else defaults and the user's cache."""
    try:
        root = find_root()
    except UsageError:
        return Settings(), Path(
            os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "odc-sst"
        )
    workspace = Workspace(root)
    return workspace.settings, workspace.cache
