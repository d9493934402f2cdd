"""Cloud-optimised GeoTIFFs, encoded in memory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from affine import Affine
from rasterio.io import MemoryFile


def encode_cog(
    values: np.ndarray, transform: Affine, band: Mapping[str, Any], tags: Mapping[str, Any]
) -> bytes:
    """``band`` is a measurement of a product definition."""
    continuous = band["dtype"].startswith("float")
    with MemoryFile() as memory:
        with memory.open(
            driver="COG",
            height=values.shape[0],
            width=values.shape[1],
            count=1,
            dtype=band["dtype"],
            nodata=float(band["nodata"]),
            crs="EPSG:4326",
            transform=transform,
            compress="deflate",
            level=4,
            predictor="floating_point" if continuous else "no",
            blocksize=384,
            overview_resampling="average" if continuous else "nearest",
        ) as cog:
            cog.write(values.astype(band["dtype"], copy=False), 1)
            cog.set_band_description(1, band["name"])
            cog.set_band_unit(1, band["units"])
            cog.update_tags(**tags)
        return memory.read()
