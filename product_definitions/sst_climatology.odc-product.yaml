name: sst_climatology
description: >-
  The seasonal baseline, amplitude * cos(2 pi day / 365 + phase) + offset, by tile and period.
  Further harmonics and the trend are zero unless they were fitted.
license: CC-BY-4.0
metadata_type: eo3_sst
metadata:
  product:
    name: sst_climatology
load:
  crs: EPSG:4326
  resolution: {longitude: 0.001, latitude: -0.001}
  align: {longitude: 0, latitude: 0}
measurements:
  - {name: amplitude, dtype: float32, nodata: .nan, units: K}
  - {name: phase, dtype: float32, nodata: .nan, units: radian}
  - {name: offset, dtype: float32, nodata: .nan, units: degC}
  - {name: amplitude_2, dtype: float32, nodata: .nan, units: K}
  - {name: phase_2, dtype: float32, nodata: .nan, units: radian}
  - {name: amplitude_3, dtype: float32, nodata: .nan, units: K}
  - {name: phase_3, dtype: float32, nodata: .nan, units: radian}
  - {name: trend, dtype: float32, nodata: .nan, units: K/(10 year)}
  - {name: trend_epoch, dtype: float32, nodata: .nan, units: year}
  - {name: residual_rms, dtype: float32, nodata: .nan, units: K}
  - {name: standard_error, dtype: float32, nodata: .nan, units: K}
  - {name: count, dtype: uint32, nodata: 0, units: "1"}
  - name: fit_flags
    dtype: uint8
    nodata: 0
    units: "1"
    flags_definition:
      fitted:
        bits: 0
        description: The pixel has a baseline
        values: {0: false, 1: true}
      too_few_observations:
        bits: 1
        description: Too few observations to fit
        values: {0: false, 1: true}
      season_unobserved:
        bits: 2
        description: Too long a part of the year is unobserved
        values: {0: false, 1: true}
      undetermined:
        bits: 3
        description: The dates cannot separate the terms
        values: {0: false, 1: true}
