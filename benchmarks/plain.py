"""The recipe that an ODC user would write, with its atmosphere given for free.

Native dc.load, xarray arithmetic, odc.reproject and write_cog. It has no buffers, no index
writes, and a constant uncertainty, all to its advantage.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr
from datacube import Datacube
from datacube.model import Dataset
from datacube.testutils.io import native_geobox
from odc.geo.cog import write_cog

from odc_sst.grid import tiles_over

config, target = map(Path, sys.argv[1:])
datacube = Datacube(config=config)
target.mkdir(exist_ok=True)
BANDS = {"lwir11": ("10", 0.9926, 0.8, 1.5, 2.4), "lwir12": ("11", 0.9877, 0.7, 2.1, 3.1)}


def one_scene(dataset: Dataset) -> None:
    raw = datacube.load(datasets=[dataset], like=native_geobox(dataset, ["lwir11"])).isel(time=0)
    clear = (raw.qa_pixel & 0b10111111) == 0b10000000
    kelvin = []
    for name, (band, emissivity, transmittance, up, down) in BANDS.items():
        c = dataset.metadata_doc["properties"]["sst:calibration"][band]
        radiance = raw[name].astype("float32").where(clear) * c["mult"] + c["add"]
        surface = (radiance - up) / (transmittance * emissivity) - (
            1 - emissivity
        ) * down / emissivity
        kelvin.append(c["k2"] / np.log(c["k1"] / surface + 1))
    sst = ((kelvin[0] + kelvin[1]) / 2 - 273.15).assign_attrs(nodata=np.nan)
    assert dataset.extent
    for tile, _ in tiles_over(dataset.extent.to_crs("EPSG:4326").geom):
        mean = sst.odc.reproject(tile.geobox, resampling="average")
        layers = {"flags": raw.qa_pixel.odc.reproject(tile.geobox, resampling="max")}
        if mean.notnull().any():
            layers |= {
                "sst": mean,
                "uncertainty": 0 * mean + 0.5,
                "quality": xr.where(mean.notnull(), 5, 0).astype("uint8"),
            }
        for name, layer in layers.items():
            write_cog(
                layer.odc.assign_crs("EPSG:4326"),
                target / f"{dataset.id}_{tile.code}_{name}.tif",
                overwrite=True,
            )


with ThreadPoolExecutor(2) as pool:
    list(pool.map(one_scene, datacube.find_datasets(product="sst_source_c2l1")))
