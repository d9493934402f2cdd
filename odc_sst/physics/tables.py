"""Published tables that ship with the package."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

DATA = Path(__file__).with_name("data")


@cache
def table(name: str) -> dict[str, Any]:
    return tomllib.loads((DATA / f"{name}.toml").read_text(encoding="utf-8"))


def afgl_atmosphere(name: str) -> dict[str, np.ndarray]:
    """One AFGL profile, surface first, keyed like the arguments of ``band_terms``."""
    return {key: np.array(values) for key, values in table("standard_atmospheres")[name].items()}


def half_level_pressure_hpa(surface_hpa: np.ndarray, levels: int) -> np.ndarray:
    """Pressure (..., levels + 1) between ECMWF model levels, from the top down."""
    hybrid = table("hybrid_levels")[f"L{levels}"]
    return np.array(hybrid["a_pa"]) / 100 + np.array(hybrid["b"]) * surface_hpa[..., None]
