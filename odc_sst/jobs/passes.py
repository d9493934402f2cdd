"""One tile of one pass: its identity, its task, and the dataset that it becomes."""

import uuid
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from odc_sst.atmosphere.field import TermsField
from odc_sst.atmosphere.nodes import model_digest
from odc_sst.atmosphere.sources import Choice
from odc_sst.cube.definitions import OBSCURED_PRODUCT, SST_PRODUCTS, product_definition
from odc_sst.cube.documents import dataset_id, tile_document, utc_text
from odc_sst.cube.store import Store, Stored
from odc_sst.errors import AtmosphereError
from odc_sst.flags import CLOUDY, Flag, bits
from odc_sst.grid import Bounds, Tile, tiles_over
from odc_sst.landsat.scene import Scene, mid_time
from odc_sst.retrieval.chain import Method, invert, with_atmosphere
from odc_sst.retrieval.observation import Layers, clear_water, observe
from odc_sst.settings import Masking
from odc_sst.vectors import check_polygons, vector_digest


@dataclass(frozen=True)
class TilePass:
    tile: Tile
    scenes: tuple[Scene, ...]  # those that reach the tile
    scene_ids: tuple[uuid.UUID, ...]
    area: Bounds  # the part of the tile that they cover
    time: datetime  # shared by all tiles of the pass, so that dc.load mosaics them

    @property
    def platform(self) -> str:
        return self.scenes[0].platform

    @property
    def acquired(self) -> datetime:
        return mid_time(self.scenes)

    @property
    def name(self) -> str:
        return f"{self.tile.code} of {' + '.join(scene.product_id for scene in self.scenes)}"


def tile_passes(scenes: dict[uuid.UUID, Scene], time: datetime) -> list[TilePass]:
    """The tiles that the scenes of one pass reach."""
    reaching: dict[Tile, dict[uuid.UUID, Bounds]] = {}
    for identifier, scene in sorted(scenes.items(), key=lambda item: (item[1].time, item[0])):
        for tile, part in tiles_over(scene.lonlat_footprint):
            reaching.setdefault(tile, {})[identifier] = part
    return [
        TilePass(tile, tuple(scenes[i] for i in parts), tuple(parts), _union(*parts.values()), time)
        for tile, parts in sorted(reaching.items())
    ]


def describe_masking(masking: Masking) -> dict[str, Any]:
    """The options as they are recorded: polygon files by their content, not their place."""
    described = masking.model_dump(mode="json")
    for name in ("land_polygons", "water_polygons"):
        if path := getattr(masking, name):
            check_polygons(path)
            described[name] = f"sha256:{vector_digest(path)[:16]}"
    return described


def describe_atmosphere(choice: Choice) -> dict[str, Any]:
    return {
        "source": choice.source,
        "profiles": choice.detail,
        "steps": [
            {"time": utc_text(step.time), "digest": step.digest[:16]} for step in choice.steps
        ],
        "radiative_transfer": f"built-in {model_digest()}",
        "simulated": choice.simulated,
    }


class Provenance(NamedTuple):
    """All that decides a dataset's pixels, and so its id."""

    where: TilePass
    masking: dict[str, Any]
    method: Method
    atmosphere: dict[str, Any] | None  # None: nothing was retrieved, so neither one matters
    window: list[list[int]] | None = None  # rows and columns, where only part of the tile is made

    @property
    def obscured(self) -> "Provenance":
        return self._replace(atmosphere=None)

    @property
    def product(self) -> str:
        return SST_PRODUCTS[self.where.platform] if self.atmosphere else OBSCURED_PRODUCT

    @property
    def settings(self) -> dict[str, Any]:
        retrieval = {**self.method.describe(), "atmosphere": self.atmosphere}
        window = {"window": self.window} if self.window else {}
        return {"masking": self.masking, **window, **(retrieval if self.atmosphere else {})}

    @property
    def id(self) -> uuid.UUID:
        return dataset_id(self.product, self.where.tile.code, self.where.scene_ids, self.settings)

    def write(self, store: Store, layers: Layers) -> Stored:
        where, flags = self.where, layers["flags"]
        sea = flags & bits(Flag.FILL, Flag.LAND, Flag.NEAR_SHORE) == 0
        cloudy = np.count_nonzero(sea & (flags & CLOUDY != 0))
        properties = {
            "datetime": utc_text(where.time),
            "eo:platform": where.platform,
            "eo:instrument": "TIRS",
            "eo:cloud_cover": round(100 * int(cloudy) / max(int(sea.sum()), 1), 2),
            "odc:product_family": "sst",
            "sst:acquisition_datetime": utc_text(where.acquired),
            "sst:scenes": [scene.product_id for scene in where.scenes],
            "sst:settings": self.settings,
            "sst:simulated": any(scene.simulated for scene in where.scenes),
        }
        if self.atmosphere:
            properties["sst:method"] = self.method.label
            properties["sst:atmosphere"] = self.atmosphere["source"]
            properties["sst:valid_pixels"] = int(np.isfinite(layers["sst"]).sum())
            properties["sst:simulated"] |= self.atmosphere["simulated"]
        label = f"{self.product}_{where.tile.code}_{where.time:%Y%m%dT%H%M%S}"
        lineage = {"level1": where.scene_ids}
        document = tile_document(self.id, self.product, label, where.tile, properties, lineage)
        return store.write(document, layers, product_definition(self.product))


@dataclass(frozen=True)
class Task:
    """A small, picklable value: workers read and write files, and never see the index."""

    provenance: Provenance
    masking: Masking
    # A missing atmosphere is a failure only where the tile turns out to have clear water.
    field: TermsField | AtmosphereError
    store: Store


class Done(NamedTuple):
    stored: Stored
    remark: str


def retrieve(task: Task) -> Done:
    provenance, where = task.provenance, task.provenance.where
    observed = observe(where.scenes, where.tile, task.masking)
    if not clear_water(observed).any():
        return Done(provenance.obscured.write(task.store, observed), _why_obscured(where, observed))
    layers = with_atmosphere(observed, task.field, where.tile, provenance.method)
    result = invert(layers, where.scenes[0], where.tile, provenance.method)
    remark = provenance.product
    if (result["flags"] & bits(Flag.NO_ATMOSPHERE)).any():
        remark += ", in part: some clear water lies outside the atmosphere files, and has no SST"
    elif np.isnan(result["sst"]).all():
        remark += ", empty: every temperature is implausible, most likely from unflagged cloud"
    return Done(provenance.write(task.store, result), remark)


def _why_obscured(where: TilePass, observed: Layers) -> str:
    if (observed["flags"] == Flag.UNSCREENED).any() and where.scenes[0].at_night:
        return "no clear water: a night scene needs --land-polygons or --water-polygons"
    return "no clear water"


def _union(*parts: Bounds) -> Bounds:
    west, south, east, north = zip(*parts, strict=True)
    return Bounds(min(west), min(south), max(east), max(north))
