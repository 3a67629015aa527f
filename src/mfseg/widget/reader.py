"""The readers that the plugin offers to napari. Each returns None for a file that is not ours.

They claim only labels and the formats that napari lacks: to claim every TIFF would make it ask which reader to use.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.io.images import is_folder, open_raw
from mfseg.io.masks.reading import open_mask
from mfseg.io.masks.stored import read_stored
from mfseg.io.names import MICROSCOPE_SUFFIXES, get_stem, get_suffix
from mfseg.widget.layers import world
from mfseg.widget.layers.files import LayerData, read_file, read_labels_record

Reader = Callable[[Any], list[LayerData]]

# Other programs' files end in these too. A damaged file with any other suffix is claimed, so that its error shows.
_SHARED_SUFFIXES = (".map", ".rec", ".st", ".ali", ".h5", ".hdf5", ".hdf", ".he5", ".ima", *MICROSCOPE_SUFFIXES)


def image_reader(path: str | list[str]) -> Reader | None:
    """Offer to read DICOM, the volume formats and the microscopes' own. napari passes `path` by that name."""
    try:
        file = _get_only_path(path)
        if is_folder(file, volumes=True):
            return None
        if get_suffix(file) in _SHARED_SUFFIXES:
            open_raw(file, series=0)
    except ValueError:
        return None
    return lambda _: [read_file(file)]


def labels_reader(path: str | list[str]) -> Reader | None:
    """Offer to read a file whose name ends in "labels", unless it is a picture."""
    try:
        file = _get_only_path(path)
        layer_data = read_file(file) if read_labels_record(file) else _read_mask(file)
    except ValueError:
        return None
    return lambda _: [layer_data]


def _get_only_path(paths: str | list[str]) -> Path:
    """Raise `ValueError` for a series of files, which is left to napari to stack."""
    (path,) = paths if isinstance(paths, list) else [paths]
    return Path(path)


def _read_mask(path: Path) -> LayerData:
    source = open_mask(path)
    stack_axes = [axis for axis, size in enumerate(source.stack_shape) if size > 1]
    placement = world.place_file(source.geometry.take([*stack_axes, -2, -1]))
    return np.array(read_stored(path).values), {"name": get_stem(path), **placement}, "labels"
