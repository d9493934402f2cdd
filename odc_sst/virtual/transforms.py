"""The chain's stages as Transformations. Each calls the function that the batch job calls."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from datacube.model import Dataset, Measurement
from datacube.virtual import Transformation

from odc_sst.atmosphere.choices import assign, open_atmospheres
from odc_sst.atmosphere.sources import Choice, Need
from odc_sst.cache import Cache
from odc_sst.cube.definitions import product_definition
from odc_sst.cube.documents import scene_document
from odc_sst.cube.foreign import dataset_scene
from odc_sst.cube.workspace import Workspace, find_root
from odc_sst.errors import UsageError
from odc_sst.grid import Tile
from odc_sst.jobs.passes import TilePass, describe_atmosphere
from odc_sst.jobs.planning import latest_scenes, terms_cache
from odc_sst.jobs.priors import Priors
from odc_sst.jobs.tasks import open_scenes
from odc_sst.landsat.access import requester_pays
from odc_sst.landsat.scene import THERMAL_LAYERS, group_passes, mid_time
from odc_sst.methods.interface import Layers
from odc_sst.methods.method import Method
from odc_sst.methods.quality import DIAGNOSTICS, quality_level
from odc_sst.physics.perturbations import BAND_TERMS
from odc_sst.physics.terms import RADIANCE_UNITS
from odc_sst.retrieval.chain import for_scene, invert, with_atmosphere, with_margin
from odc_sst.retrieval.coastlines import Coast, Coastlines
from odc_sst.retrieval.observation import clear_water, observe
from odc_sst.retrieval.priors import Prior
from odc_sst.settings import Masking, Settings
from odc_sst.virtual.blocks import (
    TileFunction,
    map_tiles,
    passes_in,
    read_records,
    recorded_method,
    with_records,
)

Measurements = dict[str, Measurement]


def _floats(units: Mapping[str, str]) -> Measurements:
    return {
        name: Measurement(name=name, dtype="float32", nodata=np.nan, units=unit)
        for name, unit in units.items()
    }


_SST = {m["name"]: Measurement(**m) for m in product_definition("sst_l8")["measurements"]}
_OBSERVED = _floats(
    {f"radiance_b{band}": RADIANCE_UNITS for band in THERMAL_LAYERS}
    | {"view_zenith": "degree", "view_azimuth": "degree"}
) | {"flags": _SST["flags"]}
_TERMS = _floats(
    {
        f"{term}_b{band}": "1" if term.startswith("transmittance") else RADIANCE_UNITS
        for band in THERMAL_LAYERS
        for term in BAND_TERMS
    }
    | {"air_k": "K", "water_kg_m2": "kg m-2"}
)


class ClearWaterRadiance(Transformation):
    """Read Level-1 scenes natively, mask them at 30 m, and average them: one slice a pass.

    Takes ``method`` and its options, ``bands``, ``requester_pays`` and any option of [masking]
    in odc-sst.toml.
    """

    def __init__(self, **options: Any) -> None:
        settings, cache = _surroundings()
        settings = settings.overridden(("run", "masking", "imagery"), options)
        self.method = Method.of(settings.run)
        self.coastlines = Coastlines(settings.masking.under(settings.run.preset), cache)
        self.imagery = settings.imagery

    def measurements(self, input_measurements: Measurements) -> Measurements:
        return _OBSERVED

    def compute(self, data: xr.Dataset) -> xr.Dataset:
        scenes = {
            dataset.id: dataset_scene(dataset, self.imagery.bands) for dataset in _datasets(data)
        }
        grouped = group_passes(latest_scenes(scenes))
        passes = [tuple(rows.values()) for rows in grouped]
        times = [mid_time(rows).replace(tzinfo=None) for rows in passes]
        frame = data.drop_dims("time").assign_coords(
            time=np.array(times, "datetime64[ns]"),
            platform=("time", [rows[0].platform for rows in passes]),
        )
        shared = {
            "masking": self.coastlines.described,
            "method": self.method.options.model_dump(mode="json"),
        }
        records = [
            {
                "scenes": [scene_document(scene) | {"id": str(key)} for key, scene in rows.items()],
                **shared,
            }
            for rows in grouped
        ]
        frame = with_records(frame, records)
        self.coastlines.prepare(where.tile for where in passes_in(frame))

        def plan(record: dict[str, Any], where: TilePass) -> TileFunction:
            coast = self.coastlines.on(where.tile)
            return partial(
                _observe,
                where,
                self.coastlines.masking,
                coast,
                bool(self.method.network),
                self.imagery.requester_pays,
            )

        return map_tiles(frame, _OBSERVED, plan)


def _observe(
    where: TilePass, masking: Masking, coast: Coast, azimuth: bool, paying: bool, _: Layers
) -> Layers:
    with requester_pays(paying):
        return observe(open_scenes(where)[0].scenes, where.tile, masking, coast, azimuth=azimuth)


class AtmosphereTerms(Transformation):
    """Add each pixel's transmittance and radiances. ``atmosphere`` is as for ``odc-sst run``."""

    def __init__(self, atmosphere: Any = None) -> None:
        self.atmosphere = atmosphere

    def measurements(self, input_measurements: Measurements) -> Measurements:
        return _OBSERVED | _TERMS

    def compute(self, data: xr.Dataset) -> xr.Dataset:
        settings, cache = _surroundings()
        options = settings.run.updated(atmosphere=self.atmosphere)
        needs = list({Need(where.area, where.acquired) for where in passes_in(data)})
        method = recorded_method(read_records(data))
        sources = open_atmospheres(
            options.atmosphere, cache, settings.services, method.needs_atmosphere
        )
        chosen, _ = assign(sources, needs)
        terms = terms_cache(options, cache, method)
        choices = {needs[i]: choice for i, choice in chosen.items()}

        def plan(record: dict[str, Any], where: TilePass) -> TileFunction:
            choice = choices[Need(where.area, where.acquired)]
            field = terms.field(choice, where.tile, where.platform)
            if isinstance(choice, Choice):
                record.setdefault("atmospheres", {})[where.tile.code] = describe_atmosphere(
                    choice, terms.model_label
                )
            return lambda seen: (
                with_atmosphere(seen, field, where.tile, method)
                if clear_water(seen).any()
                else seen
            )

        return map_tiles(data, _OBSERVED | _TERMS, plan)


class SurfaceTemperature(Transformation):
    """Invert radiance to the measurements of ``sst_l8`` and ``sst_l9``.

    ``diagnostics`` adds any of ``clear_probability``, ``sensitivity``, ``chi_square``,
    ``column_water`` and ``spread``. They are NaN where the method has none.
    """

    def __init__(self, diagnostics: Iterable[str] = ()) -> None:
        if unknown := set(diagnostics) - DIAGNOSTICS.keys():
            raise UsageError(f"{min(unknown)!r} is not one of {', '.join(DIAGNOSTICS)}.")
        self.outputs = _SST | _floats({name: DIAGNOSTICS[name] for name in diagnostics})

    def measurements(self, input_measurements: Measurements) -> Measurements:
        return self.outputs

    def compute(self, data: xr.Dataset) -> xr.Dataset:
        if missing := (_OBSERVED | _TERMS).keys() - data.keys():
            raise UsageError(f"The input lacks {min(missing)}: it must come from AtmosphereTerms.")
        method = recorded_method(read_records(data))
        with ExitStack() as opened:
            priors = Priors(
                method.options, lambda: opened.enter_context(closing(Workspace.find())).catalogue
            )

        def plan(record: dict[str, Any], where: TilePass) -> TileFunction:
            record.setdefault("priors", {})[where.tile.code] = priors.name(where)
            return partial(_invert, where, for_scene(method, where.scenes[0]), priors.on(where))

        return map_tiles(data, self.outputs, plan, with_margin(Tile(0, 0), method).margin)


def _invert(where: TilePass, method: Method, prior: Prior, layers: Layers) -> Layers:
    if not clear_water(layers).any():
        level = quality_level(layers["flags"], layers["radiance_b10"])
        return {"flags": layers["flags"], "quality_level": level}
    present = {name: values for name, values in layers.items() if np.isfinite(values).any()}
    tile = with_margin(where.tile, method)
    return invert(present, where.scenes[0], tile, where.acquired, method, prior)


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


def _surroundings() -> tuple[Settings, Cache]:
    """The settings and cache of the enclosing workspace, else defaults and the user's cache."""
    try:
        root = find_root()
    except UsageError:
        return Settings(), Cache.of_user()
    workspace = Workspace(root)
    return workspace.settings, workspace.cache
