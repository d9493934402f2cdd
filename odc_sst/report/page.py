"""The report as one HTML file: no script, and nothing to fetch."""

import base64
import io
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import shapely
import xarray as xr
from matplotlib.figure import Figure

from odc_sst.report import charts, maps

_MAX_ALERT_ROWS = 60
_MAX_VALIDATION_SITES = 12


@dataclass(frozen=True)
class Contents:
    title: str
    made: str
    area: str
    tiles_left_out: int
    datasets: pd.DataFrame  # the index's entries
    recent: list[xr.Dataset]
    statistics: xr.Dataset | None
    climatology: xr.Dataset | None
    probability: xr.Dataset | None
    pass_settings: dict[str, Any]
    summary_settings: dict[str, Any]
    sites: dict[str, shapely.Geometry]
    series: pd.DataFrame | None
    normals: dict[str, xr.DataArray | None]
    threshold_k: float
    validation: dict[str, Any]


def render(contents: Contents) -> str:
    datasets, series = contents.datasets, contents.series
    made = datasets[datasets.method.notna()]
    passes = (
        datasets.assign(clear=datasets.method.notna())
        .groupby(["time", "platform"])
        .clear.any()
        .reset_index()
    )
    facts: dict[str, Any] = {
        "simulated": bool(datasets.simulated.any() or contents.validation.get("simulated")),
        "passes": passes,
        "methods": made.method.value_counts().to_dict(),
        "atmospheres": made.atmosphere.value_counts().to_dict(),
    }
    if series is not None:
        alerts = series[series.alert != ""].sort_values("time", ascending=False, kind="stable")
        latest = pd.concat(
            [series, series[series.sst.notna()], series[series.status == "ok"]]
        ).drop_duplicates("site", keep="last")
        facts |= {
            "alerts": alerts.head(_MAX_ALERT_ROWS),
            "alert_count": len(alerts),
            "latest": latest.sort_index(),
        }
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters |= {
        "number": _number,
        "day": lambda time: "" if pd.isna(time) else f"{time:%Y-%m-%d}",
    }
    template = environment.from_string(
        Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    )
    return template.render(
        **vars(contents), **facts, pictures=_pictures(contents, passes, facts["simulated"])
    )


def _pictures(
    contents: Contents, passes: pd.DataFrame, simulated: bool
) -> dict[str, list[dict[str, str]]]:
    """One picture a panel, so that they stack on a phone."""

    def picture(figure: Figure, description: str) -> dict[str, str]:
        if simulated:  # a picture may be copied out of its page
            figure.text(0.995, 0.005, "Simulated", ha="right", va="bottom", size=7, color="0.4")
        content = io.BytesIO()
        with warnings.catch_warnings(action="ignore"):  # letters that the font lacks
            figure.savefig(content, format="webp", dpi=130, pil_kwargs={"quality": 88})
        return {
            "source": f"data:image/webp;base64,{base64.b64encode(content.getvalue()).decode()}",
            "description": description,
        }

    def panels(data: xr.Dataset | None, choose: Any) -> list[dict[str, str]]:
        land = maps.land_of(contents.statistics)
        return (
            []
            if data is None
            else [picture(maps.panel_maps([p], land), f"Map: {p.title}") for p in choose(data)]
        )

    statistics, series = contents.statistics, contents.series
    labelled = dict(list(contents.sites.items())[:12])
    pictures = {
        "timeline": [picture(charts.passes_by_month(passes), "Passes by month")],
        "recent": [
            picture(maps.pass_map(data, sites=labelled), "Map of one pass")
            for data in contents.recent[::-1]
        ],
        "coverage": panels(statistics, maps.coverage_panels),
        "variability": panels(statistics, maps.variability_panels),
        "monthly": []
        if statistics is None
        else [picture(maps.monthly_maps(statistics), "Maps of the monthly means")],
        "climatology": panels(contents.climatology, maps.climatology_panels),
        "probability": panels(contents.probability, maps.probability_panels),
        "cycles": [],
        "validation": [],
    }
    for name, normal in contents.normals.items():
        if series is not None and (rows := series[series.site == name]).sst.notna().any():
            figure = charts.seasonal_cycle(rows, normal, name[:80], contents.threshold_k)
            pictures["cycles"].append(picture(figure, f"The seasonal cycle at {name}"))
    if len(matchups := pd.DataFrame(contents.validation.get("matchups", []))):
        pictures["validation"].append(
            picture(charts.validation_scatter(matchups, "All matchups"), "Landsat against in situ")
        )
        for site, rows in list(matchups.groupby("site"))[:_MAX_VALIDATION_SITES]:
            pictures["validation"].append(
                picture(charts.validation_series(rows, str(site)[:80]), f"Matchups at {site}")
            )
    return pictures


def _number(value: float | None, form: str = ".2f") -> str:
    return (
        "\N{EN DASH}"
        if value is None or pd.isna(value)
        else format(value, form).replace("-", "\N{MINUS SIGN}")
    )
