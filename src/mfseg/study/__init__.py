"""A folder of images with its results, its review and its measurements."""
