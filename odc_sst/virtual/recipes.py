"""The shipped recipes, filled in from Python."""

import os
from pathlib import Path
from typing import Any

from datacube.virtual import construct
from datacube.virtual.impl import VirtualProduct

from odc_sst.cube.definitions import SOURCE_PRODUCTS, load_yaml

RECIPES = Path(__file__).with_name("recipes.yaml")


def sst_product(
    atmosphere: str | os.PathLike[str] | None = None, *, collection: int = 2, **options: Any
) -> VirtualProduct:
    """SST on demand: ``sst_product("era5/").load(dc, lon=..., lat=..., time=...)``.

    ``options`` are those of ``ClearWaterRadiance``. The result is always lazy.
    """
    recipe = load_yaml(RECIPES.read_text())["products"]["sst"]["recipe"]
    lookup = recipe["input"]
    lookup["atmosphere"] = atmosphere
    lookup["input"] |= options
    lookup["input"]["input"]["product"] = SOURCE_PRODUCTS[collection]
    return construct(**recipe)
