"""Open an image file of any supported format, and settle what its axes mean."""

from __future__ import annotations

import os
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from mfseg._jit import Array
from mfseg.io.decoding import UnreadableFile, choose_series, reading, unzipped
from mfseg.io.formats.stores import open_store
from mfseg.io.formats.tiff.reader import open_tiff
from mfseg.io.limits import MAX_AXES, MAX_DECODED_VALUES, check_limit
from mfseg.io.names import IMAGE_SUFFIXES, MICROSCOPE_SUFFIXES, MRC_SUFFIXES, is_store, suffix_of
from mfseg.io.source import Source, axes_of
from mfseg.settings import MAX_STACK_PIXELS, MIN_COEFFICIENTS, Settings

_FEW_CHANNELS = 4
_JPEG_2000 = b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51"
_FORMATS = "PNG, JPEG, BMP, TIFF, DICOM, NPY or Zarr image, nor a NIfTI, MRC, NRRD or HDF5 file"


class UnknownAxes(UnreadableFile):
    """An axis could hold either channels or planes."""


def open_image(
    path: Path, channel_axis: int | None = None, stack: bool = False, series: int | None = None, marks: str = "auto"
) -> Source:
    """Read a file's header; pixels are read when asked for. `channel_axis` or `stack` overrule its axes."""
    source = open_raw(path, series)
    if marks == "keep":
        source = source.with_marks()
    shape = tuple(source.data.shape)
    axes = source.axes
    if source.coding.palette is not None and "C" not in axes and channel_axis in (-1, len(shape)):
        channel_axis = None  # the palette's colours, which come last
    if channel_axis is not None:
        axes = _place_channels(shape, axes, channel_axis)
    elif stack:
        axes = axes.replace("C", "Z").replace("?", "Z") if "Y" in axes else axes_of(shape, None)
    elif "?" in axes:
        axes = _guess_axes(path, shape, axes)
    if axes.find("C") != source.axes.find("C"):  # what was said of those channels no longer holds
        no_data = None if isinstance(source.coding.no_data, tuple) else source.coding.no_data
        source = replace(source, coding=replace(source.coding, alpha=(), no_data=no_data))
    return replace(source, axes=axes).checked(path.name).upright()


def read_image(
    path: str | PathLike[str],
    *,
    channel_axis: int | None = None,
    stack: bool = False,
    series: int | None = None,
    marks: str = "auto",
) -> Array:
    """Read a whole image file, or a folder of DICOM slices.

    Parameters
    ----------
    path : str or path-like
        The file, Zarr store or folder.
    channel_axis : int, optional
        The axis that holds channels, where the file does not say.
    stack : bool
        Take the extra axes for planes, not channels.
    series : int, optional
        Which image to read, counting from 0, in a file that holds several.
    marks : {"auto", "keep"}
        Whether to mask a data bar that the microscope's tags declare, or to keep it.

    Returns
    -------
    numpy.ma.MaskedArray
        (H, W) for a grey image and (H, W, C) for colour or channels, after any stack axes. No-data is masked.

    Examples
    --------
    >>> import mfseg
    >>> mfseg.read_image("sample_data/two_classes.tif").ndim
    2
    """
    source = open_image(Path(path), channel_axis, stack, series, Settings(marks=marks).marks)
    advice = "It is too large to read whole; pass its path to mfseg.segment_tiled."
    check_limit(Path(path).name, source.data.shape, MAX_STACK_PIXELS, "values", advice)
    planes = read_planes(source)
    shape = [size for size in source.stack_shape if size > 1] + list(source.shape)
    return planes.reshape([*shape, -1] if planes.shape[-1] > 1 else shape)


def read_planes(source: Source) -> Array:
    """Read all of an image, as a (..., H, W, C) masked array."""
    source = source.loaded()
    planes = np.ma.stack([source.read(index) for index in source.indices()])
    return planes.reshape(*source.stack_shape, *planes.shape[1:])


def open_raw(path: Path, series: int | None = None) -> Source:
    """Open a file as it is stored and describes itself.

    Only the makers' formats and old MRC files go by their names.
    """
    if not path.exists():
        raise UnreadableFile(f"There is no file {path.name}.")
    with reading(path):
        source = _open_format(path, series)
    check_limit(path.name, [len(source.data.shape)], MAX_AXES, "axes")
    if not source.data.windowed:
        advice = "Save it as TIFF or Zarr, which can be read in tiles."
        check_limit(path.name, source.data.shape, MAX_DECODED_VALUES, "values to decode at once", advice)
    return source


def _open_format(path: Path, series: int | None) -> Source:
    if path.is_dir():
        from mfseg.io.formats.dicom_series import open_dicom_series

        return open_store(path, series) if is_store(path) else open_dicom_series(path, series)
    start = _read_start(path)
    if suffix_of(path) in MICROSCOPE_SUFFIXES:
        from mfseg.io.formats.microscopes import open_microscope_file

        return open_microscope_file(path, series)
    marked_dicom = start[128:132] == b"DICM"
    if not marked_dicom and start[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        return open_tiff(path, series)
    return _open_other(path, start, marked_dicom, series)


def _open_other(path: Path, start: bytes, marked_dicom: bool, series: int | None) -> Source:
    """Open any format but TIFF and Zarr. These readers are imported on use, so that a TIFF does not wait for them."""
    from mfseg.io.formats.bitmaps import open_bitmap
    from mfseg.io.formats.dicom import is_dicom, open_dicom
    from mfseg.io.formats.hdf5 import is_hdf5, open_hdf5
    from mfseg.io.formats.mrc import is_mrc, open_mrc
    from mfseg.io.formats.nifti import is_nifti, open_nifti
    from mfseg.io.formats.npy import open_npy
    from mfseg.io.formats.nrrd import is_nrrd, open_nrrd

    if is_hdf5(start):
        return open_hdf5(path, series)
    choose_series(path, [path.name], series)
    if marked_dicom:
        return open_dicom(path)
    if is_nrrd(start):
        return open_nrrd(path)
    if start.startswith(b"\x93NUMPY"):
        return open_npy(path)
    if start.startswith((b"\x89PNG", *_JPEG_2000)):
        return open_bitmap(path)
    with unzipped(path) as file:
        inner = file.read(1024)
    if is_nifti(inner):
        return open_nifti(path)
    if is_mrc(inner):
        return open_mrc(path)
    if start.startswith((b"\xff\xd8", b"BM")):
        return open_bitmap(path)
    if suffix_of(path) in MRC_SUFFIXES and len(inner) >= 1024:  # older files have no mark
        return open_mrc(path)
    if is_dicom(start):
        return open_dicom(path)
    what = f"is not a {_FORMATS}" if start else "is empty"
    raise UnreadableFile(f"{path.name} {what}.")


def _read_start(path: Path) -> bytes:
    if not path.is_file():  # a pipe would be waited on for ever
        raise UnreadableFile(f"{path.name} is not an ordinary file.")
    with path.open("rb") as file:
        return file.read(520)


def _place_channels(shape: tuple[int, ...], axes: str, channel_axis: int) -> str:
    """Return the axes with these channels.

    The file's own rows and columns stay, unless the user has just called one of them channels.
    """
    by_position = axes_of(shape, channel_axis)
    if "Y" not in axes or axes[channel_axis] in "YX":
        return by_position
    return "".join(
        "C" if new == "C" else old if old in "YX" else "Z" for old, new in zip(axes, by_position, strict=True)
    )


def _guess_axes(path: Path, shape: tuple[int, ...], axes: str) -> str:
    if "C" in axes:
        return axes.replace("?", "Z") if "Y" in axes else axes_of(shape, axes.index("C"))
    if len(shape) <= 2:
        return axes_of(shape, None)
    if shape[-1] < 2 * MIN_COEFFICIENTS:  # too narrow to be the side of an image
        return axes_of(shape, -1)
    few = [axis for axis, size in enumerate(shape[:-2]) if 1 < size <= _FEW_CHANNELS and axes[axis] == "?"]
    deep_last = 2 * shape[-1] < min(shape[-3:-1]) and axes[-3] == "?"
    if few or deep_last:
        axis = few[-1] if few else len(shape) - 1
        raise UnknownAxes(
            f"{path.name} has shape {shape} and does not say what its axes are. Give --channel-axis {axis} if "
            f"axis {axis} holds channels, or --stack if the file is a stack of planes."
        )
    return axes_of(shape, None)


def image_files(folder: Path, volumes: bool = False, allow_none: bool = False) -> list[Path]:
    """List the images directly inside a folder, in name order, without hidden files. `volumes` adds DICOM folders."""
    shown = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    files = [path for path in shown if _looks_like_image(path) or (volumes and holds_slices(path))]
    if not (files or allow_none):
        raise ValueError(f"{folder.resolve().name} holds no {_FORMATS}.")
    return files


def folder_contents(folder: Path, volumes: bool, recursive: bool, results: Path) -> tuple[list[Path], list[Path]]:
    """List the images of a run, and what it passes over. Hidden files and the folder for its `results` are neither."""
    images = []
    others = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.resolve() == results.resolve():
            continue
        if _looks_like_image(path) or (volumes and holds_slices(path)):
            images.append(path)
        elif recursive and path.is_dir() and not path.is_symlink() and os.access(path, os.R_OK | os.X_OK):
            inner, passed = folder_contents(path, volumes, recursive, results)
            images += inner
            others += passed
        else:
            others.append(path)
    return images, others


def _looks_like_image(path: Path) -> bool:
    from mfseg.io.formats.dicom import is_dicom

    try:
        if path.is_dir():
            return is_store(path)
        # Scanners often give DICOM files no extension, and list them in a DICOMDIR.
        return suffix_of(path) in IMAGE_SUFFIXES or (path.name.upper() != "DICOMDIR" and is_dicom(_read_start(path)))
    except (OSError, UnreadableFile):
        return suffix_of(path) in (*IMAGE_SUFFIXES, ".zarr")  # so that it gets an error of its own


def is_folder(path: Path, volumes: bool = False) -> bool:
    """Tell whether a path holds separate images. With `volumes`, a folder of DICOM slices is one image."""
    return path.is_dir() and not is_store(path) and not (volumes and holds_slices(path))


def holds_slices(path: Path) -> bool:
    """Tell whether a path is a folder of DICOM slices."""
    from mfseg.io.formats.dicom_series import is_dicom_series

    return is_dicom_series(path)
