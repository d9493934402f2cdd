"""The stages that follow ``observe``, shared by the batch job and the virtual product."""

from datetime import datetime

import numpy as np

from odc_sst.atmosphere.nodes import Field
from odc_sst.errors import AtmosphereError, MissingInputError
from odc_sst.flags import Flag, bits
from odc_sst.grid import Tile
from odc_sst.landsat.scene import Scene
from odc_sst.methods.interface import Layers, Observed
from odc_sst.methods.method import Method
from odc_sst.physics.sun import sun_position_deg
from odc_sst.retrieval.averaging import BLOCK
from odc_sst.retrieval.observation import clear_water
from odc_sst.retrieval.priors import Prior


def for_scene(method: Method, scene: Scene) -> Method:
    """Level-2 scenes have band 10 only, and their results say so."""
    return method.with_band_10_only() if scene.level == 2 else method


def with_margin(tile: Tile, method: Method) -> Tile:
    """The tile and as much around it as the method's windows see, so that tiles have no seam."""
    return tile.padded(-(-method.reach_pixels // BLOCK) * BLOCK)


def with_atmosphere(observed: Layers, field: Field, tile: Tile, method: Method) -> Layers:
    """Add the atmosphere's terms and flags to what ``observe`` gave, if it holds clear water."""
    if isinstance(field, AtmosphereError):
        raise field
    if field is None:
        return observed
    clear = clear_water(observed)
    terms = field.on_pixels(tile, observed, nadir=method.paper)
    if (terms["flags"][clear] == Flag.NO_ATMOSPHERE).all():
        raise AtmosphereError(
            f"The atmosphere does not cover the place where tile {tile.code} ({tile.bounds}) has "
            "clear water. Add files a grid cell wider than the scene on every side."
        )
    return observed | terms | {"flags": observed["flags"] | terms["flags"] * clear}


def invert(
    layers: Layers, scene: Scene, tile: Tile, time: datetime, method: Method, prior: Prior
) -> Layers:
    """``sst`` (degC), ``sst_uncertainty``, ``quality_level``, ``flags`` and diagnostics."""
    observed = as_observed(layers, scene, tile, time, prior, method.options.needs_sun)
    return method.solve(observed, tile.pixel_centres()[0][:, None])


def as_observed(
    layers: Layers, scene: Scene, tile: Tile, time: datetime, prior: Prior, sun: bool
) -> Observed:
    """A tile's layers as the methods take them."""
    if isinstance(prior, MissingInputError):
        raise prior
    valid = clear_water(layers) & (layers["flags"] & bits(Flag.NO_ATMOSPHERE) == 0)
    layers = layers | (prior.on_pixels(tile) if prior else {})
    if sun:
        latitude, longitude = (axis.astype(np.float32) for axis in tile.pixel_centres())
        elevation, azimuth = sun_position_deg(time, longitude, latitude[:, None])
        day = np.array(time.timetuple().tm_yday, np.float32)
        layers |= {"sun_zenith": 90 - elevation, "sun_azimuth": azimuth, "day_of_year": day}
    constants = {band: (c.k1, c.k2) for band, c in scene.calibration.items()}
    return Observed(scene.platform, layers, valid, constants)
