"""Band terms with their response to errors in the profile: the model's Jacobians."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from odc_sst.physics.column import make_columns
from odc_sst.physics.terms import band_terms

# One standard deviation of a reanalysis profile's error.
WATER_ERROR = 0.10
TEMPERATURE_ERROR_K = 1.0
BAND_TERMS = (
    "transmittance",
    "upwelling",
    "downwelling",
    "transmittance_if_wetter",
    "upwelling_if_wetter",
    "transmittance_if_warmer",
    "upwelling_if_warmer",
)
SECANTS = np.array([1, 1.1, 1.25, 1.45, 1.7, 2, 2.4, 3])  # between which terms are near linear
COLUMN_TERMS = ("air_k", "water_kg_m2")


def perturbed_terms(
    pressure_hpa: ArrayLike, temperature_k: ArrayLike, specific_humidity: ArrayLike, **options: Any
) -> dict[str, np.ndarray]:
    """BAND_TERMS as (..., band); COLUMN_TERMS and ``out_of_range`` as (...).

    The arguments are those of ``band_terms``. ``air_k`` is the temperature of the lowest level.
    """
    columns, top_hpa = make_columns(pressure_hpa, temperature_k, specific_humidity, None, 400)
    temperature: np.ndarray = np.ma.filled(np.ma.asarray(temperature_k, float), np.nan)
    humidity: np.ndarray = np.ma.filled(np.ma.asarray(specific_humidity, float), np.nan)
    cases = {
        "": (temperature, humidity),
        "_if_wetter": (temperature, humidity * (1 + WATER_ERROR)),
        "_if_warmer": (temperature + TEMPERATURE_ERROR_K, humidity),
    }
    shape = np.broadcast_shapes(np.shape(pressure_hpa), temperature.shape, humidity.shape)
    stacked = (
        np.stack([np.broadcast_to(v, shape) for v in s]) for s in zip(*cases.values(), strict=True)
    )
    terms = band_terms(np.asarray(pressure_hpa), *stacked, **options)
    every = {
        f"{name}{case}": terms[name].values[i]
        for i, case in enumerate(cases)
        for name in BAND_TERMS[:3]
    }
    return {name: every[name] for name in BAND_TERMS} | {
        "air_k": columns.temperature_k[:, 0].reshape(top_hpa.shape),
        "water_kg_m2": columns.water_kg_m2.reshape(top_hpa.shape),
        "out_of_range": terms.out_of_range.values[0],
    }
