"""Between napari's layers and arrays: reading them, making them, and keeping them in place."""
