"""The shipped recipes, filled in from Python."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from datacube.virtual import construct
from datacube.virtual.impl import VirtualProduct

from odc_sst.cube.definitions import load_yaml

RECIPES = Path(__file__).with_name("recipes.yaml")


def sst_product(
    atmosphere: str | os.PathLike[str] | None = None,
    *,
    product: str = "sst_source_c2l1",
    diagnostics: Iterable[str] = (),
    **options: Any,
) -> VirtualProduct:
    """SST on demand: ``sst_product("era5/").load(dc, lon=..., lat=..., time=...)``.

    ``product`` is any Level-1 product, and ``options`` are those of ``ClearWaterRadiance``.
    ``diagnostics`` are those of ``SurfaceTemperature``. The result is always lazy.
    """
    recipe = load_yaml(RECIPES.read_text())["products"]["sst"]["recipe"]
    recipe["diagnostics"] = tuple(diagnostics)
    lookup = recipe["input"]
    lookup["atmosphere"] = atmosphere
    lookup["input"] |= options
    any_band = options.get("bands", {}).get("qa_pixel", "qa_pixel")
    lookup["input"]["input"] |= {"product": product, "measurements": [any_band]}
    return construct(**recipe)
