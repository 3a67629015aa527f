"""Classes that are found in the image, without scribbles."""
