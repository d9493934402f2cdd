"""Band terms at a source's nodes: computed once per node and time, and cached."""

import io
import threading
import zipfile
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import product
from pathlib import Path

import numpy as np

from odc_sst.atmosphere.field import TERMS, VIEW_ZENITHS_DEG, NodeTerms, TermsField
from odc_sst.atmosphere.sources import Choice, Profiles, Step
from odc_sst.atmosphere.standard import STANDARD
from odc_sst.files import file_digest, value_digest, write_atomically
from odc_sst.grid import TILE_DEG, Tile
from odc_sst.physics.band_model import SHIPPED_MODEL
from odc_sst.physics.sensors import sensor_bands
from odc_sst.physics.terms import band_terms, co2_ppm_in

CACHE_VERSION = 1
PAPER_CO2_PPM = 349.0  # 0.053 % by mass

# One standard deviation of a reanalysis profile's error, for the uncertainty budget.
WATER_ERROR = 0.10
TEMPERATURE_ERROR_K = 1.0

# NetCDF's library is not thread-safe, and a second thread should find the first one's work.
_LOCK = threading.Lock()


def model_digest() -> str:
    return file_digest(SHIPPED_MODEL)[:12]


@dataclass(frozen=True)
class TermsCache:
    """A file for each analysis time and sensor, holding the nodes computed so far."""

    folder: Path
    paper: bool = False

    def field(self, choice: Choice, tile: Tile, sensor: str) -> TermsField:
        steps = choice.steps
        if self.paper:
            steps = (_for_whole_tile(max(steps, key=lambda step: step.weight), tile),)
        with _LOCK:
            terms = tuple(self._terms(step, sensor) for step in steps)
        return TermsField(terms, tuple(sensor_bands(sensor)), standard=choice.source == STANDARD)

    def _terms(self, step: Step, sensor: str) -> NodeTerms:
        key = value_digest([CACHE_VERSION, model_digest(), step.digest, sensor, self.paper])
        path = self.folder / "terms" / f"{step.time:%Y/%Y%m%dT%H%M}_{key[:20]}.npz"
        known = _load(path)
        wanted = list(product(step.latitudes.indices.tolist(), step.longitudes.indices.tolist()))
        if new := [i for i, node in enumerate(wanted) if node not in known]:
            profiles = step.read(step.latitudes, step.longitudes, self.paper)
            listed: list = [v if v is None else v.reshape(len(wanted), -1)[new] for v in profiles]
            computed = _compute(Profiles(*listed), sensor, step.time, self.paper)
            known |= {wanted[i]: values for i, values in zip(new, computed, strict=True)}
            _save(path, known)
        values = np.array([known[node] for node in wanted])
        shape = (len(step.latitudes.degrees), len(step.longitudes.degrees), *values.shape[1:])
        return NodeTerms(step.weight, step.latitudes, step.longitudes, values.reshape(shape))


def _for_whole_tile(step: Step, tile: Tile) -> Step:
    centre_longitude, centre_latitude = tile.x * TILE_DEG, tile.y * TILE_DEG
    return replace(
        step,
        weight=1.0,
        latitudes=step.latitudes.nearest(centre_latitude),
        longitudes=step.longitudes.nearest(centre_longitude),
    )


def _compute(profiles: Profiles, sensor: str, time: datetime, paper: bool) -> np.ndarray:
    """TERMS as (node, view angle, band, term)."""
    pressure, temperature, humidity, ozone = profiles
    # The profile as given, wetter, and warmer; then an axis for the view angle.
    warming = np.array([0, 0, TEMPERATURE_ERROR_K])[:, None, None, None]
    wetting = np.array([1, 1 + WATER_ERROR, 1])[:, None, None, None]
    terms = band_terms(
        pressure[:, None].repeat(len(VIEW_ZENITHS_DEG), axis=1),
        temperature[:, None] + warming,
        humidity[:, None] * wetting,
        sensor=sensor,
        ozone=None if ozone is None else ozone[:, None],
        co2_ppm=PAPER_CO2_PPM if paper else co2_ppm_in(time.year + 0.5),
        view_zenith_deg=VIEW_ZENITHS_DEG,
        planck_weighted=not paper,
    )
    transmittance, upwelling = terms.transmittance.values, terms.upwelling.values
    values = {
        "transmittance": transmittance[0],
        "upwelling": upwelling[0],
        "downwelling": terms.downwelling.values[0],
        "transmittance_if_wetter": transmittance[1],
        "upwelling_if_wetter": upwelling[1],
        "transmittance_if_warmer": transmittance[2],
        "upwelling_if_warmer": upwelling[2],
        "out_of_range": terms.out_of_range.values[0, ..., None],
    }
    return np.stack(np.broadcast_arrays(*(values[name] for name in TERMS)), -1).astype(np.float32)


def _load(path: Path) -> dict[tuple[int, int], np.ndarray]:
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return dict(zip(map(tuple, stored["nodes"].tolist()), stored["values"], strict=True))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, NotImplementedError):
        return {}  # absent, or failed the zip's checksum: compute again


def _save(path: Path, known: dict[tuple[int, int], np.ndarray]) -> None:
    content = io.BytesIO()
    np.savez(content, nodes=np.array(list(known)), values=np.array(list(known.values())))
    write_atomically(path, content.getvalue())
