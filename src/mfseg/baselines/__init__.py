"""The methods that we compare with, and synthetic scenes."""
