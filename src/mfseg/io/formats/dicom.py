"""DICOM, read as it should look: rescaled, bright where it is displayed bright, padding left out."""

from __future__ import annotations

import struct
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.analysis.geometry import CHANNEL, PATIENT, SPACE, TIME, Axis, Geometry, X, Y
from mfseg.compute import Array
from mfseg.io.coding import Coding
from mfseg.io.decoding import LazyArray, UnreadableFile
from mfseg.io.limits import MAX_PLANES, check_limit
from mfseg.io.source import Source


def is_dicom(start: bytes) -> bool:
    """By the preamble, or else by a first element from the groups with which a data set begins."""
    if start[128:132] == b"DICM" or start[:4] == b"DICM":
        return True
    if len(start) < 8:
        return False
    for order in "<>":
        group, element, length = struct.unpack(order + "HHI", start[:8])
        if group in (2, 8) and element < 0x100 and (length < 256 or (start[4:6].isalpha() and start[4:6].isupper())):
            return True
    return False


def _read(path: Path, **options: Any) -> Any:
    import pydicom
    from pydicom import uid

    with path.open("rb") as file:
        start = file.read(132)
        file.seek(4 if start[:4] == b"DICM" != start[128:] else 0)
        dataset = pydicom.dcmread(file, force=True, **options)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    return dataset


def open_dicom(path: Path) -> Source:
    header = _read(path, stop_before_pixels=True)
    if "Rows" not in header:
        raise UnreadableFile(f"{path.name} is a DICOM file without an image, or is truncated.")
    frames = int(header.get("NumberOfFrames") or 1)
    check_limit(path.name, [frames], MAX_PLANES, "frames")
    colour = header.get("SamplesPerPixel", 1) > 1 or header.get("PhotometricInterpretation") == "PALETTE COLOR"
    shape = (frames,) * (frames > 1) + (header.Rows, header.Columns) + (3,) * colour
    geometry, notes = _plane(header, frames)
    if frames > 1:
        geometry = _with_frames(header, frames, geometry)
    if colour:
        geometry = geometry.after(Axis("c", CHANNEL)).take([*range(1, len(shape)), 0])
    data = LazyArray(path, shape, _load, windowed=False, verbatim=False)
    coding = Coding() if colour else Coding(no_data=np.nan)  # what `_load` makes of padding
    return Source(data, "Z" * (frames > 1) + "YX" + "C" * colour, coding, geometry, notes=notes)


def _group(dataset: Any, frame: int, name: str) -> Any:
    """Where a frame's attributes are: its own functional group, the shared one, or else the data set."""
    own, shared = (dataset.get(f"{whose}FunctionalGroupsSequence") or [] for whose in ("PerFrame", "Shared"))
    for groups in ([own[frame]] if frame < len(own) else []) + [*shared]:
        if groups.get(name):
            return groups.get(name)[0]
    return dataset


def _numbers(item: Any, name: str, count: int) -> Array | None:
    with suppress(TypeError, ValueError):
        values = np.array(item.get(name), float).ravel()
        if len(values) == count and np.isfinite(values).all():
            return values
    return None


def _plane(header: Any, frames: int) -> tuple[Geometry, tuple[str, ...]]:
    measures = [_group(header, frame, "PixelMeasuresSequence") for frame in range(frames)]
    notes: tuple[str, ...] = ()
    for name in ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing"):
        sizes: list[Any] = [_numbers(item if name in item else header, name, 2) for item in measures]
        if all(size is None for size in sizes):
            continue
        if all(size is not None and (size > 0).all() for size in sizes) and np.allclose(sizes, sizes[0], 1e-4, 0):
            return Geometry((Y.measured(sizes[0][0], "mm"), X.measured(sizes[0][1], "mm"))), ()
        notes = ("The file's pixel spacing is zero or differs between frames, so areas are in pixels.",)
    return Geometry(), notes


def _with_frames(header: Any, frames: int, plane: Geometry) -> Geometry:
    """Frames follow in depth if their positions do so evenly, and in time if the file gives their rate."""
    positions: list[Any] = [
        _numbers(_group(header, frame, "PlanePositionSequence"), "ImagePositionPatient", 3) for frame in range(frames)
    ]
    cosines = _numbers(_group(header, 0, "PlaneOrientationSequence"), "ImageOrientationPatient", 6)
    depth = Axis("z", SPACE)
    if "PerFrameFunctionalGroupsSequence" in header and all(position is not None for position in positions):
        moves = np.diff(positions, axis=0)
        move = moves.mean(axis=0)
        if not moves.any():
            return plane.after(_time(header))
        if np.abs(moves - move).max() > 0.02 * np.linalg.norm(move):
            return plane.after(Axis())
        geometry = plane.after(depth.measured(np.linalg.norm(move), "mm"))
        if cosines is not None and (size := plane.pixel_size):
            matrix = np.eye(4)
            matrix[:3] = np.array([move, cosines[3:] * size[0], cosines[:3] * size[1], positions[0]]).T[::-1]
            with suppress(ValueError):
                return replace(geometry.with_affine(matrix), crs=PATIENT)
        return geometry
    if (time := _time(header)).unit:
        return plane.after(time)
    measures = _group(header, 0, "PixelMeasuresSequence")
    for name in ("SpacingBetweenSlices", "SliceThickness"):
        if (step := _numbers(measures, name, 1)) is not None and step[0]:
            return plane.after(depth.measured(abs(step[0]), "mm"))
    return plane.after(time)


def _time(header: Any) -> Axis:
    if (interval := _numbers(header, "FrameTime", 1)) is not None:
        return Axis("t", TIME).measured(interval[0], "ms")
    return Axis("t", TIME) if "FrameTimeVector" in header else Axis()


def _load(path: Path, key: Any) -> Array:
    from pydicom.pixels import apply_color_lut, apply_modality_lut

    dataset = _read(path)
    stored = dataset.pixel_array
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        return np.asarray(apply_color_lut(stored, dataset)[..., :3][key])
    if dataset.SamplesPerPixel > 1:
        return np.asarray(stored[key])
    values = np.empty(stored.shape, np.float32)
    for frame, index in enumerate(np.ndindex(stored.shape[:-2])):
        values[index] = apply_modality_lut(stored[index], _group(dataset, frame, "PixelValueTransformationSequence"))
    if dataset.PhotometricInterpretation == "MONOCHROME1":
        values = 2 ** int(dataset.BitsStored) - 1 - values
    for prefix in ("", "Float", "DoubleFloat"):
        if (padding := dataset.get(f"{prefix}PixelPaddingValue")) is not None:
            limit = dataset.get(f"{prefix}PixelPaddingRangeLimit")
            low, high = sorted(_as_stored(one, stored) for one in (padding, padding if limit is None else limit))
            values[(low <= stored) & (stored <= high)] = np.nan
    return np.asarray(values[key])


def _as_stored(value: Any, stored: Array) -> Any:
    """Scanners write a negative padding value as an unsigned number, and the reverse."""
    if isinstance(value, bytes):
        value = int.from_bytes(value, "little")
    return np.array(value).astype(stored.dtype).item() if stored.dtype in (np.int16, np.uint16) else value
