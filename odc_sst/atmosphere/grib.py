"""GRIB files as lazy datasets, one for each kind of level. Needs the ``grib`` extra."""

from collections import defaultdict
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from odc_sst.errors import AtmosphereError

_ALOFT = {"t", "q", "r", "o3", "go3", "o3mr", "z", "gh"}
_SURFACE = {"sp", "lnsp", "msl", "prmsl"}
_NCEP_PROCESSES = {81: "gfs", 82: "gdas", 96: "gfs", 98: "cfsv2", 197: "cfsv2"}
_ROW_BLOCK = 16


def eccodes() -> Any:
    try:
        import eccodes as library
    except (ImportError, RuntimeError):
        raise AtmosphereError(
            'Reading GRIB needs the "grib" extra: pip install ".[grib]".'
        ) from None
    return library


class _Grid(NamedTuple):
    latitudes: tuple[float, ...]
    longitudes: tuple[float, ...]
    source: str


def open_grib(path: Path) -> list[xr.Dataset]:
    """Reads the messages' headers only. Raises ValueError for a damaged or unusable file."""
    library = eccodes()
    offsets: dict[tuple[_Grid, str], dict[str, dict]] = defaultdict(lambda: defaultdict(dict))
    end = 0
    with path.open("rb") as file:
        try:
            while message := library.codes_grib_new_from_file(file):
                try:
                    get = partial(library.codes_get, message)
                    name, kind, end = (
                        get("shortName"),
                        get("typeOfLevel"),
                        int(get("offset")) + get("totalLength"),
                    )
                    if name in _SURFACE or (name in _ALOFT and kind in ("isobaricInhPa", "hybrid")):
                        time = datetime.strptime(
                            f"{get('validityDate')}{get('validityTime'):04d}", "%Y%m%d%H%M"
                        )
                        kind, level = ("surface", 0) if name in _SURFACE else (kind, get("level"))
                        offsets[_grid(get), kind][name][time, level] = int(get("offset"))
                finally:
                    library.codes_release(message)
        except library.CodesInternalError as error:
            raise ValueError(error) from None
        file.seek(end)
        if file.read(4096).strip(b"\0"):
            raise ValueError("its last message is incomplete")
    return [_dataset(path, grid, kind, fields) for (grid, kind), fields in offsets.items()]


def _grid(get: Any) -> _Grid:
    if get("gridType") != "regular_ll" or get("iScansNegatively") or get("jPointsAreConsecutive"):
        raise AtmosphereError(
            f"it is on a {get('gridType')} grid. Request it on a regular latitude-longitude grid."
        )
    north, south, west, east = (
        get(f"{axis}Of{end}GridPointInDegrees")
        for axis in ("latitude", "longitude")
        for end in ("First", "Last")
    )
    source = (
        _NCEP_PROCESSES.get(get("generatingProcessIdentifier"), "ncep")
        if get("centre") == "kwbc"
        else ""
    )
    longitudes = np.linspace(west, east + 360 * (east < west), get("Ni"))
    return _Grid(tuple(np.linspace(north, south, get("Nj"))), tuple(longitudes), source)


def _dataset(path: Path, grid: _Grid, kind: str, fields: dict[str, dict]) -> xr.Dataset:
    times, levels = (sorted({key[i] for found in fields.values() for key in found}) for i in (0, 1))
    dims = ("time", "level", "latitude", "longitude")
    variables = {}
    for name, found in fields.items():
        offsets = np.array([[found.get((time, level), -1) for level in levels] for time in times])
        variables[name] = xr.Variable(
            dims, indexing.LazilyIndexedArray(_Messages(path, offsets, grid))
        )
    level = ("level", levels, {"units": "hPa" if kind == "isobaricInhPa" else "1"})
    axes = (np.array(times, "datetime64[s]"), level, list(grid.latitudes), list(grid.longitudes))
    data = xr.Dataset(
        variables, dict(zip(dims, axes, strict=True)), {"odc_sst_source": grid.source}
    )
    return data.isel(level=0, drop=True) if kind == "surface" else data


class _Messages(BackendArray):
    def __init__(self, path: Path, offsets: np.ndarray, grid: _Grid) -> None:
        self.file, self.offsets = (path, path.stat().st_mtime_ns), offsets
        self.shape = (*offsets.shape, len(grid.latitudes), len(grid.longitudes))
        self.dtype = np.dtype("float32")

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._read
        )

    def _read(self, key: tuple) -> np.ndarray:
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        times, levels, rows, columns = map(np.atleast_1d, chosen)
        first = max(rows.min() // _ROW_BLOCK - 1, 0) * _ROW_BLOCK
        last = (rows.max() // _ROW_BLOCK + 2) * _ROW_BLOCK
        values = np.full((len(times), len(levels), len(rows), len(columns)), np.nan, np.float32)
        for at, offset in np.ndenumerate(self.offsets[np.ix_(times, levels)]):
            if offset >= 0:
                values[at] = _rows(*self.file, int(offset), int(first), int(last))[
                    np.ix_(rows - first, columns)
                ]
        return values.reshape([len(part) for part in chosen if part.ndim])


@lru_cache(maxsize=256)
def _rows(path: Path, modified_ns: int, offset: int, first: int, last: int) -> np.ndarray:
    """A band of latitudes, kept because a message decodes whole and the next tile lies near."""
    library = eccodes()
    with path.open("rb", buffering=0) as file:
        file.seek(offset)
        message = library.codes_grib_new_from_file(file)
    try:
        library.codes_set(message, "missingValue", 1e30)
        values = library.codes_get_values(message).reshape(library.codes_get(message, "Nj"), -1)[
            first:last
        ]
    except library.CodesInternalError as error:
        raise OSError(error) from None
    finally:
        library.codes_release(message)
    return np.where(values < 1e29, values, np.nan).astype(np.float32)
