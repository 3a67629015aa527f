"""Polygons in the files of QuPath, GIS tools, ImageJ and labelme."""
