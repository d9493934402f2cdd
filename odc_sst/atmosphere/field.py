"""Band terms on a tile's pixels: bilinear in space, linear in time and in the view's secant."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from odc_sst.atmosphere.sources import Nodes
from odc_sst.flags import Flag, bits
from odc_sst.grid import Tile, linear_weights
from odc_sst.physics.perturbations import BAND_TERMS, COLUMN_TERMS

VIEW_ZENITHS_DEG = np.array([0.0, 15.0])  # Landsat sees to 8.6 degrees, and to 23 when rolled
TERMS = (*BAND_TERMS, *COLUMN_TERMS, "out_of_range")


class NodeTerms(NamedTuple):
    """One analysis time."""

    weight: float
    latitudes: Nodes
    longitudes: Nodes
    values: np.ndarray  # (latitude, longitude, view angle, band, term)


@dataclass(frozen=True)
class TermsField:
    """The atmosphere of one tile and pass, in a few kilobytes."""

    steps: tuple[NodeTerms, ...]
    bands: tuple[str, ...]
    standard: bool

    def on_pixels(
        self, tile: Tile, observed: dict[str, np.ndarray], nadir: bool
    ) -> dict[str, np.ndarray]:
        """Each of BAND_TERMS as ``<term>_b<band>``, COLUMN_TERMS and ``flags``."""
        latitude, longitude = tile.pixel_centres()
        # With the steps' nodes on a diagonal, one product interpolates in space and time.
        down = np.hstack(
            [linear_weights(s.latitudes.degrees, latitude) for s in self.steps], dtype=np.float32
        )
        across = np.hstack(
            [linear_weights(s.longitudes.degrees, longitude) for s in self.steps], dtype=np.float32
        ).T
        overhead, slanted = block_diag(
            *(s.weight * s.values.transpose(2, 3, 4, 0, 1) for s in self.steps)
        )
        slant = None if nadir else _slant_share(observed["view_zenith"])

        layers = {term: down @ overhead[0, TERMS.index(term)] @ across for term in COLUMN_TERMS}
        for b, band in enumerate(self.bands):
            for t, term in enumerate(BAND_TERMS):
                values = layers[f"{term}_b{band}"] = down @ overhead[b, t] @ across
                if slant is not None:
                    values += slant * (down @ (slanted[b, t] - overhead[b, t]) @ across)

        covered = np.outer(
            _within(latitude, [step.latitudes for step in self.steps]),
            _within(longitude, [step.longitudes for step in self.steps]),
        )
        # A node counts once it carries a tenth of a pixel's weight.
        doubtful = down @ overhead[0, TERMS.index("out_of_range")] @ across > 0.1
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


def _within(degrees: np.ndarray, axes: list[Nodes]) -> np.ndarray:
    lows, highs = zip(*(nodes.reach for nodes in axes), strict=True)
    return (degrees >= max(lows)) & (degrees <= min(highs))
