"""What a worker does for one tile of one pass: it reads and writes files, and sees no index."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from odc_sst.atmosphere.nodes import Field
from odc_sst.atmosphere.usgs import UsgsField
from odc_sst.cube.store import Store, Stored
from odc_sst.flags import Flag, bits
from odc_sst.jobs.passes import Provenance, TilePass
from odc_sst.landsat.access import requester_pays
from odc_sst.landsat.catalogued import opened
from odc_sst.methods.interface import Layers
from odc_sst.retrieval.chain import invert, with_atmosphere, with_margin
from odc_sst.retrieval.coastlines import Coast
from odc_sst.retrieval.observation import clear_water, observe
from odc_sst.retrieval.priors import Prior
from odc_sst.settings import Masking


@dataclass(frozen=True)
class Task:
    """A small, picklable value."""

    provenance: Provenance
    masking: Masking
    coast: Coast
    field: Field
    prior: Prior
    store: Store
    requester_pays: bool


class Done(NamedTuple):
    stored: Stored
    remark: str


def retrieve(task: Task) -> Done:
    method = task.provenance.method
    tile = with_margin(task.provenance.where.tile, method)

    def core(layers: Layers) -> Layers:
        return {name: values[tile.core] for name, values in layers.items()}

    with requester_pays(task.requester_pays):
        where, calibration = open_scenes(task.provenance.where)
        usgs_layers = isinstance(task.field, UsgsField)
        observed = observe(
            where.scenes, tile, task.masking, task.coast, usgs_layers, azimuth=bool(method.network)
        )
    provenance = task.provenance._replace(where=where)
    if not clear_water(core(observed)).any():
        stored = provenance.obscured.write(task.store, core(observed), calibration)
        return Done(stored, _why_obscured(where, observed))
    layers = with_atmosphere(observed, task.field, tile, method)
    result = core(invert(layers, where.scenes[0], tile, where.acquired, method, task.prior))
    remark = provenance.product
    if (result["flags"] & bits(Flag.NO_ATMOSPHERE)).any():
        remark += ", in part: some clear water lies outside the atmosphere files, and has no SST"
    elif np.isnan(result["sst"]).all():
        remark += ", empty: every temperature was rejected, most likely for unflagged cloud"
    return Done(provenance.write(task.store, result, calibration), remark)


def open_scenes(where: TilePass) -> tuple[TilePass, str]:
    """With catalogued scenes checked against their files, and the source of their calibration."""
    scenes, sources = zip(*map(opened, where.scenes), strict=True)
    return replace(where, scenes=scenes), " and ".join(sorted(set(sources)))


def _why_obscured(where: TilePass, observed: Layers) -> str:
    if (observed["flags"] == Flag.UNSCREENED).any() and where.scenes[0].at_night:
        return "no clear water: a night scene needs --osm-coastline or your own polygons"
    return "no clear water"
