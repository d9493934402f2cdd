"""GHRSST files, composites and error statistics (Govekar 2024, sections 4.2 to 4.4 and 6)."""

from odc_sst.ghrsst.choosing import choose, super_collate
from odc_sst.ghrsst.merging import merge
from odc_sst.ghrsst.reading import read_ghrsst
from odc_sst.ghrsst.regridding import Grid, regrid
from odc_sst.ghrsst.sses import fit_sses
from odc_sst.ghrsst.writing import write_ghrsst

__all__ = [
    "Grid",
    "choose",
    "fit_sses",
    "merge",
    "read_ghrsst",
    "regrid",
    "super_collate",
    "write_ghrsst",
]
