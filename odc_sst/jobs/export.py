"""Write a product, or the daily baseline, as files that other tools open."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import dask
import numpy as np

from odc_sst.analysis.climatology import baseline
from odc_sst.cube.definitions import CLIMATOLOGY, product_definition
from odc_sst.cube.loading import load_lazily
from odc_sst.cube.workspace import Workspace
from odc_sst.errors import UsageError
from odc_sst.settings import Selection
from odc_sst.version import __version__

BASELINE = "baseline"
MAX_EXPORT_BYTES = 100 * 2**30
_AXES = {
    "latitude": {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east", "axis": "X"},
    "day_of_year": {"long_name": "day of the year, from 1", "units": "1"},
}


def export_baseline(
    workspace: Workspace, target: Path, selection: Selection, name: str | None, overwrite: bool
) -> None:
    if target.suffix not in (".nc", ".zarr"):
        raise UsageError(f"{target} must end in .nc or .zarr, which chooses the format.")
    fit = load_lazily(workspace.catalogue, product_definition(CLIMATOLOGY, name)["name"], selection)
    data = (
        baseline(fit)
        .drop_vars("spatial_ref")
        .to_dataset()
        .assign_coords(day_of_year=np.arange(1, 366, dtype="i2"))
    )
    if data.nbytes > MAX_EXPORT_BYTES:
        raise UsageError(
            f"That is {data.nbytes / 2**30:.0f} GB, past the limit of {MAX_EXPORT_BYTES // 2**30}. "
            f"Give a --bbox."
        )
    data.baseline.attrs |= {"standard_name": "sea_surface_skin_temperature", "grid_mapping": "crs"}
    data["crs"] = ((), np.int32(0), fit.odc.crs.proj.to_cf())
    for axis, attributes in _AXES.items():
        data[axis].attrs = attributes
    data.attrs = {
        "Conventions": "CF-1.8",
        "title": f"{'Simulated daily' if fit.simulated else 'Daily'} baseline of sea surface "
        f"temperature, {fit.methods}",
        "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} odc-sst {__version__}",
    }
    encoding: dict[str, dict[str, Any]] = {axis: {"_FillValue": None} for axis in _AXES}
    with replacing(target, overwrite) as partial:
        if target.suffix == ".zarr":
            data.to_zarr(partial, encoding=encoding, zarr_format=2)
        else:
            encoding["baseline"] = {
                "zlib": True,
                "complevel": 1,
                "chunksizes": data.baseline.data.chunksize,
            }
            with dask.config.set(scheduler="synchronous"):  # NetCDF's library is not thread-safe
                data.to_netcdf(partial, encoding=encoding)


@contextmanager
def replacing(target: Path, overwrite: bool) -> Iterator[Path]:
    """A path to write, which takes the place of ``target`` only once it is whole."""
    if target.exists() and not overwrite:
        raise UsageError(f"{target} exists. Choose another name, or give --overwrite.")
    scratch = target.absolute().with_name(f".{uuid.uuid4().hex}.partial")
    scratch.mkdir(parents=True)
    try:
        yield scratch / target.name
        if target.is_dir():
            target.rename(scratch / f"{target.name}.old")
        (scratch / target.name).replace(target)
    finally:
        shutil.rmtree(scratch)
