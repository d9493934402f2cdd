"""The main job: every indexed scene that lacks its SST gets it."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from odc_sst.atmosphere.choices import open_atmosphere
from odc_sst.atmosphere.field import TermsField
from odc_sst.atmosphere.nodes import TermsCache
from odc_sst.atmosphere.sources import Choice, Source
from odc_sst.cube.definitions import OBSCURED_PRODUCT, SST_PRODUCTS
from odc_sst.cube.workspace import Workspace
from odc_sst.errors import AtmosphereError
from odc_sst.grid import tiles_over
from odc_sst.jobs.execution import Progress, no_progress, run_tasks
from odc_sst.jobs.ledger import Ledger
from odc_sst.jobs.outcomes import UP_TO_DATE, Summary, explain
from odc_sst.jobs.passes import (
    Provenance,
    Task,
    TilePass,
    describe_atmosphere,
    describe_masking,
    retrieve,
    tile_passes,
)
from odc_sst.landsat.scene import group_passes, mid_time
from odc_sst.retrieval.chain import Method
from odc_sst.settings import Masking, Run, Selection

log = logging.getLogger(__name__)


class Planned(NamedTuple):
    provenance: Provenance
    atmosphere: Choice | AtmosphereError


def run(
    workspace: Workspace, options: Run, masking: Masking, progress: Progress = no_progress
) -> Summary:
    source = open_atmosphere(options.atmosphere, workspace.cache)
    method, masking = Method(options.method, options.preset), masking.under(options.preset)
    summary = Summary("run")
    with workspace.writing():
        ledger = Ledger(workspace.catalogue)
        selected = select_tiles(workspace, options, ledger)
        if not selected:
            log.warning(
                "No indexed scene matches. Add some with `odc-sst ingest`, or widen the search."
            )
        if not options.allow_mixed_methods:
            ledger.check_one_method(method.label, selected)
        plan = list(_outstanding(selected, source, masking, method, ledger, summary))

        cache = TermsCache(workspace.cache, method.paper)
        tasks = (Task(p.provenance, masking, _field(cache, p), workspace.store) for p in plan)
        progress(0, len(plan))
        for done, (task, result) in enumerate(run_tasks(retrieve, tasks, options.workers), start=1):
            where = task.provenance.where
            if isinstance(result, Exception):
                summary.add(where.name, "failed", explain(result))
            else:
                ledger.replace(where, result.stored)
                obscured = result.stored.document["product"]["name"] == OBSCURED_PRODUCT
                summary.add(where.name, "skipped" if obscured else "made", result.remark)
            progress(done, len(plan))
        workspace.write_state("run", summary.as_json())
    if summary.count("failed"):
        _warn_of_mixed_methods(workspace)
    return summary


def select_tiles(workspace: Workspace, options: Selection, ledger: Ledger) -> list[TilePass]:
    """Passes are formed from all scenes first, so that a period's edge cannot cut one in two."""
    wanted = {tile for tile, _ in tiles_over(options.bbox.shape)} if options.bbox else None
    selected = []
    for scenes in group_passes(workspace.catalogue.scenes()):
        if options.time and not any(options.time.holds(s.time) for s in scenes.values()):
            continue
        tiles = tile_passes(scenes, mid_time(tuple(scenes.values())))
        if indexed_time := ledger.pass_time(tiles):
            tiles = [replace(where, time=indexed_time) for where in tiles]
        selected += [where for where in tiles if wanted is None or where.tile in wanted]
    return selected


def _outstanding(
    selected: list[TilePass],
    source: Source,
    masking: Masking,
    method: Method,
    ledger: Ledger,
    summary: Summary,
) -> Iterator[Planned]:
    described = describe_masking(masking)
    for where in selected:
        provenance = Provenance(where, described, method, None)
        if provenance.id in ledger.ids:
            summary.add(where.name, "skipped", UP_TO_DATE)
            continue
        try:
            choice = source.choose(where.area, where.acquired)
        except AtmosphereError as error:
            yield Planned(provenance, error)
            continue
        provenance = provenance._replace(atmosphere=describe_atmosphere(choice))
        if provenance.id in ledger.ids:
            summary.add(where.name, "skipped", UP_TO_DATE)
        else:
            yield Planned(provenance, choice)


def _field(cache: TermsCache, planned: Planned) -> TermsField | AtmosphereError:
    if isinstance(planned.atmosphere, AtmosphereError):
        return planned.atmosphere
    where = planned.provenance.where
    try:
        return cache.field(planned.atmosphere, where.tile, where.platform)
    except AtmosphereError as error:
        return error


def _warn_of_mixed_methods(workspace: Workspace) -> None:
    for product in SST_PRODUCTS.values():
        methods = sorted({str(entry.method) for entry in workspace.catalogue.entries(product)})
        if len(methods) > 1:
            log.warning(
                "%s mixes %s until the failed tiles are redone.", product, " and ".join(methods)
            )
