"""Polygons in the files of QuPath, GIS tools and ImageJ."""
