"""Read and write TIFF through tifffile, in its many forms: plain, BigTIFF, ImageJ, OME and GeoTIFF."""
