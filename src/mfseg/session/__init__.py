"""What the window shows, and every job that it starts. Nothing here imports Qt or napari."""
