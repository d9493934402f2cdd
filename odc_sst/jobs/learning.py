"""What the methods learn from the workspace's scenes: collocations and cloud tables."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from odc_sst.atmosphere.choices import assign, open_atmospheres
from odc_sst.cube.workspace import Workspace
from odc_sst.errors import SstError, UsageError
from odc_sst.flags import CLOUDY, Flag, bits
from odc_sst.grid import Bounds, Tile
from odc_sst.jobs.comparison import paired
from odc_sst.jobs.execution import Progress, no_progress
from odc_sst.jobs.ledger import Ledger
from odc_sst.jobs.outcomes import Summary
from odc_sst.jobs.passes import TilePass
from odc_sst.jobs.planning import known_scenes, select_tiles, terms_cache
from odc_sst.jobs.priors import Priors
from odc_sst.jobs.sensors import netcdf_files
from odc_sst.jobs.tasks import open_scenes
from odc_sst.landsat.access import requester_pays
from odc_sst.methods.cloud_tables import CloudTables, cloud_features
from odc_sst.methods.collocations import FORMAT_VERSION
from odc_sst.methods.interface import Layers
from odc_sst.methods.method import Method, prior_of
from odc_sst.methods.neural import ANGLES_AND_DAY
from odc_sst.netcdf import is_netcdf
from odc_sst.retrieval.chain import as_observed, with_atmosphere
from odc_sst.retrieval.coastlines import Coastlines
from odc_sst.retrieval.observation import clear_water, observe
from odc_sst.settings import Comparison, Masking, Retrieval, Settings
from odc_sst.validation.other_sensors import OtherSensor, matchups_as_pixels, read_other_sensor

_FULL_RESOLUTION_M = 100


class Level1:
    """The selected tiles that have both thermal bands, and their radiances."""

    def __init__(self, workspace: Workspace, settings: Settings, masking: Masking) -> None:
        self.paying = settings.imagery.requester_pays
        scenes = known_scenes(workspace, settings.imagery, settings.run.time, Summary("scenes"))
        selected = select_tiles(scenes, settings.run, Ledger(workspace.catalogue))
        self.tiles = [where for where in selected if where.scenes[0].level == 1]
        if not self.tiles:
            raise UsageError("No Level-1 scene matches. Add some with `odc-sst ingest`.")
        self.coastlines = Coastlines(masking, workspace.cache)
        self.coastlines.prepare(where.tile for where in self.tiles)

    def read(self, where: TilePass, under_cloud: bool = False) -> Layers:
        masking, coast = self.coastlines.masking, self.coastlines.on(where.tile)
        with requester_pays(self.paying):
            scenes = open_scenes(where)[0].scenes
            return observe(
                scenes, where.tile, masking, coast, azimuth=not under_cloud, under_cloud=under_cloud
            )


def collocations(
    workspace: Workspace,
    settings: Settings,
    paths: Sequence[Path],
    options: Comparison,
    progress: Progress = no_progress,
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Landsat averaged onto each usable pixel of the references, and the others by reason."""
    level1 = Level1(workspace, settings, settings.masking)
    passes = [list(part) for _, part in groupby(level1.tiles, lambda w: (w.time, w.platform))]
    area = Bounds.around(where.tile.bounds for where in level1.tiles)
    files = netcdf_files(paths)
    parts, rejected = [], Counter[str]()
    for done, path in enumerate(files):
        progress(done, len(files))
        other = read_other_sensor(path, area) if is_netcdf(path) else matchups_as_pixels(path)
        window = pd.Timedelta(hours=options.window_hours or other.window_hours)
        for tiles in passes:
            timely = (other.pixels.time - tiles[0].acquired).abs() <= window
            if timely.any():
                near = replace(other, pixels=other.pixels[timely])
                rows, reasons = _collocated(level1, tiles, near, window, options)
                parts.append(rows)
                rejected.update(reasons)
    if not sum(map(len, parts)):
        why = ", ".join(f"{count} {reason}" for reason, count in (+rejected).items())
        raise SstError(
            f"Nothing collocates ({why or 'no file is of the time and place of a scene'}). "
            "See --window, --min-cover and --their-quality."
        )
    return pd.concat(parts, ignore_index=True), dict(rejected)


def _collocated(
    level1: Level1,
    tiles: list[TilePass],
    other: OtherSensor,
    window: pd.Timedelta,
    options: Comparison,
) -> tuple[pd.DataFrame, dict[str, int]]:
    def inputs() -> Iterator[tuple[Tile, Layers]]:
        for where in tiles:
            seen = as_observed(
                level1.read(where), where.scenes[0], where.tile, where.acquired, None, sun=True
            )
            names = {"radiance_11um": "radiance_b10", "radiance_12um": "radiance_b11"}
            names |= {name: name for name in ANGLES_AND_DAY if name in seen.layers}
            yield where.tile, {ours: seen.image(seen[name]) for ours, name in names.items()}

    first = tiles[0]
    pixels, rejected = paired(other, inputs(), first.acquired, window, options)
    rows = pixels.drop(columns=["area_m2", "covered", "quality_level"])
    rows = rows.round(dict.fromkeys(rows.select_dtypes("float"), 5))
    return rows.assign(
        sst=rows.sst - (0 if other.is_skin else options.skin_offset),
        scene=f"{first.platform} {first.time:%Y-%m-%dT%H:%M}",
        sensor=first.platform,
        simulated=first.scenes[0].simulated,
        format_version=FORMAT_VERSION,
    ), rejected


def cloud_tables(
    workspace: Workspace, settings: Settings, progress: Progress = no_progress
) -> CloudTables:
    """From what the QA band of each daytime scene calls cloud, and clear water."""
    masking = settings.masking.updated(exclude=("saturated", "snow_ice"))
    level1, tables = Level1(workspace, settings, masking), CloudTables()
    by_day = [where for where in level1.tiles if not where.scenes[0].at_night]
    method = Method.of(Retrieval(cloud_test="bayesian", prior=settings.run.prior))
    priors = Priors(method.options, lambda: workspace.catalogue)
    from_air = method.options.prior == "reanalysis"
    sources = open_atmospheres(
        settings.run.atmosphere, workspace.cache, settings.services, from_air
    )
    choices, _ = assign(sources, [where.need for where in by_day])
    terms = terms_cache(settings.run, workspace.cache, method)
    for i, where in enumerate(by_day):
        progress(i, len(by_day))
        layers, prior = level1.read(where, under_cloud=True), priors.on(where)
        if not (clear_water(layers) & (layers["flags"] & CLOUDY == 0)).any():
            continue  # nothing shows that this cloud is over the sea
        field = terms.field(choices[i], where.tile, where.platform)
        layers = with_atmosphere(layers, field, where.tile, method)
        seen = as_observed(layers, where.scenes[0], where.tile, where.acquired, prior, sun=False)
        is_cloud = seen["flags"] & bits(Flag.CLOUD, Flag.CIRRUS) != 0
        for cloudy, chosen in ((True, is_cloud), (False, seen["flags"] & CLOUDY == 0)):
            part = seen.only(chosen)
            features = cloud_features(part, prior_of(part)[0])
            if abs(where.scenes[0].transform.a) > _FULL_RESOLUTION_M:
                features.texture_k[:] = np.nan
            tables.add(features, cloudy)
    return tables
