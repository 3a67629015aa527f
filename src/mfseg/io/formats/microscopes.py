"""The makers' own formats (CZI, LIF, ND2 and others), through bioio and its plugins."""

from __future__ import annotations

from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import CHANNEL, TIME, Axis, Geometry, X, Y, Z
from mfseg.io.decoding import LazyArray, UnreadableFile, choose_series
from mfseg.io.names import MICROSCOPE_PLUGINS, suffix_of
from mfseg.io.source import Source, parts_of


def _opened(path: Path) -> Any:
    plugin = MICROSCOPE_PLUGINS[suffix_of(path)]
    try:
        from bioio import BioImage

        reader = import_module(plugin.replace("-", "_")).Reader
    except ImportError as error:
        raise UnreadableFile(f"{path.name} needs a reader that is not installed: pip install bioio {plugin}") from error
    return BioImage(path, reader=reader)


def open_microscope_file(path: Path, series: int | None) -> Source:
    """Each scene is a series. Axes of length 1 are dropped."""
    image = _opened(path)
    image.set_scene(scene := choose_series(path, image.scenes, series))
    sizes = image.physical_pixel_sizes
    known = {
        "T": Axis("t", TIME),
        "C": Axis("c", CHANNEL),
        "Z": Z.measured(abs(sizes.Z or 0), "µm"),
        "Y": Y.measured(sizes.Y, "µm"),
        "X": X.measured(sizes.X, "µm"),
        "S": Axis("s", CHANNEL),
    }
    kept = {
        letter: size for letter, size in zip(image.dims.order, image.shape, strict=True) if size > 1 or letter in "YX"
    }
    geometry = Geometry(tuple(known.get(letter, Axis()) for letter in kept))
    axes = parts_of(geometry)
    if "C" in kept and "S" in kept:  # as in a TIFF: colour images, one for each channel
        axes = axes.replace("C", "Z")[:-1] + "C"
    shape = tuple(kept.values())
    return Source(LazyArray(path, shape, partial(_load, scene, shape), verbatim=False), axes, data_geometry=geometry)


def _load(scene: int, shape: tuple[int, ...], path: Path, key: Any) -> Array:
    image = _opened(path)
    image.set_scene(scene)
    return np.asarray(image.dask_data.reshape(shape)[key].compute(scheduler="synchronous"))
