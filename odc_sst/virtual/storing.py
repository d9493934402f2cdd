"""Write a virtual product's result back as indexed COGs."""

import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np
import xarray as xr

from odc_sst.cube.definitions import product_definition
from odc_sst.cube.workspace import Workspace
from odc_sst.errors import UsageError
from odc_sst.jobs.ledger import Ledger
from odc_sst.jobs.outcomes import UP_TO_DATE, Summary
from odc_sst.jobs.passes import Provenance
from odc_sst.jobs.tasks import open_scenes
from odc_sst.landsat.access import requester_pays
from odc_sst.methods.quality import DIAGNOSTICS
from odc_sst.retrieval.chain import for_scene
from odc_sst.virtual.blocks import (
    Block,
    blocks,
    read_records,
    recorded_method,
    recorded_tiles,
    whole_tile,
)


def store(result: xr.Dataset, workspace: str | os.PathLike[str] | None = None) -> Summary:
    """Index what ``sst_product().load()`` gave, as ``odc-sst run`` would have.

    A whole tile gets the batch job's id. Part of a tile is stored only where the index has
    nothing yet, and the next ``run`` completes it.
    """
    bands = product_definition("sst_l8")["measurements"]
    if missing := [band["name"] for band in bands if band["name"] not in result]:
        raise UsageError(
            f"The result lacks {', '.join(missing)}. Store it with all its measurements."
        )
    opened, summary = Workspace.find(workspace), Summary("store")
    with closing(opened), opened.writing():
        ledger = Ledger(opened.catalogue)
        parts = list(
            _parts(result if "time" in result.dims else result.expand_dims("time"), ledger)
        )
        ledger.check_one_method([p for p, _, _ in parts if not (p.window and ledger.held(p.where))])
        for provenance, block, pixels in parts:
            where = provenance.where
            if {provenance.id, provenance.obscured.id} & ledger.ids:
                summary.add(where.name, "skipped", UP_TO_DATE)
            elif provenance.window and ledger.held(where):
                summary.add(where.name, "skipped", "part of a tile never replaces what is indexed")
            else:
                pixels = pixels.compute()
                layers = {
                    b["name"]: whole_tile(pixels[b["name"]].values, block, b["nodata"])
                    for b in bands
                } | {
                    name: whole_tile(pixels[name].values, block, np.nan)
                    for name in DIAGNOSTICS
                    if name in pixels and pixels[name].count()
                }
                written = provenance if np.isfinite(layers["sst"]).any() else provenance.obscured
                with requester_pays(opened.settings.imagery.requester_pays):
                    calibration = open_scenes(where)[1]
                ledger.replace(where, written.write(opened.store, layers, calibration))
                summary.add(where.name, "made", written.product)
    return summary


def _parts(result: xr.Dataset, ledger: Ledger) -> Iterator[tuple[Provenance, Block, xr.Dataset]]:
    grid = [block for row in blocks(result.odc.geobox) for block in row]
    records = read_records(result)
    method = recorded_method(records)
    for t, record in enumerate(records):
        reached = recorded_tiles(record, result.time.values[t])
        indexed_time = ledger.pass_time(reached.values())
        for block in grid:
            if where := reached.get(block.tile):
                window = [[part.start, part.stop] for part in block.in_tile]
                seen = block.padded(method.reach_pixels, result.odc.geobox.shape)
                is_whole = seen.in_tile == tuple(slice(0, size) for size in seen.tile.shape)
                provenance = Provenance(
                    replace(where, time=indexed_time or where.time),
                    record["masking"],
                    for_scene(method, where.scenes[0]),
                    record.get("atmospheres", {}).get(block.tile.code),
                    None if is_whole else window,
                    record.get("priors", {}).get(block.tile.code),
                )
                rows, columns = block.in_array
                yield provenance, block, result.isel(time=t, latitude=rows, longitude=columns)
