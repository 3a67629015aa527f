"""The napari plugin: the only code that imports napari, Qt or magicgui."""
