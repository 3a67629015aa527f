"""Read one DICOM file through pydicom, as it is displayed: rescaled, with MONOCHROME1 inverted and padding left out.

The file's layout follows part 10 of the DICOM standard. The attributes follow these modules of part 3: Image Pixel,
Image Plane, Cine, Modality LUT and Multi-frame Functional Groups.

No text of a header is ever shown or stored, since it may name a patient.
"""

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
from mfseg.image.geometry import OTHER, PATIENT, Axis, Geometry, X, Y, Z
from mfseg.io.axes import T, append_channel_axis, lay_out_frames
from mfseg.io.coding import Coding
from mfseg.io.decoding import LazyArray, UnreadableFile, explain_read_errors
from mfseg.io.limits import MAX_PLANES, check_limit
from mfseg.io.source import Source
from mfseg.notices import Notice

_STEP_TOLERANCE = 0.02  # The step between slices may vary by this share, since positions are rounded.
_INVALID_SPACING = Notice(
    "spacing-invalid",
    "The file's pixel spacing is zero or differs between frames, so areas are in pixels. "
    "Give the pixel size to get them in units.",
)


def has_dicom_preamble(start: bytes) -> bool:
    """Tell whether a file's first bytes are the standard's 128 free bytes and the prefix DICM."""
    return start[128:132] == b"DICM"


def is_dicom(start: bytes) -> bool:
    """Tell whether a file's first bytes are those of DICOM, with or without a preamble."""
    if has_dicom_preamble(start) or start.startswith(b"DICM"):
        return True
    if len(start) < 8:
        return False
    # A bare data set begins with a tag of group 2 or 8. A short length follows, or two capitals that name its type.
    names_its_type = start[4:6].isalpha() and start[4:6].isupper()
    for byte_order in "<>":
        group, element, length = struct.unpack(byte_order + "HHI", start[:8])
        if group in (2, 8) and element < 256 and (length < 256 or names_its_type):
            return True
    return False


@contextmanager
def open_dataset(path: Path, with_pixels: bool = False) -> Iterator[Any]:
    """Yield a file's data set. While it is open, no error or warning can quote its text."""
    import pydicom
    from pydicom import uid

    with explain_read_errors(path, is_private=True), warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        start = file.read(132)
        file.seek(0)
        if start.startswith(b"DICM") and not has_dicom_preamble(start):
            file.seek(4)
        dataset = pydicom.dcmread(file, force=True, stop_before_pixels=not with_pixels)
        if "TransferSyntaxUID" not in dataset.file_meta:
            is_implicit, is_little_endian = dataset.original_encoding
            if is_implicit:
                syntax = uid.ImplicitVRLittleEndian
            elif is_little_endian:
                syntax = uid.ExplicitVRLittleEndian
            else:
                syntax = uid.ExplicitVRBigEndian
            dataset.file_meta.TransferSyntaxUID = syntax
        yield dataset


def open_dicom(path: Path) -> Source:
    """Open one file, whose frames may follow in depth or in time."""
    with open_dataset(path) as header:
        if "Rows" not in header:
            raise UnreadableFile(f"{path.name} is a DICOM file without an image, or is truncated.")
        n_frames = count_frames(header)
        check_limit(path.name, [n_frames], MAX_PLANES, "frames")
        n_channels = count_channels(header)
        shape, axes = lay_out_frames(n_frames, header.Rows, header.Columns, n_channels)

        geometry, notices = read_plane_geometry(header, n_frames)
        no_volume = ""
        if n_frames > 1:
            positions = _read_frame_positions(header, n_frames)
            geometry = _add_frame_axis(header, positions, geometry)
            if geometry.axes[0].kind == OTHER and positions is not None:
                no_volume = "its frames are unevenly spaced, out of order or missing"
        else:
            geometry = _remember_slice_position(header, geometry)

    coding = Coding(no_data=np.nan)  # `load_dicom` turns padding into NaN.
    if n_channels > 1:
        coding = Coding()
        geometry = append_channel_axis(geometry)
    data = LazyArray(path, shape, load_dicom, windowed=False, verbatim=False)
    return Source(data, axes, coding, geometry, notices=notices, no_volume=no_volume)


def count_frames(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def count_channels(header: Any) -> int:
    if header.get("SamplesPerPixel", 1) > 1 or header.get("PhotometricInterpretation") == "PALETTE COLOR":
        return 3
    return 1


def _find_group(dataset: Any, frame: int, sequence_name: str) -> Any:
    """Return where a frame's attributes are: its own functional group, the shared one, or else the data set."""
    candidates = list(dataset.get("SharedFunctionalGroupsSequence") or [])
    per_frame = dataset.get("PerFrameFunctionalGroupsSequence") or []
    if frame < len(per_frame):
        candidates.insert(0, per_frame[frame])
    for groups in candidates:
        sequence = groups.get(sequence_name)
        if sequence:
            return sequence[0]
    return dataset


def read_numbers(group: Any, name: str, count: int) -> Array | None:
    """Return an attribute as `count` finite numbers, or None if it is absent or holds anything else."""
    with suppress(TypeError, ValueError):
        values = np.array(group.get(name), float).ravel()
        if len(values) == count and np.isfinite(values).all():
            return values
    return None


def _read_cosines(header: Any) -> Array | None:
    """Return the direction of a row and then that of a column, each as (x, y, z) in the patient."""
    return read_numbers(_find_group(header, 0, "PlaneOrientationSequence"), "ImageOrientationPatient", 6)


def _read_position(header: Any, frame: int) -> Array | None:
    """Return the (x, y, z) of a frame's first pixel in the patient, in mm."""
    return read_numbers(_find_group(header, frame, "PlanePositionSequence"), "ImagePositionPatient", 3)


def _read_frame_positions(header: Any, n_frames: int) -> Array | None:
    """Return the (n_frames, 3) positions, or None unless every frame states one of its own."""
    if "PerFrameFunctionalGroupsSequence" not in header:
        return None
    positions = [_read_position(header, frame) for frame in range(n_frames)]
    if any(position is None for position in positions):
        return None
    return np.array(positions)


def read_plane_geometry(header: Any, n_frames: int) -> tuple[Geometry, tuple[Notice, ...]]:
    """Return the geometry of one frame, from the first kind of pixel spacing that holds for all frames."""
    groups = [_find_group(header, frame, "PixelMeasuresSequence") for frame in range(n_frames)]
    notices: tuple[Notice, ...] = ()
    for name in ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing"):
        by_frame = [read_numbers(group if name in group else header, name, 2) for group in groups]
        spacings = np.array([spacing for spacing in by_frame if spacing is not None])
        if len(spacings) == 0:
            continue
        if len(spacings) == n_frames and (spacings > 0).all() and np.allclose(spacings, spacings[0], rtol=1e-4, atol=0):
            height, width = spacings[0]
            return Geometry((Y.with_calibration(height, "mm"), X.with_calibration(width, "mm"))), ()
        notices = (_INVALID_SPACING,)
    return Geometry(), notices


def place_in_patient(plane: Geometry, step: Array, cosines: Array | None, position: Array) -> Geometry:
    """Return the geometry of planes that begin at `position`, each the vector `step` beyond the last."""
    geometry = plane.after(Z.with_calibration(np.linalg.norm(step), "mm"))
    if cosines is None or not plane.pixel_size:
        return geometry
    height, width = plane.pixel_size
    affine = np.eye(4)
    # DICOM's vectors are (x, y, z), and ours are (z, y, x).
    affine[:3] = np.column_stack([step, cosines[3:] * height, cosines[:3] * width, position])[::-1]
    try:
        return replace(geometry.with_affine(affine), crs=PATIENT)
    except ValueError:  # The directions span no volume.
        return geometry


def find_even_step(positions: Array) -> Array | None:
    """Return the vector from each of these (n, 3) positions to the next, or None if it is not the same throughout."""
    steps = np.diff(positions, axis=0)
    mean_step = steps.mean(axis=0)
    if np.abs(steps - mean_step).max() > _STEP_TOLERANCE * np.linalg.norm(mean_step):
        return None
    return mean_step


def _remember_slice_position(header: Any, plane: Geometry) -> Geometry:
    """Note a single slice's place under the header key "slice", as the geometry of a volume of one plane."""
    cosines = _read_cosines(header)
    position = _read_position(header, 0)
    if cosines is None or position is None:
        return plane
    step = np.cross(cosines[:3], cosines[3:])
    thickness = read_numbers(_find_group(header, 0, "PixelMeasuresSequence"), "SliceThickness", 1)
    if thickness is not None and thickness[0] > 0:
        step *= thickness[0]
    volume = place_in_patient(plane, step, cosines, position)
    if volume.crs != PATIENT:
        return plane
    return replace(plane, header={"slice": volume})


def _add_frame_axis(header: Any, positions: Array | None, plane: Geometry) -> Geometry:
    """Add the axis of the frames: depth if their positions are evenly spaced, and time if the file gives their rate."""
    time_axis = _read_time_axis(header)
    if positions is not None:
        step = find_even_step(positions)
        if step is None:
            return plane.after(Axis())
        if step.any():
            return place_in_patient(plane, step, _read_cosines(header), positions[0])
    elif not time_axis.unit:
        measures = _find_group(header, 0, "PixelMeasuresSequence")
        for name in ("SpacingBetweenSlices", "SliceThickness"):
            spacing = read_numbers(measures, name, 1)
            if spacing is not None and spacing[0]:
                return plane.after(Z.with_calibration(abs(spacing[0]), "mm"))
    return plane.after(time_axis)


def _read_time_axis(header: Any) -> Axis:
    """Return the axis of a cine loop, or an unnamed axis if the file says nothing of time."""
    interval = read_numbers(header, "FrameTime", 1)
    if interval is not None:
        return T.with_calibration(interval[0], "ms")
    if "FrameTimeVector" in header:
        return T
    return Axis()


def load_dicom(path: Path, key: Any) -> Array:
    """Decode a whole file, and return the part `key`: RGB for colour, and float32 for grey."""
    from pydicom.pixels import apply_color_lut

    with open_dataset(path, with_pixels=True) as dataset:
        stored = dataset.pixel_array
        if dataset.PhotometricInterpretation == "PALETTE COLOR":
            return apply_color_lut(stored, dataset)[..., :3][key]
        if dataset.SamplesPerPixel > 1:
            return stored[key]
        return _convert_greys(dataset, stored)[key]


def _convert_greys(dataset: Any, stored: Array) -> Array:
    """Rescale stored grey values, invert them if low values are white, and turn padding into NaN."""
    from pydicom.pixels import apply_modality_lut

    values = np.empty(stored.shape, np.float32)
    for frame, index in enumerate(np.ndindex(stored.shape[:-2])):
        rescaling = _find_group(dataset, frame, "PixelValueTransformationSequence")
        values[index] = apply_modality_lut(stored[index], rescaling)
    if dataset.PhotometricInterpretation == "MONOCHROME1":
        values = 2 ** int(dataset.BitsStored) - 1 - values
    for prefix in ("", "Float", "DoubleFloat"):
        padding = dataset.get(f"{prefix}PixelPaddingValue")
        if padding is None:
            continue
        range_limit = dataset.get(f"{prefix}PixelPaddingRangeLimit")
        bounds = [_cast_padding(bound, stored) for bound in (padding, range_limit) if bound is not None]
        values[(min(bounds) <= stored) & (stored <= max(bounds))] = np.nan
    return values


def _cast_padding(value: Any, stored: Array) -> Any:
    """Return a padding value in the pixels' type. Scanners write a negative one as unsigned, and the reverse."""
    if isinstance(value, bytes):
        value = int.from_bytes(value, "little")
    if stored.dtype in (np.int16, np.uint16):
        return np.array(value).astype(stored.dtype).item()
    return value
