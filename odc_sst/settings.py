"""The options of ``odc-sst.toml``, which flags override."""

import re
import tomllib
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import pandas as pd
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from odc_sst.errors import UsageError
from odc_sst.grid import Bounds
from odc_sst.text import decode

FORMAT_VERSION = 1

Condition = Literal["cloud", "cirrus", "dilated_cloud", "cloud_shadow", "snow_ice", "saturated"]
Preset = Literal["default", "paper"]


class Period(NamedTuple):
    """From ``start`` to ``end`` inclusive, in UTC."""

    start: datetime
    end: datetime

    def holds(self, time: datetime) -> bool:
        return self.start <= time <= self.end


def parse_period(value: Any) -> Period:
    """``2020``, ``2020-07``, ``2020-07-01``, or two of them joined by a slash."""
    if isinstance(value, Period):
        return value
    parts = list(value) if isinstance(value, list | tuple) else re.split(r"[/,]", str(value))
    ends = [str(part).strip() for part in parts]
    if len(ends) > 2 or not all(re.fullmatch(r"\d{4}(-\d\d){0,2}|(\.\.)?", end) for end in ends):
        raise ValueError("write a period like 2020, 2020-07, 2020-07-01 or 2014/2023-06")
    first = pd.Period(ends[0].strip(".") or "1970").start_time
    last = pd.Period(ends[-1].strip(".") or "2200").end_time.floor("us")
    if first > last:
        raise ValueError("the period ends before it starts")
    return Period(*(time.to_pydatetime().replace(tzinfo=UTC) for time in (first, last)))


def parse_bounds(value: Any) -> Bounds:
    parts = re.split(r"[,\s]+", value.strip()) if isinstance(value, str) else value
    try:
        west, south, east, north = map(float, parts)
    except (TypeError, ValueError):
        raise ValueError("write a box as WEST,SOUTH,EAST,NORTH in degrees") from None
    if not (-90 <= south < north <= 90 and -180 <= min(west, east) < max(west, east) <= 360):
        raise ValueError("a box is WEST,SOUTH,EAST,NORTH, with SOUTH < NORTH, both within 90")
    return Bounds(west - 360 * (west > 180), south, east - 360 * (east > 180), north)


def _names(value: Any) -> Any:
    """A list, or words in one string, in a fixed order."""
    return (
        sorted(set(re.findall(r"\w+", value) if isinstance(value, str) else value))
        if isinstance(value, str | list | tuple)
        else value
    )


class Options(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def updated(self, **changes: Any) -> Self:
        """A checked copy. A change of None, as from a flag that was not given, is no change."""
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        return self.checked(kept | {k: v for k, v in changes.items() if v is not None}, "Option")

    @classmethod
    def checked(cls, values: dict[str, Any], where: str) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = [_explain(problem) for problem in error.errors()]
            raise UsageError(f"{where} {'; '.join(problems)}. See docs/settings.md.") from None


class Masking(Options):
    """Which native pixels count as clear water. Fill and land never do."""

    exclude: Annotated[tuple[Condition, ...], BeforeValidator(_names)] = (
        "cirrus",
        "cloud",
        "cloud_shadow",
        "dilated_cloud",
        "saturated",
        "snow_ice",
    )
    # The thermal bands see 100 m, so a warm shore or cold cloud reaches past its 30 m outline.
    cloud_buffer_m: float = Field(default=60.0, ge=0, le=5000)
    shore_buffer_m: float = Field(default=100.0, ge=0, le=5000)
    min_clear_fraction: float = Field(default=1.0, gt=0, le=1)
    land_polygons: Path | None = None
    water_polygons: Path | None = None

    def under(self, preset: Preset) -> "Masking":
        """These options, with the preset's in place of any that the user left unset."""
        if preset != "paper":
            return self
        paper = Masking(exclude=("cirrus", "cloud"), cloud_buffer_m=0, shore_buffer_m=0)
        return paper.updated(**self.model_dump(exclude_unset=True))


class Selection(Options):
    """Where and when. Whole tiles are processed, so results reach past the box."""

    bbox: Annotated[Bounds, BeforeValidator(parse_bounds)] | None = None
    time: Annotated[Period, BeforeValidator(parse_period)] | None = None


class Run(Selection):
    atmosphere: str | None = None
    method: Literal["single-channel"] = "single-channel"
    preset: Preset = "default"
    allow_mixed_methods: bool = False
    workers: int | None = Field(default=None, ge=1, le=256)


SstProducts = Annotated[tuple[str, ...], BeforeValidator(_names)]


class Climatology(Selection):
    products: SstProducts = ("sst_l8", "sst_l9")
    min_quality: int = Field(default=2, ge=2, le=5)
    harmonics: int = Field(default=1, ge=1, le=3)
    trend: bool = False
    robust: bool = False
    min_count: int | None = Field(default=None, ge=4)
    max_gap_days: float | None = Field(default=None, gt=0, le=365)
    threshold_k: float = Field(default=2.0, gt=0)
    name: str | None = Field(default=None, pattern=r"^[a-z0-9_]{1,20}$")
    workers: int | None = Field(default=None, ge=1, le=256)


class Alerts(Options):
    sites: Path | None = None
    time: Annotated[Period, BeforeValidator(parse_period)] | None = None
    products: SstProducts = ("sst_l8", "sst_l9")
    min_quality: int = Field(default=2, ge=2, le=5)
    radius_m: float = Field(default=150.0, ge=0, le=50_000)
    min_valid_fraction: float = Field(default=0.25, ge=0, le=1)
    threshold_k: float = Field(default=2.0, gt=0)
    name: str | None = None  # of the climatology


class Index(Options):
    """An existing datacube environment. With neither option, the index is embedded."""

    config: Path | None = None
    environment: str | None = None

    @property
    def embedded(self) -> bool:
        return self.config is None and self.environment is None


class Settings(Options):
    format_version: int = FORMAT_VERSION
    index: Index = Index()
    run: Run = Run()
    masking: Masking = Masking()
    climatology: Climatology = Climatology()
    alerts: Alerts = Alerts()

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a settings file; relative paths in it start from its folder."""
        try:
            values = tomllib.loads(decode(path.read_bytes()))
        except tomllib.TOMLDecodeError as error:
            raise UsageError(f"{path} is not valid TOML: {error}. Mend that line.") from None
        version = values.get("format_version", FORMAT_VERSION)
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise UsageError(f"{path} was made by a newer odc-sst. Upgrade to open it.")
        for table, key in _PATH_OPTIONS:
            value = values[table].get(key) if isinstance(values.get(table), dict) else None
            if isinstance(value, str) and value not in NAMED_ATMOSPHERES:
                values[table][key] = str(path.parent / Path(value).expanduser())
        return cls.checked(values, f"{path}:")


NAMED_ATMOSPHERES = ("standard",)
_PATH_OPTIONS = (
    ("index", "config"),
    ("run", "atmosphere"),
    ("alerts", "sites"),
    ("masking", "land_polygons"),
    ("masking", "water_polygons"),
)


def _explain(problem: Any) -> str:
    name = ".".join(part for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "extra_forbidden":
        return f"{name} is not a known option"
    return f"{name} = {problem['input']!r}: {problem['msg'].removeprefix('Value error, ')}"
