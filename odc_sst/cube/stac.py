"""Our datasets as a self-contained static STAC catalogue."""

import json
from datetime import datetime
from pathlib import Path

import pystac
from datacube.model import Dataset

from odc_sst.cube.store import read_beside
from odc_sst.grid import Tile


def write_catalogue(folder: Path, datasets: list[Dataset]) -> None:
    """One collection of whole tiles, with a copy of each COG.

    The fields of the projection and raster extensions are written, but the extensions are not
    declared: validating them would need their schemas from the network.
    """
    product = datasets[0].product
    items = [_item(dataset) for dataset in sorted(datasets, key=lambda d: d.metadata.label)]
    collection = pystac.Collection(
        product.name,
        product.definition["description"],
        pystac.Extent.from_items(items),
        license=product.license or "other",
    )
    collection.add_items(items)
    catalogue = pystac.Catalog("odc-sst", "Sea surface temperature from odc-sst")
    catalogue.add_child(collection)
    catalogue.normalize_and_save(str(folder), pystac.CatalogType.SELF_CONTAINED)
    for dataset in datasets:
        for name in product.measurements:
            copy = folder / product.name / dataset.metadata.label / f"{name}.tif"
            copy.write_bytes(read_beside(str(dataset.uri), copy.name))


def _item(dataset: Dataset) -> pystac.Item:
    tile, ours = Tile.from_code(dataset.metadata.region_code), dataset.metadata_doc["properties"]
    properties = {name: value for name, value in ours.items() if name.startswith(("sst:", "odc:"))}
    properties |= {
        "proj:code": "EPSG:4326",
        "proj:shape": tile.shape,
        "proj:transform": tile.transform[:6],
    }
    renamed = {
        "eo:platform": "platform",
        "eo:cloud_cover": "eo:cloud_cover",
        "dtr:start_datetime": "start_datetime",
        "dtr:end_datetime": "end_datetime",
    }
    properties |= {theirs: ours[name] for name, theirs in renamed.items() if name in ours}
    geometry, properties = json.loads(json.dumps([tile.bounds.shape.__geo_interface__, properties]))
    item = pystac.Item(
        dataset.metadata.label,
        geometry,
        list(tile.bounds),
        datetime.fromisoformat(ours["datetime"]),
        properties,
    )
    for name, band in dataset.product.measurements.items():
        nodata = "nan" if band.dtype.startswith("float") else int(band.nodata)
        about = {"raster:bands": [{"data_type": band.dtype, "nodata": nodata, "unit": band.units}]}
        asset = pystac.Asset(f"./{name}.tif", name, None, pystac.MediaType.COG, ["data"], about)
        item.add_asset(name, asset)
    return item
