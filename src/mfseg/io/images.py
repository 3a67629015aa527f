"""Open an image file of any supported format, settle the roles of its axes, and find the images in a folder."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from mfseg._jit import Array
from mfseg.io.axes import SHORTEST_SIDE, assign_roles
from mfseg.io.decoding import UnreadableFile, choose_series, explain_read_errors, open_unzipped
from mfseg.io.formats import bitmaps, dicom, dicom_series, hdf5, microscopes, mrc, nifti, npy, nrrd, stores
from mfseg.io.formats.tiff.reader import open_tiff
from mfseg.io.limits import MAX_AXES, MAX_DECODED_VALUES, check_limit
from mfseg.io.names import IMAGE_SUFFIXES, MICROSCOPE_SUFFIXES, MRC_SUFFIXES, get_suffix, is_store
from mfseg.io.source import Source, squeeze_shape
from mfseg.settings import MAX_STACK_PIXELS, Settings

_MOST_LIKELY_CHANNELS = 4  # An unnamed leading axis of up to this length could as well be channels as planes.
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_JPEG_2000_SIGNATURES = (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51")
_JPEG_AND_BMP_SIGNATURES = (b"\xff\xd8", b"BM")
_FORMAT_NAMES = "PNG, JPEG, BMP, TIFF, DICOM, NPY or Zarr image, nor a NIfTI, MRC, NRRD, HDF5, CZI, LIF or ND2 file"


class UnknownAxes(UnreadableFile):
    """An axis could hold either channels or planes."""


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
    path = Path(path)
    Settings(marks=marks)  # This refuses an unknown value.
    source = open_image(path, channel_axis, stack, series, marks)
    advice = "It is too large to read whole; pass its path to mfseg.segment_tiled."
    check_limit(path.name, source.data.shape, MAX_STACK_PIXELS, "values", advice)
    planes = read_planes(source)
    return planes.reshape(*squeeze_shape(source.stack_shape), *source.shape, *squeeze_shape(planes.shape[-1:]))


def read_planes(source: Source) -> Array:
    """Read all of an image, as a (..., H, W, C) masked array."""
    source = source.loaded()
    planes = np.ma.stack([source.read(index) for index in source.indices()])
    return planes.reshape(*source.stack_shape, *planes.shape[1:])


def open_image(
    path: Path, channel_axis: int | None = None, stack: bool = False, series: int | None = None, marks: str = "auto"
) -> Source:
    """Open an image, with a role for every axis and turned upright. No pixels are read yet.

    The arguments are those of `read_image`. `channel_axis` and `stack` overrule what the file says of its axes.
    """
    source = open_raw(path, series)
    if marks == "keep":
        source = source.keep_data_bar()
    shape = tuple(source.data.shape)
    roles = source.axes
    if source.coding.palette is not None and "C" not in roles and channel_axis in (-1, len(shape)):
        channel_axis = None  # The user means the palette's colours, which come last anyway.

    if channel_axis is not None:
        roles = _place_channels(shape, roles, channel_axis)
    elif stack and "Y" in roles:
        roles = roles.replace("C", "Z").replace("?", "Z")
    elif stack:
        roles = assign_roles(shape, None)
    elif "?" in roles:
        roles = _guess_roles(path, shape, roles)

    coding = source.coding
    if roles.find("C") != source.axes.find("C"):  # What the file says of its own channels no longer holds.
        coding = replace(coding, alpha=())
        if isinstance(coding.no_data, tuple):
            coding = replace(coding, no_data=None)
    return replace(source, axes=roles, coding=coding).checked(path.name).turn_upright()


def _place_channels(shape: tuple[int, ...], roles: str, channel_axis: int) -> str:
    """Return the roles with channels on this axis. The file's rows and columns stay, unless it is one of them."""
    roles_by_position = assign_roles(shape, channel_axis)
    if "Y" not in roles or roles[channel_axis] in "YX":
        return roles_by_position
    new_roles = [role if role in "YX" else "Z" for role in roles]
    new_roles[channel_axis] = "C"
    return "".join(new_roles)


def _guess_roles(path: Path, shape: tuple[int, ...], roles: str) -> str:
    """Settle the unnamed axes by their lengths. Raise `UnknownAxes` if one could be channels or planes."""
    if "C" in roles and "Y" in roles:
        return roles.replace("?", "Z")
    if "C" in roles:
        return assign_roles(shape, roles.index("C"))
    if len(shape) <= 2:
        return assign_roles(shape, None)
    if shape[-1] < SHORTEST_SIDE:
        return assign_roles(shape, -1)

    doubtful_axes = [
        axis for axis, size in enumerate(shape[:-2]) if roles[axis] == "?" and 1 < size <= _MOST_LIKELY_CHANNELS
    ]
    if not doubtful_axes and roles[-3] == "?" and 2 * shape[-1] < min(shape[-3:-1]):  # It may be many bands, last.
        doubtful_axes = [len(shape) - 1]
    if doubtful_axes:
        axis = doubtful_axes[-1]
        raise UnknownAxes(
            f"{path.name} has shape {shape} and does not say what its axes are. Give --channel-axis {axis} if "
            f"axis {axis} holds channels, or --stack if the file is a stack of planes."
        )
    return assign_roles(shape, None)


def open_raw(path: Path, series: int | None = None) -> Source:
    """Open an image as it is stored and as it describes itself. Some of its axes may have the role "?"."""
    if not path.exists():
        raise UnreadableFile(f"There is no file {path.name}.")
    with explain_read_errors(path):
        source = _open_by_format(path, series)
    check_limit(path.name, [len(source.data.shape)], MAX_AXES, "axes")
    if not source.data.windowed:
        advice = "Save it as TIFF or Zarr, which can be read in tiles."
        check_limit(path.name, source.data.shape, MAX_DECODED_VALUES, "values to decode at once", advice)
    return source


def _open_by_format(path: Path, series: int | None) -> Source:
    """Choose the reader by the file's first bytes. Only the makers' formats and old MRC files go by their names."""
    if is_store(path):
        return stores.open_store(path, series)
    if path.is_dir():
        return dicom_series.open_dicom_series(path, series)
    start = _read_start(path)
    if get_suffix(path) in MICROSCOPE_SUFFIXES:
        return microscopes.open_microscope_file(path, series)
    if start.startswith(_TIFF_SIGNATURES) and not dicom.has_dicom_preamble(start):  # A preamble may imitate a TIFF.
        return open_tiff(path, series)
    if hdf5.is_hdf5(start):
        return hdf5.open_hdf5(path, series)
    choose_series(path, [path.name], series)  # The other formats hold one image.
    return _find_reader(path, start)(path)


def _find_reader(path: Path, start: bytes) -> Callable[[Path], Source]:
    """Return the reader of a format that holds one image. The surest signatures are tried first."""
    if dicom.has_dicom_preamble(start):
        return dicom.open_dicom
    if nrrd.is_nrrd(start):
        return nrrd.open_nrrd
    if start.startswith(np.lib.format.MAGIC_PREFIX):
        return npy.open_npy
    if start.startswith((bitmaps.PNG_SIGNATURE, *_JPEG_2000_SIGNATURES)):
        return bitmaps.open_bitmap
    with open_unzipped(path) as file:
        unzipped_start = file.read(mrc.HEADER_BYTES)
    if nifti.is_nifti(unzipped_start):
        return nifti.open_nifti
    if mrc.is_mrc(unzipped_start):
        return mrc.open_mrc
    if start.startswith(_JPEG_AND_BMP_SIGNATURES):
        return bitmaps.open_bitmap
    if get_suffix(path) in MRC_SUFFIXES and len(unzipped_start) == mrc.HEADER_BYTES:  # Old files have no signature.
        return mrc.open_mrc
    if dicom.is_dicom(start):
        return dicom.open_dicom
    if not start:
        raise UnreadableFile(f"{path.name} is empty.")
    raise UnreadableFile(f"{path.name} is not a {_FORMAT_NAMES}. Export it as TIFF.")


def _read_start(path: Path) -> bytes:
    """Return enough of a file's first bytes to hold any signature that lies before compression."""
    if not path.is_file():  # A pipe would be waited on for ever.
        raise UnreadableFile(f"{path.name} is not an ordinary file.")
    with path.open("rb") as file:
        return file.read(520)


def is_folder(path: Path, volumes: bool = False) -> bool:
    """Tell whether a path holds separate images. With `volumes`, a folder of DICOM slices is one image."""
    return path.is_dir() and not _is_image(path, volumes)


def list_images(folder: Path, volumes: bool = False, allow_none: bool = False) -> list[Path]:
    """List the images directly inside a folder, in name order. With `volumes`, folders of DICOM slices count."""
    images = [path for path in _list_visible(folder) if _is_image(path, volumes)]
    if not images and not allow_none:
        raise ValueError(f"{folder.resolve().name} holds no {_FORMAT_NAMES}.")
    return images


def scan_folder(folder: Path, volumes: bool, recursive: bool, results: Path) -> tuple[list[Path], list[Path]]:
    """Return the images of a run, and the paths that it passes over. Hidden files and its `results` are in neither."""
    images = []
    passed_over = []
    for path in _list_visible(folder):
        if path.resolve() == results.resolve():
            continue
        if _is_image(path, volumes):
            images.append(path)
        elif recursive and path.is_dir() and not path.is_symlink() and os.access(path, os.R_OK | os.X_OK):
            inner_images, inner_passed_over = scan_folder(path, volumes, recursive, results)
            images += inner_images
            passed_over += inner_passed_over
        else:
            passed_over.append(path)
    return images, passed_over


def _list_visible(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def _is_image(path: Path, volumes: bool) -> bool:
    """Tell whether a member of a folder counts as an image. Files go by their names, unless they are DICOM."""
    try:
        if path.is_dir():
            return is_store(path) or (volumes and dicom_series.is_dicom_series(path))
        if get_suffix(path) in IMAGE_SUFFIXES:
            return True
        # Scanners often give DICOM files no extension, and list them in a DICOMDIR.
        return path.name.upper() != "DICOMDIR" and dicom.is_dicom(_read_start(path))
    except (OSError, UnreadableFile):
        return get_suffix(path) in (*IMAGE_SUFFIXES, ".zarr")  # It will then get an error of its own.
