"""Read label images and outlines from other tools, as truths, regions and scribbles.

A mask goes through three steps. `reading` turns its pixels into whole numbers, after `alignment` has laid it over its
image. `stored` notes what the file says of each number. `meaning` then decides, once for a whole set of masks, which
numbers are which class.
"""
