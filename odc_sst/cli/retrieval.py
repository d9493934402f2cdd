"""The main job's commands."""

from pathlib import Path
from typing import Any

import click

from odc_sst.cli.common import (
    EXISTING_PATH,
    PATH,
    in_workspace,
    opened_workspace,
    selecting,
    workers_option,
)


@click.command()
@click.argument("paths", metavar="PATH...", type=PATH, nargs=-1, required=True)
@in_workspace
def ingest(paths: tuple[Path, ...]) -> None:
    """Index Landsat 8 and 9 Level-1 scenes where they lie.

    A PATH is a scene's folder, a .tar bundle, an MTL file (txt, json or xml), or a folder with
    any number of those below it. A scene needs only B10, B11, QA_PIXEL and its MTL. Nothing is
    copied or unpacked, so keep the files; if you move them, ingest them again.
    """
    from odc_sst.cli import output
    from odc_sst.jobs.ingest import ingest as ingest_paths

    with opened_workspace() as workspace, output.progress_bar("Checking scenes") as progress:
        summary = ingest_paths(workspace, paths, progress)
    output.finish(summary)


@click.command()
@click.option(
    "--atmosphere",
    metavar="PATH|standard",
    help="CAMS EAC4 or ERA5 profiles: NetCDF, a zip or a folder. "
    "`standard` needs no data, but is far less exact.",
)
@selecting
@click.option("--method", metavar="NAME", help="The retrieval.  [default: single-channel]")
@click.option(
    "--preset",
    type=click.Choice(["default", "paper"]),
    help="`paper` follows Guo et al. 2025 to the letter.",
)
@click.option(
    "--cloud-buffer",
    "cloud_buffer_m",
    type=float,
    metavar="METRES",
    help="Mask this far around cloud.  [default: 60]",
)
@click.option(
    "--shore-buffer",
    "shore_buffer_m",
    type=float,
    metavar="METRES",
    help="Mask this far from land.  [default: 100]",
)
@click.option(
    "--exclude",
    metavar="LIST",
    help="What to mask besides land, of: cloud, cirrus, dilated_cloud, "
    "cloud_shadow, snow_ice, saturated.  [default: all]",
)
@click.option(
    "--min-clear-fraction",
    type=float,
    help="Share of a cell that must be clear water.  [default: 1]",
)
@click.option("--land-polygons", type=EXISTING_PATH, help="A vector file of land to mask.")
@click.option(
    "--water-polygons", type=EXISTING_PATH, help="A vector file of the only water to keep."
)
@click.option(
    "--allow-mixed-methods",
    is_flag=True,
    default=None,
    help="Let a product hold more than one method.",
)
@workers_option
@in_workspace
def run(**flags: Any) -> None:
    """Retrieve SST from the ingested scenes, and index it.

    Only what is missing is done. A tile is redone when its scenes, atmosphere or settings
    change, and the old dataset is then archived. Flags override odc-sst.toml.

    \b
      odc-sst run --atmosphere ~/era5/
      odc-sst run --atmosphere eac4.zip --bbox 135.5,-35,136.2,-34.4 --time 2023
    """
    from odc_sst.cli import output
    from odc_sst.jobs.run import run as run_job
    from odc_sst.settings import Masking

    masking_flags = {name: flags.pop(name) for name in Masking.model_fields}
    with opened_workspace() as workspace, output.progress_bar("Retrieving tiles") as progress:
        options = workspace.settings.run.updated(**flags)
        masking = workspace.settings.masking.updated(**masking_flags)
        summary = run_job(workspace, options, masking, progress)
    output.finish(summary)
