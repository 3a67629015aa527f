"""Scores, scenes with a known answer, and rival methods."""
