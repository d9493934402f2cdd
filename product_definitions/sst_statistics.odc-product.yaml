name: sst_statistics
description: >-
  Mean, variability, monthly means and cloudiness of SST, by tile and period
license: CC-BY-4.0
metadata_type: eo3_sst
metadata:
  product:
    name: sst_statistics
load:
  crs: EPSG:4326
  resolution: {longitude: 0.001, latitude: -0.001}
  align: {longitude: 0, latitude: 0}
measurements:
  - {name: mean, dtype: float32, nodata: .nan, units: degC}
  - {name: standard_deviation, dtype: float32, nodata: .nan, units: K}
  - {name: coefficient_of_variation, dtype: float32, nodata: .nan, units: "1"}
  - {name: mean_jan, dtype: float32, nodata: .nan, units: degC}
  - {name: mean_feb, dtype: float32, nodata: .nan, units: degC}
  - {name: mean_mar, dtype: float32, nodata: .nan, units: degC}
  - {name: mean_apr, dtype: float32, nodata: .nan, units: degC}
  - {name: mean_may, dtype: float32, nodata: .nan, units: degC}
  - {name: mean_jun, dtype: float32, nodata: .nan, units: degC}
  - {name: mean_jul, dtype: float32, nodata: .nan, units: degC}
  - {name: mean_aug, dtype: float32, nodata: .nan, units: degC}
  - {name: mean_sep, dtype: float32, nodata: .nan, units: degC}
  - {name: mean_oct, dtype: float32, nodata: .nan, units: degC}
  - {name: mean_nov, dtype: float32, nodata: .nan, units: degC}
  - {name: mean_dec, dtype: float32, nodata: .nan, units: degC}
  - {name: clear_count, dtype: uint32, nodata: 0, units: "1"}
  - {name: total_count, dtype: uint32, nodata: 0, units: "1"}
  - {name: land_count, dtype: uint32, nodata: 0, units: "1"}
  - {name: cloud_fraction, dtype: float32, nodata: .nan, units: "1"}
