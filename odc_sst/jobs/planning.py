"""Which tiles of which passes a run is about, and which of them are still to do."""

import uuid
from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

from odc_sst.atmosphere.choices import assign
from odc_sst.atmosphere.nodes import TermsCache
from odc_sst.atmosphere.sources import Choice, Download, Source
from odc_sst.cache import Cache
from odc_sst.cube.foreign import dataset_scene
from odc_sst.cube.workspace import Workspace
from odc_sst.errors import AtmosphereError, SceneError, UsageError
from odc_sst.grid import tiles_over
from odc_sst.jobs.ledger import Ledger
from odc_sst.jobs.outcomes import Summary
from odc_sst.jobs.passes import Provenance, TilePass, describe_atmosphere, tile_passes
from odc_sst.landsat.scene import Scene, group_passes, mid_time
from odc_sst.methods.method import Method
from odc_sst.options import Period
from odc_sst.physics.libradtran import LibRadtran
from odc_sst.settings import Imagery, Run, Selection

Scenes = dict[uuid.UUID, Scene]
PASS_MARGIN = timedelta(hours=1)


class Planned(NamedTuple):
    provenance: Provenance
    atmosphere: Choice | AtmosphereError


def known_scenes(
    workspace: Workspace, imagery: Imagery, period: Period | None, summary: Summary
) -> Scenes:
    """Ours, and those of the operator's products. A period is widened so as to cut no pass."""
    catalogue = workspace.catalogue
    period = period and Period(period.start - PASS_MARGIN, period.end + PASS_MARGIN)
    scenes = catalogue.scenes(period)
    for product in imagery.products:
        if not catalogue.index.products.get_by_name(product):
            names = ", ".join(sorted(known.name for known in catalogue.index.products.get_all()))
            raise UsageError(f"The index has no product {product!r}. It has: {names}.")
        for dataset in catalogue.datasets(product, period):
            try:
                scenes[dataset.id] = dataset_scene(dataset, imagery.bands)
            except SceneError as error:
                summary.add(str(dataset.id), "failed", str(error))
    return scenes


def latest_scenes(scenes: Scenes) -> Scenes:
    """One for each observation: an operator's index may hold several processings of it."""
    ranked = sorted(
        scenes.items(), key=lambda item: (item[1].precedence, not item[1].catalogued, item[0])
    )
    return dict({scene.observation: (key, scene) for key, scene in ranked}.values())


def terms_cache(options: Run, cache: Cache, method: Method) -> TermsCache:
    exact = options.radiative_transfer == "libradtran"
    return TermsCache(
        cache,
        method.paper,
        LibRadtran.find(options.uvspec, options.uvspec_seconds) if exact else None,
    )


def select_tiles(scenes: Scenes, selection: Selection, ledger: Ledger) -> list[TilePass]:
    wanted = {tile for tile, _ in tiles_over(selection.bbox.shape)} if selection.bbox else None
    selected = []
    for rows in group_passes(latest_scenes(scenes)):
        if selection.time and not any(selection.time.holds(scene.time) for scene in rows.values()):
            continue
        tiles = tile_passes(rows, mid_time(tuple(rows.values())))
        if (indexed_time := ledger.pass_time(tiles)) and indexed_time != tiles[0].time:
            tiles = [replace(where, time=indexed_time) for where in tiles]
        selected += [where for where in tiles if wanted is None or where.tile in wanted]
    return selected


def outstanding(
    candidates: Iterable[Provenance],
    sources: list[Source],
    model_label: str,
    ledger: Ledger,
    dry_run: bool,
) -> tuple[list[Planned], list[Download]]:
    """``candidates`` come without an atmosphere, and leave with the best one to be had."""
    unobscured = [provenance for provenance in candidates if provenance.id not in ledger.ids]

    def completed(index: int, choice: Choice) -> Provenance:
        return unobscured[index]._replace(atmosphere=describe_atmosphere(choice, model_label))

    needs = [provenance.where.need for provenance in unobscured]
    chosen, downloads = assign(
        sources, needs, lambda i, choice: completed(i, choice).id in ledger.ids, dry_run
    )
    plan = [
        Planned(completed(i, c) if isinstance(c, Choice) else unobscured[i], c)
        for i, c in sorted(chosen.items())
    ]
    return plan, downloads
