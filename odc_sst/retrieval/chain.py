"""The stages that follow ``observe``, shared by the batch job and the virtual product."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from odc_sst.atmosphere.field import BAND_TERMS
from odc_sst.atmosphere.nodes import Field
from odc_sst.errors import AtmosphereError
from odc_sst.flags import Flag, bits
from odc_sst.grid import Tile
from odc_sst.landsat.scene import Scene
from odc_sst.physics.planck import ZERO_CELSIUS_K
from odc_sst.physics.sensors import sensor_bands
from odc_sst.retrieval import single_channel
from odc_sst.retrieval.observation import Layers, clear_water
from odc_sst.retrieval.quality import LOW_TRANSMITTANCE, WARMEST_DEGC, coldest_degc, quality_level
from odc_sst.settings import Preset

# Raise this when a change alters the pixels, so that stored results are made again.
METHOD_VERSION = "1"
_DISAGREEMENT_SIGMAS = 4.0
_DISAGREEMENT_FLOOR_K = 1.0  # calibration and stray light, which the budget leaves out


@dataclass(frozen=True)
class Method:
    name: str = "single-channel"
    preset: Preset = "default"
    band: str = "mean"

    @property
    def paper(self) -> bool:
        return self.preset == "paper"

    @property
    def label(self) -> str:
        """Results with different labels are not comparable."""
        return self.name + f"-b{self.band}" * (self.band != "mean") + "-paper" * self.paper

    def for_scene(self, scene: Scene) -> "Method":
        """Level-2 scenes have band 10 only, and their results say so."""
        return replace(self, band="10") if scene.level == 2 else self

    def describe(self) -> dict[str, Any]:
        return {
            "method": self.name,
            "preset": self.preset,
            "band": self.band,
            "version": METHOD_VERSION,
        }


def with_atmosphere(observed: Layers, field: Field, tile: Tile, method: Method) -> Layers:
    """Add the atmosphere's terms and flags to what ``observe`` gave, if it holds clear water."""
    if isinstance(field, AtmosphereError):
        raise field
    clear = clear_water(observed)
    terms = field.on_pixels(tile, observed, nadir=method.paper)
    if (terms["flags"][clear] == Flag.NO_ATMOSPHERE).all():
        raise AtmosphereError(
            f"The atmosphere does not cover the place where tile {tile.code} ({tile.bounds}) has "
            "clear water. Add files a grid cell wider than the scene on every side."
        )
    return observed | terms | {"flags": observed["flags"] | terms["flags"] * clear}


def invert(layers: Layers, scene: Scene, tile: Tile, method: Method) -> Layers:
    """``sst`` (degC), ``sst_uncertainty``, ``quality_level`` and ``flags``."""
    valid = clear_water(layers) & (layers["flags"] & bits(Flag.NO_ATMOSPHERE) == 0)
    flags = layers["flags"][valid]
    estimates = []
    for band in scene.calibration if method.band == "mean" else [method.band]:
        terms = {term: layers[f"{term}_b{band}"][valid] for term in BAND_TERMS}
        flags[terms["transmittance"] < LOW_TRANSMITTANCE] |= bits(Flag.LOW_TRANSMITTANCE)
        estimates.append(
            single_channel.invert_band(
                sensor_bands(scene.platform)[band],
                layers[f"radiance_b{band}"][valid],
                terms,
                scene.calibration[band] if method.paper else None,
            )
        )
    standard = flags & bits(Flag.STANDARD_ATMOSPHERE) != 0
    factor = np.where(
        standard, np.float32(single_channel.STANDARD_ATMOSPHERE_FACTOR), np.float32(1)
    )
    estimate = single_channel.mean_of_bands(estimates)
    if len(estimates) == 2:
        flags[_disagree(estimates[0], estimates[1], factor)] |= bits(Flag.BANDS_DISAGREE)
    sst = estimate.temperature_k - ZERO_CELSIUS_K
    coldest = np.broadcast_to(coldest_degc(tile.pixel_centres()[0])[:, None], valid.shape)[valid]
    flags[~((sst >= coldest) & (sst <= WARMEST_DEGC))] |= bits(Flag.IMPLAUSIBLE)
    return _on_tile(layers["flags"], valid, flags, sst, estimate.uncertainty_k(factor))


def _disagree(
    first: single_channel.Estimate, second: single_channel.Estimate, factor: np.ndarray
) -> np.ndarray:
    """Bands further apart than their errors allow: thin cloud, dust, or a wrong profile."""
    gap = single_channel.Estimate(*(a - b for a, b in zip(first, second, strict=True)))
    spread_k = gap._replace(noise_k=np.hypot(first.noise_k, second.noise_k)).uncertainty_k(factor)
    allowed_k = np.maximum(_DISAGREEMENT_SIGMAS * spread_k, _DISAGREEMENT_FLOOR_K)
    return np.abs(gap.temperature_k) > allowed_k


def _on_tile(
    tile_flags: np.ndarray,
    valid: np.ndarray,
    flags: np.ndarray,
    sst_degc: np.ndarray,
    uncertainty_k: np.ndarray,
) -> Layers:
    """Spread the valid pixels' results over the tile."""
    plausible = flags & bits(Flag.IMPLAUSIBLE) == 0
    result = {"flags": tile_flags.copy()}
    result["flags"][valid] = flags
    # Rounding to a power of two, far below the noise, halves the files.
    for name, values, steps_per_k in (
        ("sst", sst_degc, 1024),
        ("sst_uncertainty", uncertainty_k, 256),
    ):
        result[name] = np.full(valid.shape, np.nan, np.float32)
        result[name][valid] = np.where(
            plausible, np.rint(values * steps_per_k) / steps_per_k, np.nan
        )
    return result | {"quality_level": quality_level(result["flags"], result["sst_uncertainty"])}
