"""The product definitions and metadata types, and keeping an index up to date with them."""

from functools import cache
from pathlib import Path
from typing import Any

import yaml
from datacube.index import Index
from datacube.utils import jsonify_document

SST_PRODUCTS = {"landsat-8": "sst_l8", "landsat-9": "sst_l9"}
OBSCURED_PRODUCT = "sst_obscured"
SENSOR_FAMILY = "ghrsst"
SOURCE_PRODUCTS = {(2, 1): "sst_source_c2l1", (1, 1): "sst_source_c1l1", (2, 2): "sst_source_c2l2"}
STATISTICS, CLIMATOLOGY, PROBABILITY = (
    "sst_statistics",
    "sst_climatology",
    "sst_anomaly_probability",
)
SUMMARY_PRODUCTS = (STATISTICS, CLIMATOLOGY, PROBABILITY)


def definition_files(folder: str) -> list[Path]:
    """From ``product_definitions`` or ``metadata_types``: in the wheel, or atop a checkout."""
    here = Path(__file__).parent
    return sorted(
        (here / folder if (here / folder).exists() else here.parents[1] / folder).glob("*.yaml")
    )


@cache
def definitions(folder: str) -> dict[str, dict[str, Any]]:
    documents = (load_yaml(path.read_text()) for path in definition_files(folder))
    return {document["name"]: document for document in documents}


def product_definition(product: str, name: str | None = None) -> dict[str, Any]:
    """A shipped definition; with ``name``, that of a sister product, ``<product>_<name>``."""
    document = definitions("product_definitions")[product]
    full_name = f"{product}_{name}"
    return (
        document | {"name": full_name, "metadata": {"product": {"name": full_name}}}
        if name
        else document
    )


def sensor_product(name: str) -> dict[str, Any]:
    """Another sensor's SST has Landsat's measurements, so that every job takes it."""
    document = {k: v for k, v in product_definition("sst_l8").items() if k != "license"}
    return document | {
        "name": name,
        "description": "Sea surface temperature from GHRSST files, resampled to 0.001 degree",
        "metadata": {"product": {"name": name}},
    }


def load_yaml(text: str | bytes) -> Any:
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def register_definitions(index: Index) -> None:
    """Add what the index lacks, and bring in additions that this release made to the rest."""
    types = {known.name: known.definition for known in index.metadata_types.get_all()}
    for name, document in definitions("metadata_types").items():
        if name not in types:
            index.metadata_types.add(index.metadata_types.from_doc(document))
        elif _search_fields(document) - _search_fields(types[name]):
            index.metadata_types.update_document(document, allow_unsafe_updates=True)
    for document in definitions("product_definitions").values():
        register_product(index, document)


def register_product(index: Index, document: dict[str, Any]) -> None:
    known = index.products.get_by_name(document["name"])
    if known is None:
        index.products.add_document(jsonify_document(document))
    elif _flag_names(document) - _flag_names(known.definition):
        index.products.update_document(jsonify_document(document), allow_unsafe_updates=True)


def _search_fields(metadata_type: Any) -> set[str]:
    return set(metadata_type["dataset"]["search_fields"])


def _flag_names(product: Any) -> set[str]:
    return {flag for band in product["measurements"] for flag in band.get("flags_definition", ())}
