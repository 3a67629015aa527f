"""Classes that are found in the image, with no strokes to teach them."""
