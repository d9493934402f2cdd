"""Maps in ocean colour scales, with land set apart from cloud."""

from functools import partial

import cmocean
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from odc_sst.flags import CLOUDY, Flag, bits

LAND, CLOUD, UNSEEN = "#cdbf9f", "#d9dde3", "white"
THERMAL = cmocean.cm.thermal


def pass_map(data: xr.Dataset, title: str = "") -> Figure:
    """The SST of one pass, from one time slice of ``dc.load(product="sst_l8")``."""
    data = cropped(data, data["flags"] != Flag.FILL)
    figure = Figure(figsize=(7, 6), layout="constrained")
    axes = figure.subplots()
    shade(axes, data["flags"] & CLOUDY != 0, CLOUD)
    shade(axes, data["flags"] & bits(Flag.LAND, Flag.NEAR_SHORE) != 0, LAND)
    image = draw(axes, data.sst, THERMAL, *colour_limits(data.sst))
    figure.colorbar(image, label="Skin temperature (°C)", shrink=0.8, extend="both")
    keys = {"Land and shore": LAND, "Cloud": CLOUD, "No data": UNSEEN}
    patches = [
        Patch(facecolor=colour, edgecolor="0.6", label=name) for name, colour in keys.items()
    ]
    figure.legend(handles=patches, loc="outside lower center", ncols=3, frameon=False)
    when = np.datetime_as_string(data.time.values, "m").replace("T", " ")
    axes.set_title(f"{title}{', ' * bool(title)}{when} UTC", parse_math=False)
    return figure


def draw(axes: Axes, layer: xr.DataArray, colours: Colormap, low: float, high: float) -> AxesImage:
    """Draw a latitude-longitude layer to scale."""
    longitude, latitude = layer.longitude.values, layer.latitude.values
    half = abs(longitude[-1] - longitude[0]) / max(len(longitude) - 1, 1) / 2 or 0.0005
    image = axes.imshow(
        layer.transpose("latitude", "longitude").values,
        cmap=colours,
        vmin=low,
        vmax=high,
        extent=(longitude[0] - half, longitude[-1] + half, latitude[-1] - half, latitude[0] + half),
        aspect=1 / np.cos(np.radians(latitude.mean())),
        interpolation="nearest",
    )
    for axis, signs in ((axes.xaxis, "EW"), (axes.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(4))
        axis.set_major_formatter(FuncFormatter(partial(_degrees, signs)))
    return image


def shade(axes: Axes, mask: xr.DataArray, colour: str) -> None:
    draw(axes, mask.where(mask), ListedColormap([colour]), 0, 1)


def colour_limits(*layers: xr.DataArray) -> tuple[float, float]:
    """The 1st and 99th percentiles, so that stray pixels do not flatten a map."""
    values = np.concatenate([layer.values[np.isfinite(layer.values)] for layer in layers])
    low, high = np.percentile(values, [1, 99]) if values.size else (0.0, 1.0)
    return float(low), float(max(high, low + 1e-3))


def cropped(data: xr.Dataset, keep: xr.DataArray) -> xr.Dataset:
    """The smallest box that holds every ``keep`` pixel."""
    box = {}
    for dim in ("latitude", "longitude"):
        used = np.flatnonzero(keep.any([other for other in keep.dims if other != dim]))
        box[dim] = slice(used[0], used[-1] + 1) if len(used) else slice(None)
    return data.isel(box)


def _degrees(signs: str, value: float, position: int) -> str:
    return f"{abs(value):g}°{signs[int(value < 0)]}"
