"""Write the simulated weather as the Copernicus data stores write theirs."""

import tempfile
import zipfile
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import xarray as xr

from odc_sst.atmosphere.copernicus import ERA5_LEVELS_HPA
from odc_sst.atmosphere.levels import model_level_pressure_hpa
from odc_sst.physics.column import DRY_AIR_J_KG_K
from odc_sst.simulate.world import World

_TITLE = {"title": "Simulated atmosphere, not a reanalysis", "Conventions": "CF-1.7"}
_UNITS = {
    "t": "K",
    "q": "kg kg**-1",
    "go3": "kg kg**-1",
    "o3": "kg kg**-1",
    "z": "m**2 s**-2",
    "sp": "Pa",
}


def steps_around(times: Iterable[datetime], hours: int) -> list[datetime]:
    """The analysis times before and after each of ``times``."""
    before = {
        t.replace(hour=t.hour // hours * hours, minute=0, second=0, microsecond=0) for t in times
    }
    return sorted(before | {time + timedelta(hours=hours) for time in before})


def axes_around(
    world: World, spacing_deg: float, reach_deg: float
) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes from the north, and longitudes, on multiples of ``spacing_deg``."""
    nodes = np.arange(-round(reach_deg / spacing_deg), round(reach_deg / spacing_deg) + 1)
    latitudes, longitudes = (
        (round(c / spacing_deg) + nodes) * spacing_deg for c in (world.latitude, world.longitude)
    )
    return latitudes[::-1], longitudes


def model_levels(
    world: World, times: list[datetime], axes: tuple[np.ndarray, np.ndarray], levels: int = 60
) -> xr.Dataset:
    """``t``, ``q``, ``go3`` and ``sp`` in the layout of EAC4."""
    longitude, latitude = np.meshgrid(axes[1], axes[0])
    numbers, steps = np.arange(1, levels + 1), []
    for time in times:
        surface_hpa = world.surface_hpa(longitude, latitude, time)
        air = world.air(
            longitude, latitude, time, model_level_pressure_hpa(numbers, surface_hpa, paper=False)
        )
        steps.append(
            {
                "t": air.temperature_k,
                "q": air.specific_humidity,
                "go3": air.ozone,
                "sp": surface_hpa * 100,
            }
        )
    return _dataset(
        steps, times, axes, xr.Variable("model_level", numbers.astype(float), {"units": "1"})
    )


def pressure_levels(
    world: World, times: list[datetime], axes: tuple[np.ndarray, np.ndarray]
) -> xr.Dataset:
    """``t``, ``q``, ``o3`` and ``z`` in the layout of ERA5."""
    longitude, latitude = np.meshgrid(axes[1], axes[0])
    levels_hpa, steps = np.array(ERA5_LEVELS_HPA[::-1], float), []
    for time in times:
        air = world.air(longitude, latitude, time, levels_hpa)
        below_hpa = np.dstack(
            [world.surface_hpa(longitude, latitude, time), air.pressure_hpa[..., :-1]]
        )
        virtual_k = air.temperature_k * (1 + 0.608 * air.specific_humidity)
        geopotential = (DRY_AIR_J_KG_K * virtual_k * np.log(below_hpa / levels_hpa)).cumsum(axis=-1)
        steps.append(
            {"t": air.temperature_k, "q": air.specific_humidity, "o3": air.ozone, "z": geopotential}
        )
    return _dataset(steps, times, axes, xr.Variable("pressure_level", levels_hpa, {"units": "hPa"}))


def write_eac4_zip(path: Path, data: xr.Dataset) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    members = {"data_mlev.nc": data.drop_vars("sp"), "data_sfc.nc": data[["sp"]]}
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(path, "w") as archive:
        for name, part in members.items():
            part.to_netcdf(Path(folder, name))
            archive.write(Path(folder, name), name)
    return path


def _dataset(
    steps: list[dict],
    times: list[datetime],
    axes: tuple[np.ndarray, np.ndarray],
    level: xr.Variable,
) -> xr.Dataset:
    dims = ("valid_time", "latitude", "longitude", *level.dims)
    stacks = {name: np.array([step[name] for step in steps], np.float32) for name in steps[0]}
    data = xr.Dataset(
        {name: (dims[: v.ndim], v, {"units": _UNITS[name]}) for name, v in stacks.items()},
        coords={
            "valid_time": np.array([time.replace(tzinfo=None) for time in times], "datetime64[ns]"),
            "latitude": ("latitude", axes[0], {"units": "degrees_north"}),
            "longitude": ("longitude", axes[1], {"units": "degrees_east"}),
            level.dims[0]: level,
        },
        attrs=_TITLE,
    )
    return data.transpose("valid_time", *level.dims, ...)
