"""TIFF in its many forms: plain, BigTIFF, ImageJ, OME and GeoTIFF."""
