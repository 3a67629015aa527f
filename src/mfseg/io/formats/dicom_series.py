"""A folder of DICOM slices, in the order of their positions in the patient, whatever their names or numbers."""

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
from mfseg.image.geometry import TIME, Axis, Geometry
from mfseg.io.coding import Coding
from mfseg.io.decoding import LazyArray, UnreadableFile, choose_series, load_by_plane
from mfseg.io.formats.dicom import (
    EVEN,
    in_patient,
    is_colour,
    is_dicom,
    load_dicom,
    numbers,
    open_dicom,
    opened_dataset,
    plane_geometry,
)
from mfseg.io.limits import MAX_DECODED_VALUES, MAX_PLANES, check_limit
from mfseg.io.names import is_store
from mfseg.io.source import Source, frame_layout, with_channels_last

_PROBED = 16
_SAME_PLACE = 1e-3  # mm
_MOMENTS = ("TemporalPositionIdentifier", "TriggerTime")


@dataclass(frozen=True)
class _Slice:
    """The part of a header that is needed. Thousands of whole headers would fill the memory."""

    name: str
    series: tuple[Any, ...]
    description: str
    shape: tuple[int, ...]
    plane: Geometry
    position: Any
    cosines: Any
    moments: tuple[float | None, ...]


def dicom_files(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.is_file() and not path.name.startswith(".") and path.name.upper() != "DICOMDIR":
            with path.open("rb") as file:
                if is_dicom(file.read(132)) or path.suffix.lower() in (".dcm", ".dicom"):
                    yield path


def _read_slice(path: Path) -> _Slice | None:
    """Describe one file, or return None for a report or a plan. A file of several frames is a series of its own."""
    with opened_dataset(path) as header:
        if "Rows" not in header:
            if "Image Storage" in getattr(header.get("SOPClassUID"), "name", "Image Storage"):
                raise UnreadableFile(f"The slice {path.name} is truncated or damaged.")
            return None
        shape = frame_layout(1, int(header.Rows), int(header.Columns), 3 if is_colour(header) else 1)[0]
        alone = path.name if int(header.get("NumberOfFrames") or 1) > 1 else ""
        echo = str(header.get("EchoNumbers") or "")
        number = int(header.get("SeriesNumber") or 0)
        moments = [numbers(header, name, 1) for name in _MOMENTS]
        return _Slice(
            path.name,
            (number, str(header.get("SeriesInstanceUID")), echo, shape, alone),
            alone or f"series number {number},",  # the file's own description is free text, and may name a patient
            shape,
            plane_geometry(header, 1)[0],
            numbers(header, "ImagePositionPatient", 3),
            numbers(header, "ImageOrientationPatient", 6),
            tuple(None if moment is None else float(moment[0]) for moment in moments),
        )


def is_dicom_series(folder: Path) -> bool:
    """Tell whether two of a few files are slices of one series at different places. Only headers are read."""
    first: dict[Any, _Slice] = {}
    try:
        paths = list(dicom_files(folder)) if folder.is_dir() and not is_store(folder) else []
        # Also some from all through the folder: a cine series begins with many files at one place.
        for path in paths[:_PROBED] + paths[_PROBED :: len(paths) // _PROBED + 1]:
            slice_ = _read_slice(path)
            if slice_ and slice_.position is not None and slice_.cosines is not None:
                other = first.setdefault(slice_.series, slice_)
                if _are_parallel(slice_, other) and np.abs(slice_.position - other.position).max() > _SAME_PLACE:
                    return True
    except (OSError, UnreadableFile):
        return False
    return False


def _are_parallel(first: _Slice, second: _Slice) -> bool:
    if first.cosines is None or second.cosines is None:
        return first.cosines is second.cosines
    return bool(np.abs(first.cosines - second.cosines).max() < 1e-3)


def _group_by_series(slices: list[_Slice]) -> list[list[_Slice]]:
    """Group slices by series, echo, size and orientation, since a localiser may share the number of its series."""
    by_series: dict[Any, list[list[_Slice]]] = defaultdict(list)
    for slice_ in slices:
        groups = by_series[slice_.series]
        group = next((group for group in groups[:_PROBED] if _are_parallel(slice_, group[0])), None)
        if group is None:
            group = []
            groups.append(group)
        group.append(slice_)
    return [group for key in sorted(by_series) for group in by_series[key]]


def open_dicom_series(folder: Path, series: int | None) -> Source:
    """Open one series of a folder as a volume, or as volumes in time."""
    paths = list(islice(dicom_files(folder), MAX_PLANES + 1))
    check_limit(folder.name, [len(paths)], MAX_PLANES, "or more DICOM files")
    groups = _group_by_series(list(filter(None, map(_read_slice, paths))))
    if not groups:
        raise UnreadableFile(f"{folder.resolve().name} is a folder, not an image.")
    names = [f"{group[0].description} {len(group)}×{group[0].shape[0]}×{group[0].shape[1]}" for group in groups]
    slices = groups[choose_series(folder, names, series)]
    first = slices[0]
    if len(slices) == 1:
        return open_dicom(folder / first.name)
    check_limit(first.name, first.shape, MAX_DECODED_VALUES, "values to decode at once")
    for slice_ in slices:
        if slice_.position is None or slice_.cosines is None:
            raise UnreadableFile(
                f"The files in {folder.name} cannot be put in order: {slice_.name} gives no position or orientation."
            )
        if not np.allclose(slice_.plane.pixel_size or (0, 0), first.plane.pixel_size or (0, 0), 1e-4, 0):
            raise UnreadableFile(f"In {folder.name}, {first.name} and {slice_.name} differ in their pixel spacing.")
    places = _group_by_place(slices)
    moments = _group_by_moment(places, folder.name)
    geometry = first.plane
    if len(places) > 1:
        geometry = in_patient(geometry, _measure_move(moments[0], folder.name), first.cosines, moments[0][0].position)
    files = np.array([[slice_.name for slice_ in moment] for moment in moments])
    files = files.reshape([size for size in files.shape if size > 1])
    geometry = geometry.after(*[Axis("t", TIME)] * (len(moments) > 1))
    shape = (*files.shape, *first.shape)
    colour = len(first.shape) == 3
    if colour:
        geometry = with_channels_last(geometry)
    data = LazyArray(folder, shape, partial(_load, files, len(shape)), verbatim=False)
    axes = "Z" * files.ndim + ("YXC" if colour else "YX")
    return Source(data, axes, Coding(None if colour else np.nan), geometry)


def _group_by_place(slices: list[_Slice]) -> list[list[_Slice]]:
    """Group the slices that share a place, in order along their normal."""
    normal = np.cross(slices[0].cosines[:3], slices[0].cosines[3:])
    places: list[list[_Slice]] = []
    for slice_ in sorted(slices, key=lambda slice_: float(slice_.position @ normal)):
        if not places or (slice_.position - places[-1][0].position) @ normal > _SAME_PLACE:
            places.append([])
        places[-1].append(slice_)
    return places


def _group_by_moment(places: list[list[_Slice]], name: str) -> list[list[_Slice]]:
    """Return the slices of each moment. Two may share a place only if every place is repeated, at stated times."""
    fullest = max(places, key=len)
    emptiest = min(places, key=len)
    if len(fullest) == 1:
        return [[place[0] for place in places]]
    for tag in range(len(_MOMENTS)):
        if all(len({slice_.moments[tag] for slice_ in place} - {None}) == len(place) for place in places):
            if len(emptiest) < len(fullest):
                raise UnreadableFile(
                    f"Slices are missing from {name}: there are {len(fullest)} times at the place of "
                    f"{fullest[0].name}, and {len(emptiest)} at that of {emptiest[0].name}."
                )
            ordered = [sorted(place, key=lambda slice_: slice_.moments[tag] or 0) for place in places]
            return [list(moment) for moment in zip(*ordered, strict=True)]
    raise UnreadableFile(
        f"{name} holds duplicate slices: {fullest[0].name} and {fullest[1].name} lie at the same position. "
        "Keep one file for each position."
    )


def _measure_move(slices: list[_Slice], name: str) -> Array:
    """Return the vector from each slice to the next, which must be the same throughout."""
    moves = np.diff([slice_.position for slice_ in slices], axis=0)
    move = moves.mean(axis=0)
    gaps = np.linalg.norm(moves, axis=1)
    if np.abs(moves - move).max() <= EVEN * np.linalg.norm(move):
        return np.asarray(move)
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    worst = int(np.linalg.norm(moves - moves[np.abs(gaps - usual).argmin()], axis=1).argmax())
    where = f"{slices[worst].name} and {slices[worst + 1].name} are {gaps[worst]:.4g} mm apart"
    counts = np.round(gaps / usual)
    if counts.min() == 1 < counts.max() and (np.abs(gaps / usual - counts) <= 2 * EVEN * counts).all():
        raise UnreadableFile(
            f"{int((counts - 1).sum())} slice(s) are missing from {name}: {where}, and others {usual:.4g} mm. "
            "Add the missing files, or keep an unbroken run of slices."
        )
    raise UnreadableFile(
        f"The slices in {name} are unevenly spaced or out of line: {where}, and others {usual:.4g} mm. "
        "Resample the series, or keep an evenly spaced run of slices."
    )


def _load(files: Array, n_axes: int, folder: Path, key: Any) -> Array:
    return load_by_plane(files, n_axes, key, lambda name, window: load_dicom(folder / name, window))
