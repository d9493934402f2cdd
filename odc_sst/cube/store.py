"""Datasets as files: COGs, their checksums and, last of all, the eo3 document.

A folder counts as a dataset only once its document is there, and only then is it indexed.
"""

import hashlib
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile
from rasterio.windows import Window

from odc_sst.cube.documents import Document, as_gdal_path, dump
from odc_sst.errors import CubeError
from odc_sst.files import write_atomically
from odc_sst.grid import Tile

DOCUMENT_SUFFIX = ".odc-metadata.yaml"
CHECKSUMS = "checksums.sha256"
SUPERSEDED = "superseded"  # marks an archived dataset's folder, for whoever rebuilds an index


class Stored(NamedTuple):
    document: Document
    location: str


@dataclass(frozen=True)
class Store:
    root: Path

    def write(
        self, document: Document, layers: Mapping[str, np.ndarray], definition: Document
    ) -> Stored:
        """Write the layers that the product ``definition`` lists."""
        tile = Tile.from_code(document["properties"]["odc:region_code"])
        files = {
            f"{band['name']}.tif": encode_cog(layers[band["name"]], tile, band, document)
            for band in definition["measurements"]
        }
        sums = "".join(
            f"{hashlib.sha256(data).hexdigest()}  {name}\n" for name, data in files.items()
        )
        document = document | {
            "measurements": {name.removesuffix(".tif"): {"path": name} for name in files},
            "accessories": {"checksum:sha256": {"path": CHECKSUMS}},
        }
        name = document["label"] + DOCUMENT_SUFFIX
        files |= {CHECKSUMS: sums.encode(), name: dump(document).encode()}

        folder = (
            self.root / definition["name"] / tile.code / f"{document['label']}_{document['id'][:8]}"
        )
        shutil.rmtree(folder, ignore_errors=True)  # whatever an interrupted run left
        try:
            for file, content in files.items():
                write_atomically(folder / file, content)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        return Stored(document, (folder / name).as_uri())


def mark_superseded(location: str) -> None:
    folder = Path(as_gdal_path(location)).parent
    if folder.exists():
        write_atomically(
            folder / SUPERSEDED, "A newer dataset replaces this one; it may be deleted.\n"
        )


def read_layer(
    location: str, layer: str, window: Window | None = None, out: np.ndarray | None = None
) -> np.ndarray:
    """One measurement of the dataset whose document is at ``location``."""
    path = as_gdal_path(f"{location.rpartition('/')[0]}/{layer}.tif")
    try:
        with (
            rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"),
            rasterio.open(path, driver="GTiff") as cog,
        ):
            return cog.read(1, window=window, out=out)
    except RasterioError as error:
        raise CubeError(
            f"{path} is missing or damaged ({error.__cause__ or error}). "
            "Run `odc-sst status --verify --repair`, then the job that made it."
        ) from None


def encode_cog(values: np.ndarray, tile: Tile, band: Document, document: Document) -> bytes:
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
            transform=tile.transform,
            compress="deflate",
            level=4,
            predictor="floating_point" if continuous else "no",
            blocksize=384,
            overview_resampling="average" if continuous else "nearest",
        ) as cog:
            cog.write(values.astype(band["dtype"], copy=False), 1)
            cog.set_band_description(1, band["name"])
            cog.set_band_unit(1, band["units"])
            cog.update_tags(
                ODC_SST_FORMAT_VERSION=document["properties"]["sst:format_version"],
                SIMULATED=document["properties"]["sst:simulated"],
            )
        return memory.read()
