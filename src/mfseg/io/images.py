"""Open an image file of any supported format, and settle what its axes mean."""

from __future__ import annotations

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.compute import Array
from mfseg.io.decoding import LazyArray, UnreadableFile, reading
from mfseg.io.formats.bitmaps import open_bitmap
from mfseg.io.formats.dicom import open_dicom
from mfseg.io.formats.stores import is_store, open_store
from mfseg.io.formats.tiff import open_tiff
from mfseg.io.source import Source, axes_of
from mfseg.settings import MAX_STACK_PIXELS, MIN_COEFFICIENTS

_SUFFIXES = (".tif", ".tiff", ".btf", ".png", ".jpg", ".jpeg", ".bmp", ".dcm", ".dicom", ".npy")
_FEW_CHANNELS = 4


def open_image(path: Path, channel_axis: int | None = None, stack: bool = False) -> Source:
    """Read a file's header; pixels are read when asked for. `channel_axis` or `stack` overrule its axes."""
    source = open_raw(path, keep_indices=False)
    shape, axes = tuple(source.data.shape), source.axes
    if channel_axis is not None:
        settled = axes_of(shape, channel_axis)
        return replace(source, axes=settled, has_alpha=source.has_alpha and settled == axes)
    if stack:
        unnamed = "Y" not in axes
        return replace(
            source, axes=axes_of(shape, None) if unnamed else axes.replace("C", "Z").replace("?", "Z"), has_alpha=False
        )
    return replace(source, axes=_guess_axes(path, shape, axes)) if "?" in axes else source


def read_image(path: str | PathLike[str], *, channel_axis: int | None = None, stack: bool = False) -> Array:
    """Read a whole image file as a masked array, with its no-data and transparent pixels masked.

    The shape is (H, W) for a grey image and (H, W, C) for colour or bands, after any stack axes.
    `channel_axis` or `stack` say what a third axis of the file means, where the file does not.
    """
    source = open_image(Path(path), channel_axis, stack)
    if np.prod([*source.stack_shape, *source.shape], dtype=float) > MAX_STACK_PIXELS:
        raise ValueError(f"{Path(path).name} is too large to read whole. Pass its path to mfseg.segment_tiled.")
    source = source.loaded()
    planes = np.ma.stack([source.read(index) for index in source.indices()])
    shape = [size for size in source.stack_shape if size > 1] + list(source.shape)
    return planes.reshape(shape + [planes.shape[-1]] * (planes.shape[-1] > 1))


def open_raw(path: Path, keep_indices: bool) -> Source:
    """The file as it describes itself, recognised by content rather than by name."""
    if not path.exists():
        raise UnreadableFile(f"There is no file {path}.")
    with reading(path):
        if path.is_dir():
            if not is_store(path):
                raise UnreadableFile(f"{path} is a folder, not an image.")
            return open_store(path)
        with path.open("rb") as file:
            start = file.read(132)
        if start[128:] == b"DICM":
            return open_dicom(path)
        if start[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            return open_tiff(path, keep_indices)
        if start.startswith(b"\x93NUMPY"):
            shape = np.load(path, mmap_mode="r").shape
            return Source(LazyArray(path, shape, _load_npy), "?" * len(shape))
        if start.startswith((b"\x89PNG", b"\xff\xd8", b"BM")):
            return open_bitmap(path, keep_indices)
    what = "is not a PNG, JPEG, BMP, TIFF, DICOM, NPY or Zarr image" if start else "is empty"
    raise UnreadableFile(f"{path.name} {what}.")


def _load_npy(path: Path, key: Any) -> Array:
    return np.array(np.load(path, mmap_mode="r")[key])


def _guess_axes(path: Path, shape: tuple[int, ...], axes: str) -> str:
    if "C" in axes:
        return axes.replace("?", "Z")
    if len(shape) <= 2:
        return axes_of(shape, None)
    if shape[-1] < 2 * MIN_COEFFICIENTS:  # too narrow to be the side of an image
        return axes_of(shape, -1)
    few = [axis for axis, size in enumerate(shape[:-2]) if 1 < size <= _FEW_CHANNELS and axes[axis] == "?"]
    deep_last = 2 * shape[-1] < min(shape[-3:-1]) and axes[-3] == "?"
    if few or deep_last:
        axis = few[-1] if few else len(shape) - 1
        raise UnreadableFile(
            f"{path.name} has shape {shape} and does not say what its axes are. Give --channel-axis {axis} if "
            f"axis {axis} holds channels, or --stack if the file is a stack of planes."
        )
    return axes_of(shape, None)


def image_files(folder: Path) -> list[Path]:
    """The images directly inside a folder, in name order, without hidden files."""
    files = sorted(
        path
        for path in folder.iterdir()
        if not path.name.startswith(".") and (is_store(path) if path.is_dir() else _looks_like_image(path))
    )
    if not files:
        raise ValueError(f"{folder} holds no PNG, JPEG, BMP, TIFF, DICOM, NPY or Zarr image.")
    return files


def _looks_like_image(path: Path) -> bool:
    if path.suffix.lower() in _SUFFIXES:
        return True
    try:
        with path.open("rb") as file:  # scanners often give DICOM files no extension
            return file.read(132)[128:] == b"DICM"
    except OSError:
        return False


def is_folder(path: Path) -> bool:
    return path.is_dir() and not is_store(path)
