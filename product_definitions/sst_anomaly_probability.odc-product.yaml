name: sst_anomaly_probability
description: >-
  The share of observations beyond a threshold from the baseline, by tile and period
license: CC-BY-4.0
metadata_type: eo3_sst
metadata:
  product:
    name: sst_anomaly_probability
load:
  crs: EPSG:4326
  resolution: {longitude: 0.001, latitude: -0.001}
  align: {longitude: 0, latitude: 0}
measurements:
  - {name: probability, dtype: float32, nodata: .nan, units: "1"}
  - {name: probability_above, dtype: float32, nodata: .nan, units: "1"}
  - {name: probability_below, dtype: float32, nodata: .nan, units: "1"}
  - {name: probability_ci_low, dtype: float32, nodata: .nan, units: "1"}
  - {name: probability_ci_high, dtype: float32, nodata: .nan, units: "1"}
  - {name: probability_warm, dtype: float32, nodata: .nan, units: "1"}
  - {name: probability_warm_above, dtype: float32, nodata: .nan, units: "1"}
  - {name: probability_warm_below, dtype: float32, nodata: .nan, units: "1"}
  - {name: probability_warm_ci_low, dtype: float32, nodata: .nan, units: "1"}
  - {name: probability_warm_ci_high, dtype: float32, nodata: .nan, units: "1"}
  - {name: probability_cool, dtype: float32, nodata: .nan, units: "1"}
  - {name: probability_cool_above, dtype: float32, nodata: .nan, units: "1"}
  - {name: probability_cool_below, dtype: float32, nodata: .nan, units: "1"}
  - {name: probability_cool_ci_low, dtype: float32, nodata: .nan, units: "1"}
  - {name: probability_cool_ci_high, dtype: float32, nodata: .nan, units: "1"}
  - {name: count, dtype: uint32, nodata: 0, units: "1"}
  - {name: count_warm, dtype: uint32, nodata: 0, units: "1"}
  - {name: count_cool, dtype: uint32, nodata: 0, units: "1"}
