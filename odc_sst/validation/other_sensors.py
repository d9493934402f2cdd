"""Another sensor's SST as plain pixels, and ours averaged onto them."""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import xarray as xr
from odc.geo.math import apply_affine
from rasterio.errors import RasterioError
from scipy.spatial import KDTree

from odc_sst.errors import InputError
from odc_sst.grid import METRES_PER_DEGREE, PIXELS_PER_DEGREE, Bounds, distance_m
from odc_sst.netcdf import is_netcdf, open_netcdf
from odc_sst.physics.planck import ZERO_CELSIUS_K
from odc_sst.tables import read_table
from odc_sst.vectors import transformer

_ST_B10 = re.compile(r"LC0([89])_L2SP_\d{6}_(\d{8})_.*_ST_B10\.TIF", re.IGNORECASE)
_FINEST_M = 110.0


@dataclass(frozen=True)
class OtherSensor:
    name: str
    is_skin: bool
    window_hours: float  # how far from it a pass may be
    # longitude, latitude, time, sst (degC), quality_level and area_m2. Bad pixels stay, with no
    # SST, so that what lies in them is not taken for their neighbours'.
    pixels: pd.DataFrame
    platform: str | None = None  # of the only passes that compare


def read_other_sensor(path: Path, area: Bounds) -> OtherSensor:
    """The pixels around ``area`` of a GHRSST L2P, L3 or L4 file, or of USGS's ST_B10."""
    if is_netcdf(path):
        return _ghrsst(path, area)
    if found := _ST_B10.fullmatch(path.name):
        return _usgs(path, f"landsat-{found[1]}", datetime.strptime(found[2], "%Y%m%d"))
    raise InputError(
        f"{path} is neither GHRSST NetCDF nor a USGS file named *_ST_B10.TIF. Give one of those."
    )


def read_matchups(path: Path) -> OtherSensor:
    """The readings in a matchups.csv of ``odc-sst validate``, each as a pixel of 300 m."""
    wanted = {"longitude", "latitude", "time", "insitu skin"}
    table = read_table(path, lambda cells: wanted <= set(cells), "the columns of matchups.csv")
    longitude, latitude = table.positions("longitude", "latitude")
    time = pd.to_datetime(table.cells.time.astype(str), format="ISO8601", utc=True, errors="coerce")
    if time.isna().any():
        raise table.error(time.isna().idxmax(), "the time is not ISO 8601. Validate again.")
    columns = {"longitude": longitude, "latitude": latitude, "time": time, "area_m2": 300.0**2}
    pixels = pd.DataFrame(columns).assign(sst=table.numbers("insitu_skin"), quality_level=np.nan)
    return OtherSensor(path.name, True, 0.25, pixels.dropna(subset=["longitude", "latitude"]))


def collocate(
    pixels: pd.DataFrame, longitude: np.ndarray, latitude: np.ndarray, layers: dict[str, np.ndarray]
) -> pd.DataFrame:
    """Sums of our valid cells' ``layers`` in each of their pixels, with ``cells`` and ``covered``.

    Sums, so that tiles add up. The index is that of ``pixels``.
    """
    size_m = np.sqrt(pixels.area_m2.to_numpy())
    metres, nearest = KDTree(_on_sphere(pixels.longitude, pixels.latitude)).query(
        _on_sphere(longitude, latitude), distance_upper_bound=2 * size_m.max()
    )
    inside = metres <= np.append(size_m, 0)[nearest]  # false past the edge of a swath
    cell_m2 = (METRES_PER_DEGREE / PIXELS_PER_DEGREE) ** 2 * np.cos(np.radians(latitude))
    cells = pd.DataFrame({**layers, "cells": 1.0, "covered": cell_m2}, dtype=float)[inside]
    sums = cells.groupby(pixels.index[nearest[inside]]).sum()
    return sums.assign(covered=sums.covered / pixels.area_m2[sums.index])


def _ghrsst(path: Path, area: Bounds) -> OtherSensor:
    with open_netcdf(path, InputError) as data:
        name = next((n for n in ("sea_surface_temperature", "analysed_sst") if n in data), None)
        if name is None or not {"lon", "lat", "time"} <= data.variables.keys():
            raise InputError(
                f"{path} is not GHRSST: it lacks sea_surface_temperature or analysed_sst on lon, "
                f"lat and time."
            )
        data = data.isel(time=0) if "time" in data.dims else data
        centre, reach = (area.west + area.east) / 2, (area.east - area.west) / 2 + 1
        near = (
            (abs((data.lon - centre + 180) % 360 - 180) <= reach),
            (data.lat >= area.south - 1) & (data.lat <= area.north + 1),
        )
        if data.lon.ndim == 1:  # a global grid of 1 km is far too large to load
            data = data.isel({mask.dims[0]: np.flatnonzero(mask) for mask in near})
        sst = data[name]
        longitude, latitude = (
            data[axis].broadcast_like(sst).transpose(*sst.dims).values.astype(float)
            for axis in ("lon", "lat")
        )
        seconds = data.sst_dtime.fillna(0).values if "sst_dtime" in data else np.zeros(sst.shape)
        pixels = _pixels(longitude, latitude, sst.values - ZERO_CELSIUS_K)
        pixels["time"] = pd.Timestamp(data.time.values[()], tz="UTC") + pd.to_timedelta(
            seconds.ravel(), unit="s"
        )
        pixels["quality_level"] = _quality(data, sst)
        pixels = pixels[
            (abs((pixels.longitude - centre + 180) % 360 - 180) <= reach)
            & pixels.latitude.between(area.south - 1, area.north + 1)
        ]
        is_skin = sst.attrs.get("standard_name") == "sea_surface_skin_temperature"
        return OtherSensor(
            str(data.attrs.get("id", path.stem)),
            is_skin,
            12 if name == "analysed_sst" else 3,
            pixels.dropna(subset="area_m2"),
        )


def _quality(data: xr.Dataset, sst: xr.DataArray) -> np.ndarray:
    """NaN where the file has no quality levels. An analysis counts as bad under ice."""
    if "quality_level" in data:
        return data.quality_level.fillna(0).values.ravel()
    icy = data.sea_ice_fraction > 0.15 if "sea_ice_fraction" in data else xr.zeros_like(sst, bool)
    return np.where(icy.values.ravel(), 1, np.nan)


def _usgs(path: Path, platform: str, day: datetime) -> OtherSensor:
    try:
        with rasterio.open(path, driver="GTiff") as band:
            counts, transform, crs = band.read(1), band.transform, str(band.crs)
    except RasterioError as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Download it again.") from None
    # Blocks of 30 m pixels a little coarser than our cells, so that ours average onto them.
    step = int(np.ceil(_FINEST_M / abs(transform.a)))
    height, width = (size // step for size in counts.shape)
    blocks = counts[: height * step, : width * step].reshape(height, step, width, step)
    kelvin = np.where(
        blocks.min(axis=(1, 3)) > 0, blocks.mean(axis=(1, 3)) * 0.00341802 + 149, np.nan
    )
    centres = apply_affine(
        transform, *np.meshgrid((np.arange(width) + 0.5) * step, (np.arange(height) + 0.5) * step)
    )
    longitude, latitude = transformer(crs, "EPSG:4326").transform(*centres)
    pixels = _pixels(longitude, latitude, kelvin - ZERO_CELSIUS_K).assign(
        time=pd.Timestamp(day, tz="UTC") + pd.Timedelta(hours=12), quality_level=np.nan
    )
    return OtherSensor("USGS ST_B10", True, 12.1, pixels, platform)


def _pixels(longitude: np.ndarray, latitude: np.ndarray, sst_degc: np.ndarray) -> pd.DataFrame:
    area_m2 = np.full(longitude.shape, np.nan)
    if min(longitude.shape) > 1:
        area_m2 = _spacing_m(longitude, latitude) * _spacing_m(longitude.T, latitude.T).T
    columns = {"longitude": longitude, "latitude": latitude, "sst": sst_degc, "area_m2": area_m2}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def _spacing_m(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """To the nearer neighbour in the next or last row; scans overlap, and grids have seams."""
    steps = distance_m(longitude[1:], latitude[1:], longitude[:-1], latitude[:-1])
    return np.fmin(np.vstack([steps[:1], steps]), np.vstack([steps, steps[-1:]]))


def _on_sphere(longitude: np.ndarray | pd.Series, latitude: np.ndarray | pd.Series) -> np.ndarray:
    east, north = np.radians(np.asarray(longitude)), np.radians(np.asarray(latitude))
    directions = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return np.degrees(METRES_PER_DEGREE) * np.column_stack(directions)
