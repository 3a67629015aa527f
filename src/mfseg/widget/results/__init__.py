"""The pages of the wide dock under the canvas: tables and plots."""
