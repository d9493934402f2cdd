name: sst_source_c1l1
description: >-
  Landsat 8 Collection 1 Level-1 thermal bands (USGS), indexed where they lie.
  qa_pixel is the BQA band.
license: CC-BY-4.0
metadata_type: eo3_sst
metadata:
  product:
    name: sst_source_c1l1
measurements:
  - {name: lwir11, aliases: [B10], dtype: uint16, nodata: 0, units: "1"}
  - {name: lwir12, aliases: [B11], dtype: uint16, nodata: 0, units: "1"}
  - name: qa_pixel
    dtype: uint16
    nodata: 1
    units: "1"
    flags_definition:
      nodata:
        bits: 0
        description: Fill
        values: {0: false, 1: true}
      cloud:
        bits: 4
        description: Cloud
        values: {0: false, 1: true}
      cloud_shadow_confidence:
        bits: [7, 8]
        description: Confidence of cloud shadow
        values: {0: none, 1: low, 2: medium, 3: high}
      snow_confidence:
        bits: [9, 10]
        description: Confidence of snow
        values: {0: none, 1: low, 2: medium, 3: high}
      cirrus_confidence:
        bits: [11, 12]
        description: Confidence of cirrus
        values: {0: none, 1: low, 2: medium, 3: high}
