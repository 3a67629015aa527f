"""Classes that are learnt from scribbles."""
