"""Read and write polygons in the files of QuPath, GIS tools, ImageJ and labelme. Start at `files`.

An outline's coordinates are (x, y) in pixels, with (0, 0) at the top left corner of the first pixel.
"""
