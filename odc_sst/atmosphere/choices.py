"""Turn what the user gave as ``--atmosphere`` into a source."""

import logging
from pathlib import Path

from odc_sst.atmosphere.reanalysis import Reanalysis
from odc_sst.atmosphere.sources import Source
from odc_sst.atmosphere.standard import STANDARD, StandardAtmosphere
from odc_sst.errors import UsageError

log = logging.getLogger(__name__)

_CHOICES = """Choose one:
  --atmosphere PATH       CAMS EAC4 or ERA5: a NetCDF file, a zip, or a folder of them
  --atmosphere standard   the AFGL atmosphere for the latitude and season; can be 2 K wrong or more
or set `atmosphere` under [run] in odc-sst.toml."""


def open_atmosphere(atmosphere: str | None, cache_folder: Path) -> Source:
    if not atmosphere:
        raise UsageError(f"No atmosphere was given. {_CHOICES}")
    if atmosphere == STANDARD:
        log.warning(
            "Using the AFGL standard atmosphere, not the day's weather. SST can be wrong by "
            "2 K or more, and its quality level is lowered to 2."
        )
        return StandardAtmosphere()
    path = Path(atmosphere).expanduser()
    if not path.exists():
        raise UsageError(f"The atmosphere {atmosphere} does not exist. {_CHOICES}")
    return Reanalysis(path, cache_folder / "unzipped")
