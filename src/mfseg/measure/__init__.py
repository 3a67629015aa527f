"""Measurements from labels and geometry alone."""
