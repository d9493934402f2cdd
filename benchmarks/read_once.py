"""Read the sst and flags COGs of every pass in a workspace, once, on one thread."""

import sys
from pathlib import Path

import rasterio

with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"):
    for folder in Path(sys.argv[1], "products", "sst_l8").glob("*/*"):
        for name in ("sst.tif", "flags.tif"):
            with rasterio.open(folder / name) as cog:
                cog.read(1)
