"""Reading images and masks; writing results, settings and fitted classes."""
