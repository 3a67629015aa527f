"""Read a folder of DICOM slices as a volume, or as volumes in time.

The slices are ordered by Image Position (Patient) along the normal of Image Orientation (Patient), as the Image Plane
module of part 3 of the standard defines them. File names and instance numbers play no part.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import Geometry
from mfseg.io.axes import T, append_channel_axis, lay_out_frames
from mfseg.io.coding import Coding
from mfseg.io.decoding import LazyArray, UnreadableFile, choose_series, format_shape, load_by_plane
from mfseg.io.formats import dicom
from mfseg.io.limits import MAX_DECODED_VALUES, MAX_PLANES, check_limit
from mfseg.io.names import is_store
from mfseg.io.source import Source
from mfseg.notices import format_count

_N_PROBED_FILES = 16
_MOST_ORIENTATIONS = 16  # Slices are compared with this many others of their series, which keeps grouping linear.
_SAME_PLACE_MM = 1e-3
_GAP_TOLERANCE = 0.04  # A gap within this share of a multiple of the usual step is taken for missing slices.
_TIME_ATTRIBUTES = ("TemporalPositionIdentifier", "TriggerTime")


@dataclass(frozen=True)
class _Slice:
    """What is needed of one file's header. Thousands of whole headers would fill the memory."""

    name: str
    series_key: tuple[Any, ...]
    series_title: str
    shape: tuple[int, ...]
    plane: Geometry
    position: Any  # (3,), or None
    cosines: Any  # (6,), or None
    times: dict[str, float]  # those of `_TIME_ATTRIBUTES` that the file states

    @property
    def is_placed(self) -> bool:
        return self.position is not None and self.cosines is not None


def list_dicom_files(folder: Path) -> Iterator[Path]:
    """Yield the DICOM files directly inside a folder, in name order."""
    for path in sorted(folder.iterdir()):
        if not path.is_file() or path.name.startswith(".") or path.name.upper() == "DICOMDIR":
            continue
        with path.open("rb") as file:
            start = file.read(132)
        if dicom.is_dicom(start) or path.suffix.lower() in (".dcm", ".dicom"):
            yield path


def _read_slice(path: Path) -> _Slice | None:
    """Describe one file. Return None if it holds no image, as a report or a treatment plan does not."""
    with dicom.open_dataset(path) as header:
        if "Rows" not in header:
            sop_class = getattr(header.get("SOPClassUID"), "name", None)
            if sop_class is None or "Image Storage" in sop_class:
                raise UnreadableFile(f"The slice {path.name} is truncated or damaged. Copy it again.")
            return None
        shape, _ = lay_out_frames(1, int(header.Rows), int(header.Columns), dicom.count_channels(header))
        series_number = int(header.get("SeriesNumber") or 0)
        echo = str(header.get("EchoNumbers") or "")
        multi_frame_name = ""
        if dicom.count_frames(header) > 1:  # Such a file is a series of its own.
            multi_frame_name = path.name
        times = {}
        for attribute in _TIME_ATTRIBUTES:
            time = dicom.read_numbers(header, attribute, 1)
            if time is not None:
                times[attribute] = time.item()
        return _Slice(
            name=path.name,
            series_key=(series_number, str(header.get("SeriesInstanceUID")), echo, shape, multi_frame_name),
            # The series' own description is free text, and may name a patient.
            series_title=multi_frame_name or f"series number {series_number},",
            shape=shape,
            plane=dicom.read_plane_geometry(header, 1)[0],
            position=dicom.read_numbers(header, "ImagePositionPatient", 3),
            cosines=dicom.read_numbers(header, "ImageOrientationPatient", 6),
            times=times,
        )


def is_dicom_series(folder: Path) -> bool:
    """Tell whether a folder holds slices of one series at different places. Only a few headers are read."""
    first_by_series: dict[Any, _Slice] = {}
    try:
        if not folder.is_dir() or is_store(folder):
            return False
        paths = list(list_dicom_files(folder))
        # A cine series begins with many files at one place, so files from all through the folder are tried too.
        stride = len(paths) // _N_PROBED_FILES + 1
        for path in paths[:_N_PROBED_FILES] + paths[_N_PROBED_FILES::stride]:
            slice_ = _read_slice(path)
            if slice_ is None or not slice_.is_placed:
                continue
            first = first_by_series.setdefault(slice_.series_key, slice_)
            if _are_parallel(slice_, first) and np.abs(slice_.position - first.position).max() > _SAME_PLACE_MM:
                return True
    except (OSError, UnreadableFile):
        return False
    return False


def _are_parallel(first: _Slice, second: _Slice) -> bool:
    if first.cosines is None or second.cosines is None:
        return first.cosines is second.cosines
    return bool(np.abs(first.cosines - second.cosines).max() < 1e-3)


def open_dicom_series(folder: Path, series: int | None) -> Source:
    """Open one series of a folder. Refuse it if its slices do not form an even grid."""
    slices = _choose_slices(folder, series)
    first = slices[0]
    if len(slices) == 1:
        return dicom.open_dicom(folder / first.name)
    check_limit(first.name, first.shape, MAX_DECODED_VALUES, "values to decode at once")
    _check_slices_match(slices, folder.name)

    volumes = _group_by_time(_group_by_place(slices), folder.name)
    geometry = first.plane
    if len(volumes[0]) > 1:
        step = _measure_step(volumes[0], folder.name)
        geometry = dicom.place_in_patient(geometry, step, first.cosines, volumes[0][0].position)
    if len(volumes) > 1:
        geometry = geometry.after(T)

    file_names = np.array([[slice_.name for slice_ in volume] for volume in volumes]).squeeze()
    shape = (*file_names.shape, *first.shape)
    data = LazyArray(folder, shape, partial(_load_slices, file_names, len(shape)), verbatim=False)
    axes = "Z" * file_names.ndim + "YX"
    if len(first.shape) == 3:
        return Source(data, axes + "C", Coding(), append_channel_axis(geometry))
    return Source(data, axes, Coding(no_data=np.nan), geometry)


def _choose_slices(folder: Path, series: int | None) -> list[_Slice]:
    """Return the slices of the series that the user asked for, or of the only one."""
    paths = list(islice(list_dicom_files(folder), MAX_PLANES + 1))
    check_limit(folder.name, [len(paths)], MAX_PLANES, "or more DICOM files")
    groups = _group_by_series(list(filter(None, map(_read_slice, paths))))
    if not groups:
        raise UnreadableFile(f"{folder.resolve().name} is a folder, not an image. Give one of the files in it.")
    descriptions = [f"{group[0].series_title} {len(group)}×{format_shape(group[0].shape[:2])}" for group in groups]
    return groups[choose_series(folder, descriptions, series)]


def _group_by_series(slices: list[_Slice]) -> list[list[_Slice]]:
    """Group slices by series, echo, size and orientation, since a localiser may share the number of its series."""
    groups_by_key: dict[Any, list[list[_Slice]]] = defaultdict(list)
    for slice_ in slices:
        groups = groups_by_key[slice_.series_key]
        for group in groups[:_MOST_ORIENTATIONS]:
            if _are_parallel(slice_, group[0]):
                group.append(slice_)
                break
        else:
            groups.append([slice_])
    return [group for key in sorted(groups_by_key) for group in groups_by_key[key]]


def _check_slices_match(slices: list[_Slice], folder_name: str) -> None:
    """Refuse slices that have no place in the patient, or that differ in their pixel spacing."""
    first = slices[0]
    for slice_ in slices:
        if not slice_.is_placed:
            raise UnreadableFile(
                f"The files in {folder_name} cannot be put in order: {slice_.name} gives no position or orientation. "
                "They can be segmented as separate images."
            )
        if not np.allclose(slice_.plane.pixel_size or 0, first.plane.pixel_size or 0, rtol=1e-4, atol=0):
            raise UnreadableFile(
                f"In {folder_name}, {first.name} and {slice_.name} differ in their pixel spacing. "
                "Keep the slices of one spacing in a folder of their own."
            )


def _group_by_place(slices: list[_Slice]) -> list[list[_Slice]]:
    """Group the slices that share a place, in order along their normal."""
    normal = np.cross(slices[0].cosines[:3], slices[0].cosines[3:])
    places: list[list[_Slice]] = []
    for slice_ in sorted(slices, key=lambda slice_: slice_.position @ normal):
        if not places or (slice_.position - places[-1][0].position) @ normal > _SAME_PLACE_MM:
            places.append([])
        places[-1].append(slice_)
    return places


def _group_by_time(places: list[list[_Slice]], folder_name: str) -> list[list[_Slice]]:
    """Return the slices of each volume. Two may share a place only if every place is repeated, at stated times."""
    fullest = max(places, key=len)
    emptiest = min(places, key=len)
    if len(fullest) == 1:
        return [[place[0] for place in places]]
    for attribute in _TIME_ATTRIBUTES:
        if not all(_have_distinct_times(place, attribute) for place in places):
            continue
        if len(emptiest) < len(fullest):
            raise UnreadableFile(
                f"Slices are missing from {folder_name}: there are {len(fullest)} times at the place of "
                f"{fullest[0].name}, and {len(emptiest)} at that of {emptiest[0].name}. Add the missing files."
            )
        in_time_order = [sorted(place, key=lambda slice_: slice_.times[attribute]) for place in places]
        return [list(volume) for volume in zip(*in_time_order, strict=True)]
    raise UnreadableFile(
        f"{folder_name} holds duplicate slices: {fullest[0].name} and {fullest[1].name} lie at the same position. "
        "Keep one file for each position."
    )


def _have_distinct_times(slices: list[_Slice], attribute: str) -> bool:
    times = {slice_.times[attribute] for slice_ in slices if attribute in slice_.times}
    return len(times) == len(slices)


def _measure_step(slices: list[_Slice], folder_name: str) -> Array:
    """Return the vector from each slice to the next. If it varies, refuse the series and say where."""
    positions = np.array([slice_.position for slice_ in slices])
    step = dicom.find_even_step(positions)
    if step is not None:
        return step

    steps = np.diff(positions, axis=0)
    gaps = np.linalg.norm(steps, axis=1)
    usual_gap = np.quantile(gaps, 0.5, method="lower")
    usual_step = steps[np.abs(gaps - usual_gap).argmin()]
    worst = np.linalg.norm(steps - usual_step, axis=1).argmax()
    evidence = (
        f"{slices[worst].name} and {slices[worst + 1].name} are {gaps[worst]:.4g} mm apart, "
        f"and others {usual_gap:.4g} mm"
    )
    multiples = np.round(gaps / usual_gap)
    are_multiples = (np.abs(gaps / usual_gap - multiples) <= _GAP_TOLERANCE * multiples).all()
    if are_multiples and multiples.min() == 1 and multiples.max() > 1:
        n_missing = int((multiples - 1).sum())
        raise UnreadableFile(
            f"{format_count(n_missing, 'slice is', 'slices are')} missing from {folder_name}: {evidence}. "
            "Add the missing files, or keep an unbroken run of slices."
        )
    raise UnreadableFile(
        f"The slices in {folder_name} are unevenly spaced or out of line: {evidence}. "
        "Resample the series, or keep an evenly spaced run of slices."
    )


def _load_slices(file_names: Array, n_axes: int, folder: Path, key: Any) -> Array:
    return load_by_plane(file_names, n_axes, key, lambda name, window: dicom.load_dicom(folder / name, window))
