"""The maps of a run for a GIS: GeoTIFF rasters and GeoJSON outlines."""
