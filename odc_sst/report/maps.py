"""Maps in ocean colour scales, with land set apart from cloud."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import cmocean
import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from odc_sst.analysis.statistics import MONTHS
from odc_sst.flags import CLOUDY, Flag, bits

LAND, CLOUD, UNSEEN = "#cdbf9f", "#d9dde3", "white"
THERMAL = cmocean.cm.thermal
PANEL_INCHES = (4.6, 3.9)


class Panel(NamedTuple):
    layer: xr.DataArray
    title: str
    unit: str
    colours: Colormap
    limits: tuple[float, float] | None = None


def pass_map(
    data: xr.Dataset, title: str = "", sites: Mapping[str, shapely.Geometry] | None = None
) -> Figure:
    """The SST of one pass, from one time slice of ``dc.load(product="sst_l8")``."""
    data = data.squeeze("time") if "time" in data.dims else data
    when = np.datetime_as_string(data.time.values, "m").replace("T", " ")
    panel = Panel(
        data.sst, f"{title}{', ' * bool(title)}{when} UTC", "Skin temperature (°C)", THERMAL
    )
    figure = panel_maps(
        [panel], data["flags"] & bits(Flag.LAND, Flag.NEAR_SHORE) != 0, data["flags"] & CLOUDY != 0
    )
    axes = figure.axes[0]
    for name, shape in (sites or {}).items():
        point = shape.representative_point()
        halo = [withStroke(linewidth=2, foreground="white")]
        axes.scatter(point.x, point.y, 18, "white", edgecolors="black")
        label = axes.annotate(
            name[:30],
            (point.x, point.y),
            (0, 5),
            textcoords="offset points",
            ha="center",
            size=7,
            path_effects=halo,
            parse_math=False,
        )
        label.set_in_layout(False)
    keys = {"Land and shore": LAND, "Cloud": CLOUD, "No data": UNSEEN}
    patches = [
        Patch(facecolor=colour, edgecolor="0.6", label=name) for name, colour in keys.items()
    ]
    figure.legend(handles=patches, loc="outside lower center", ncols=3, frameon=False, fontsize=8)
    return figure


def coverage_panels(statistics: xr.Dataset) -> list[Panel]:
    clear = statistics.clear_count
    return [
        Panel(clear.where(clear > 0), "Clear passes", "Passes", cmocean.cm.tempo),
        Panel(100 * statistics.cloud_fraction, "Cloud over water", "% of passes", cmocean.cm.ice),
    ]


def variability_panels(statistics: xr.Dataset) -> list[Panel]:
    return [
        Panel(statistics["mean"], "Mean", "°C", THERMAL),
        Panel(
            100 * statistics.coefficient_of_variation,
            "Coefficient of variation",
            "%",
            cmocean.cm.amp,
        ),
    ]


def climatology_panels(climatology: xr.Dataset) -> list[Panel]:
    warmest_day = -climatology.phase * 365 / (2 * np.pi) % 365
    return [
        Panel(climatology.amplitude, "Seasonal amplitude", "°C", cmocean.cm.amp),
        Panel(warmest_day, "Peak of the annual cycle", "Day of the year", cmocean.cm.deep),
        Panel(climatology.offset, "Annual mean of the baseline", "°C", THERMAL),
    ]


def probability_panels(probability: xr.Dataset) -> list[Panel]:
    seasons = {"All year": "", "Warm season": "_warm", "Cool season": "_cool"}
    layers = {title: 100 * probability[f"probability{season}"] for title, season in seasons.items()}
    limits = 0, max(colour_limits(*layers.values())[1], 5)
    return [
        Panel(layer, title, "% of clear passes", cmocean.cm.matter, limits)
        for title, layer in layers.items()
    ]


def coverage_maps(statistics: xr.Dataset) -> Figure:
    """Clear passes and cloud, from ``sst_statistics``."""
    return panel_maps(coverage_panels(statistics), land_of(statistics))


def variability_maps(statistics: xr.Dataset) -> Figure:
    """Mean and coefficient of variation, from ``sst_statistics``."""
    return panel_maps(variability_panels(statistics), land_of(statistics))


def climatology_maps(climatology: xr.Dataset, statistics: xr.Dataset | None = None) -> Figure:
    """Amplitude, timing and offset, from ``sst_climatology``; ``statistics`` adds the land."""
    return panel_maps(climatology_panels(climatology), land_of(statistics))


def probability_maps(probability: xr.Dataset, statistics: xr.Dataset | None = None) -> Figure:
    """All year and by season, from ``sst_anomaly_probability``; ``statistics`` adds the land."""
    return panel_maps(probability_panels(probability), land_of(statistics))


def monthly_maps(statistics: xr.Dataset) -> Figure:
    """The twelve monthly means on one scale, from ``sst_statistics``."""
    layers = [statistics[f"mean_{month}"] for month in MONTHS]
    figure, limits = Figure(figsize=(8, 6.8), layout="constrained"), colour_limits(*layers)
    for axes, month, layer in zip(figure.subplots(3, 4).flat, MONTHS, layers, strict=True):
        _shade(axes, land_of(statistics), LAND)
        image = _draw(axes, layer, THERMAL, *limits)
        axes.set(title=month.title(), xticks=[], yticks=[])
    figure.colorbar(
        image, ax=figure.axes, label="°C", location="bottom", shrink=0.6, extend="both", aspect=35
    )
    return figure


def panel_maps(
    panels: list[Panel], land: xr.DataArray | None, cloud: xr.DataArray | None = None
) -> Figure:
    figure = Figure(figsize=(PANEL_INCHES[0] * len(panels), PANEL_INCHES[1]), layout="constrained")
    for axes, panel in zip(
        figure.subplots(1, len(panels), squeeze=False).flat, panels, strict=True
    ):
        _shade(axes, cloud, CLOUD)
        _shade(axes, land, LAND)
        image = _draw(axes, panel.layer, panel.colours, *panel.limits or colour_limits(panel.layer))
        figure.colorbar(
            image, label=panel.unit, shrink=0.85, extend="max" if panel.limits else "both"
        )
        axes.set_title(panel.title, size=11, parse_math=False)
        axes.autoscale(False)
    return figure


def land_of(statistics: xr.Dataset | None) -> xr.DataArray | None:
    """Land, and the shore buffer that never has an SST although cloud does not explain it."""
    if statistics is None or "total_count" not in statistics:
        return None
    return (
        (statistics.total_count > 0)
        & (statistics.clear_count == 0)
        & ~(statistics.cloud_fraction == 1)
    )


def colour_limits(*layers: xr.DataArray) -> tuple[float, float]:
    """The 1st and 99th percentiles, so that stray pixels do not flatten a map."""
    values = np.concatenate([layer.values[np.isfinite(layer.values)] for layer in layers])
    low, high = np.percentile(values, [1, 99]) if values.size else (0.0, 1.0)
    return float(low), float(max(high, low + 1e-3))


def label_degrees(axes: Axes, latitude: float) -> None:
    axes.set_aspect(1 / np.cos(np.radians(latitude)))
    axes.tick_params(labelsize=8)
    for axis, signs in ((axes.xaxis, "EW"), (axes.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(partial(_degrees, signs)))


def _draw(axes: Axes, layer: xr.DataArray, colours: Colormap, low: float, high: float) -> AxesImage:
    layer = layer.squeeze("time") if "time" in layer.dims else layer
    longitude, latitude = layer.longitude.values, layer.latitude.values
    half = abs(longitude[-1] - longitude[0]) / max(len(longitude) - 1, 1) / 2 or 0.0005
    image = axes.imshow(
        layer.transpose("latitude", "longitude").values,
        cmap=colours,
        vmin=low,
        vmax=high,
        extent=(longitude[0] - half, longitude[-1] + half, latitude[-1] - half, latitude[0] + half),
        interpolation="nearest",
    )
    label_degrees(axes, latitude.mean())
    return image


def _shade(axes: Axes, mask: xr.DataArray | None, colour: str) -> None:
    if mask is not None:
        _draw(axes, mask.where(mask), ListedColormap([colour]), 0, 1)


def _degrees(signs: str, value: float, position: int) -> str:
    return f"{abs(value):g}°{signs[int(value < 0)]}"
