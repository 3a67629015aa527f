"""DICOM, read as it should look: rescaled, bright where it is displayed bright, padding left out."""

from __future__ import annotations

import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import OTHER, PATIENT, TIME, Axis, Geometry, X, Y, Z
from mfseg.io.coding import Coding
from mfseg.io.decoding import LazyArray, UnreadableFile, reading
from mfseg.io.limits import MAX_PLANES, check_limit
from mfseg.io.source import Source, frame_layout, with_channels_last
from mfseg.notices import Notice

EVEN = 0.02
"""The share by which the step between slices may vary, since positions are rounded."""


def is_dicom(start: bytes) -> bool:
    """Tell DICOM by its preamble, or else by a first element from the groups with which a data set begins."""
    if start[128:132] == b"DICM" or start[:4] == b"DICM":
        return True
    if len(start) < 8:
        return False
    for order in "<>":
        group, element, length = struct.unpack(order + "HHI", start[:8])
        if group in (2, 8) and element < 0x100 and (length < 256 or (start[4:6].isalpha() and start[4:6].isupper())):
            return True
    return False


@contextmanager
def opened_dataset(path: Path, with_pixels: bool = False) -> Iterator[Any]:
    """Yield a file's data set. Its text may name a patient, so no error or warning quotes it while it is open."""
    import pydicom
    from pydicom import uid

    with reading(path, is_private=True), warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        start = file.read(132)
        file.seek(4 if start[:4] == b"DICM" != start[128:] else 0)
        dataset = pydicom.dcmread(file, force=True, stop_before_pixels=not with_pixels)
        if "TransferSyntaxUID" not in dataset.file_meta:
            implicit, little = dataset.original_encoding
            explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
            dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
        yield dataset


def open_dicom(path: Path) -> Source:
    """Open one file, whose frames may follow in depth or in time."""
    with opened_dataset(path) as header:
        return _describe(header, path)


def _describe(header: Any, path: Path) -> Source:
    if "Rows" not in header:
        raise UnreadableFile(f"{path.name} is a DICOM file without an image, or is truncated.")
    frames = int(header.get("NumberOfFrames") or 1)
    check_limit(path.name, [frames], MAX_PLANES, "frames")
    colour = is_colour(header)
    shape, axes = frame_layout(frames, header.Rows, header.Columns, 3 if colour else 1)
    geometry, notices = plane_geometry(header, frames)
    no_volume = ""
    if frames > 1:
        geometry = _add_frame_axis(header, frames, geometry)
        if geometry.axes[0].kind == OTHER and _read_positions(header, frames) is not None:
            no_volume = "its frames are unevenly spaced, out of order or missing"
    else:
        placed = _place_slice(header, geometry)
        if placed.crs == PATIENT:
            geometry = replace(geometry, header={"slice": placed})
    if colour:
        geometry = with_channels_last(geometry)
    data = LazyArray(path, shape, load_dicom, windowed=False, verbatim=False)
    coding = Coding() if colour else Coding(no_data=np.nan)  # what `load_dicom` makes of padding
    return Source(data, axes, coding, geometry, notices=notices, no_volume=no_volume)


def is_colour(header: Any) -> bool:
    return bool(header.get("SamplesPerPixel", 1) > 1 or header.get("PhotometricInterpretation") == "PALETTE COLOR")


def _find_group(dataset: Any, frame: int, name: str) -> Any:
    """Return where a frame's attributes are: its own functional group, the shared one, or else the data set."""
    own, shared = (dataset.get(f"{whose}FunctionalGroupsSequence") or [] for whose in ("PerFrame", "Shared"))
    for groups in ([own[frame]] if frame < len(own) else []) + [*shared]:
        if groups.get(name):
            return groups.get(name)[0]
    return dataset


def numbers(item: Any, name: str, count: int) -> Array | None:
    """Return an attribute as `count` finite numbers, or None if it is absent or anything else."""
    with suppress(TypeError, ValueError):
        values = np.array(item.get(name), float).ravel()
        if len(values) == count and np.isfinite(values).all():
            return values
    return None


def plane_geometry(header: Any, frames: int) -> tuple[Geometry, tuple[Notice, ...]]:
    """Return the geometry of one frame, from the first kind of pixel spacing that holds for all frames."""
    measures = [_find_group(header, frame, "PixelMeasuresSequence") for frame in range(frames)]
    notices: tuple[Notice, ...] = ()
    for name in ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing"):
        sizes: list[Any] = [numbers(item if name in item else header, name, 2) for item in measures]
        if all(size is None for size in sizes):
            continue
        if all(size is not None and (size > 0).all() for size in sizes) and np.allclose(sizes, sizes[0], 1e-4, 0):
            return Geometry((Y.measured(sizes[0][0], "mm"), X.measured(sizes[0][1], "mm"))), ()
        text = "The file's pixel spacing is zero or differs between frames, so areas are in pixels."
        notices = (Notice("spacing-invalid", text),)
    return Geometry(), notices


def in_patient(plane: Geometry, move: Array, cosines: Array | None, position: Array) -> Geometry:
    """Return the geometry of planes that begin at `position`, each a `move` beyond the last."""
    geometry = plane.after(Z.measured(np.linalg.norm(move), "mm"))
    size = plane.pixel_size
    if cosines is not None and size:
        matrix = np.eye(4)
        matrix[:3] = np.array([move, cosines[3:] * size[0], cosines[:3] * size[1], position]).T[::-1]
        with suppress(ValueError):
            return replace(geometry.with_affine(matrix), crs=PATIENT)
    return geometry


def _place_slice(header: Any, plane: Geometry) -> Geometry:
    """Return one slice's geometry as that of a volume of one plane, if it has a place."""
    cosines = numbers(_find_group(header, 0, "PlaneOrientationSequence"), "ImageOrientationPatient", 6)
    position = numbers(_find_group(header, 0, "PlanePositionSequence"), "ImagePositionPatient", 3)
    if cosines is None or position is None:
        return plane
    given = numbers(_find_group(header, 0, "PixelMeasuresSequence"), "SliceThickness", 1)
    thickness = given[0] if given is not None and given[0] > 0 else 1.0
    return in_patient(plane, np.cross(cosines[:3], cosines[3:]) * thickness, cosines, position)


def _read_positions(header: Any, frames: int) -> Array | None:
    positions: list[Any] = [
        numbers(_find_group(header, frame, "PlanePositionSequence"), "ImagePositionPatient", 3)
        for frame in range(frames)
    ]
    complete = "PerFrameFunctionalGroupsSequence" in header and all(position is not None for position in positions)
    return np.array(positions) if complete else None


def _add_frame_axis(header: Any, frames: int, plane: Geometry) -> Geometry:
    """Add the axis of the frames.

    It is depth if their positions are evenly spaced, and time if the file gives their rate.
    """
    cosines = numbers(_find_group(header, 0, "PlaneOrientationSequence"), "ImageOrientationPatient", 6)
    positions = _read_positions(header, frames)
    if positions is not None:
        moves = np.diff(positions, axis=0)
        move = moves.mean(axis=0)
        if not moves.any():
            return plane.after(_read_time_axis(header))
        if np.abs(moves - move).max() > EVEN * np.linalg.norm(move):
            return plane.after(Axis())
        return in_patient(plane, move, cosines, positions[0])
    time = _read_time_axis(header)
    if time.unit:
        return plane.after(time)
    measures = _find_group(header, 0, "PixelMeasuresSequence")
    for name in ("SpacingBetweenSlices", "SliceThickness"):
        step = numbers(measures, name, 1)
        if step is not None and step[0]:
            return plane.after(Z.measured(abs(step[0]), "mm"))
    return plane.after(time)


def _read_time_axis(header: Any) -> Axis:
    interval = numbers(header, "FrameTime", 1)
    if interval is not None:
        return Axis("t", TIME).measured(interval[0], "ms")
    return Axis("t", TIME) if "FrameTimeVector" in header else Axis()


def load_dicom(path: Path, key: Any) -> Array:
    with opened_dataset(path, with_pixels=True) as dataset:
        return _decode(dataset)[key]


def _decode(dataset: Any) -> Array:
    from pydicom.pixels import apply_color_lut, apply_modality_lut

    stored = dataset.pixel_array
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        return apply_color_lut(stored, dataset)[..., :3]
    if dataset.SamplesPerPixel > 1:
        return stored
    values = np.empty(stored.shape, np.float32)
    for frame, index in enumerate(np.ndindex(stored.shape[:-2])):
        values[index] = apply_modality_lut(
            stored[index], _find_group(dataset, frame, "PixelValueTransformationSequence")
        )
    if dataset.PhotometricInterpretation == "MONOCHROME1":
        values = 2 ** int(dataset.BitsStored) - 1 - values
    for prefix in ("", "Float", "DoubleFloat"):
        padding = dataset.get(f"{prefix}PixelPaddingValue")
        if padding is not None:
            limit = dataset.get(f"{prefix}PixelPaddingRangeLimit")
            low, high = sorted(_as_stored(bound, stored) for bound in (padding, padding if limit is None else limit))
            values[(low <= stored) & (stored <= high)] = np.nan
    return values


def _as_stored(value: Any, stored: Array) -> Any:
    """Return a padding value in the pixels' type.

    Scanners write a negative one as an unsigned number, and the reverse.
    """
    if isinstance(value, bytes):
        value = int.from_bytes(value, "little")
    return np.array(value).astype(stored.dtype).item() if stored.dtype in (np.int16, np.uint16) else value
