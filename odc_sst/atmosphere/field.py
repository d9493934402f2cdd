"""Band terms on a tile's pixels: bilinear in space, linear in time and in the view's secant."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odc_sst.atmosphere.sources import Nodes
from odc_sst.flags import Flag, bits
from odc_sst.grid import Tile, linear_weights

VIEW_ZENITHS_DEG = np.array([0.0, 15.0])  # Landsat sees to 8.6 degrees, and to 23 when rolled
BAND_TERMS = (
    "transmittance",
    "upwelling",
    "downwelling",
    "transmittance_if_wetter",
    "upwelling_if_wetter",
    "transmittance_if_warmer",
    "upwelling_if_warmer",
)
TERMS = (*BAND_TERMS, "out_of_range")


class NodeTerms(NamedTuple):
    """One analysis time."""

    weight: float
    latitudes: Nodes
    longitudes: Nodes
    values: np.ndarray  # (latitude, longitude, view angle, band, term)


@dataclass(frozen=True)
class TermsField:
    """The atmosphere of one tile and pass, in a few kilobytes. Its steps share their nodes."""

    steps: tuple[NodeTerms, ...]
    bands: tuple[str, ...]
    standard: bool

    def on_pixels(self, tile: Tile, view_zenith_deg: np.ndarray | None) -> dict[str, np.ndarray]:
        """Each of BAND_TERMS as ``<term>_b<band>``, and ``flags``. None views at nadir."""
        latitude, longitude = tile.pixel_centres()
        _, rows, columns, _ = self.steps[0]
        down = linear_weights(rows.degrees, latitude).astype(np.float32)
        across = linear_weights(columns.degrees, longitude).astype(np.float32).T
        at_time = np.sum([step.weight * step.values for step in self.steps], axis=0)
        nadir, slanted = at_time.transpose(2, 3, 4, 0, 1)
        slant = None if view_zenith_deg is None else _slant_share(view_zenith_deg)

        layers = {}
        for b, band in enumerate(self.bands):
            for t, term in enumerate(BAND_TERMS):
                values = layers[f"{term}_b{band}"] = down @ nadir[b, t] @ across
                if slant is not None:
                    values += slant * (down @ (slanted[b, t] - nadir[b, t]) @ across)

        covered = np.outer(_within(latitude, rows), _within(longitude, columns))
        # A node counts once it carries a tenth of a pixel's weight.
        doubtful = down @ nadir[0, TERMS.index("out_of_range")] @ across > 0.1
        flags = np.full(tile.shape, bits(Flag.STANDARD_ATMOSPHERE) * self.standard, np.uint32)
        flags[doubtful] |= bits(Flag.PROFILE_OUT_OF_RANGE)
        if not covered.all():
            flags[~covered] = Flag.NO_ATMOSPHERE
            for values in layers.values():
                values[~covered] = np.nan
        return layers | {"flags": flags}


def _slant_share(view_zenith_deg: np.ndarray) -> np.ndarray | None:
    zenith = np.nan_to_num(view_zenith_deg)
    if zenith.max() < 0.1:
        return None
    return (1 / np.cos(np.radians(zenith)) - 1) / float(
        1 / np.cos(np.radians(VIEW_ZENITHS_DEG[1])) - 1
    )


def _within(degrees: np.ndarray, nodes: Nodes) -> np.ndarray:
    low, high = nodes.reach
    return (degrees >= low) & (degrees <= high)
