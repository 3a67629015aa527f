"""Checked and standardised images: their geometry, lattices, pyramids and edges."""
