"""Landsat 8 and 9 Level-1 scenes: finding, describing and reading them."""
