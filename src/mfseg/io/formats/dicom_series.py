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
    """What is needed of a header; thousands of whole ones would fill the memory."""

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


def _slice(path: Path) -> _Slice | None:
    """None for a report or a plan. A file of several frames is a series of its own."""
    with opened_dataset(path) as header:
        if "Rows" not in header:
            if "Image Storage" in getattr(header.get("SOPClassUID"), "name", "Image Storage"):
                raise UnreadableFile(f"The slice {path.name} is truncated or damaged.")
            return None
        shape = frame_layout(1, int(header.Rows), int(header.Columns), 3 if is_colour(header) else 1)[0]
        alone = path.name if int(header.get("NumberOfFrames") or 1) > 1 else ""
        echo = str(header.get("EchoNumbers") or "")
        number = int(header.get("SeriesNumber") or 0)
        return _Slice(
            path.name,
            (number, str(header.get("SeriesInstanceUID")), echo, shape, alone),
            alone or f"series number {number},",  # the file's own description is free text, and may name a patient
            shape,
            plane_geometry(header, 1)[0],
            numbers(header, "ImagePositionPatient", 3),
            numbers(header, "ImageOrientationPatient", 6),
            tuple(None if (one := numbers(header, name, 1)) is None else float(one[0]) for name in _MOMENTS),
        )


def is_dicom_series(folder: Path) -> bool:
    """Whether two of a few files are slices of one series at different places. Reads headers only."""
    first: dict[Any, _Slice] = {}
    try:
        paths = list(dicom_files(folder)) if folder.is_dir() and not is_store(folder) else []
        # Also some from all through the folder: a cine series begins with many files at one place.
        for path in paths[:_PROBED] + paths[_PROBED :: len(paths) // _PROBED + 1]:
            if (one := _slice(path)) and one.position is not None and one.cosines is not None:
                other = first.setdefault(one.series, one)
                if _parallel(one, other) and np.abs(one.position - other.position).max() > _SAME_PLACE:
                    return True
    except (OSError, UnreadableFile):
        return False
    return False


def _parallel(one: _Slice, other: _Slice) -> bool:
    if one.cosines is None or other.cosines is None:
        return one.cosines is other.cosines
    return bool(np.abs(one.cosines - other.cosines).max() < 1e-3)


def _grouped(slices: list[_Slice]) -> list[list[_Slice]]:
    """By series, echo, size and orientation, since a localiser may share the number of its series."""
    found: dict[Any, list[list[_Slice]]] = defaultdict(list)
    for one in slices:
        groups = found[one.series]
        if (group := next((group for group in groups[:_PROBED] if _parallel(one, group[0])), None)) is None:
            groups.append(group := [])
        group.append(one)
    return [group for key in sorted(found) for group in found[key]]


def open_dicom_series(folder: Path, series: int | None) -> Source:
    paths = list(islice(dicom_files(folder), MAX_PLANES + 1))
    check_limit(folder.name, [len(paths)], MAX_PLANES, "or more DICOM files")
    if not (groups := _grouped([one for one in map(_slice, paths) if one])):
        raise UnreadableFile(f"{folder.resolve().name} is a folder, not an image.")
    names = [f"{one[0].description} {len(one)}×{one[0].shape[0]}×{one[0].shape[1]}".strip() for one in groups]
    slices = groups[choose_series(folder, names, series)]
    first = slices[0]
    if len(slices) == 1:
        return open_dicom(folder / first.name)
    check_limit(first.name, first.shape, MAX_DECODED_VALUES, "values to decode at once")
    for one in slices:
        if one.position is None or one.cosines is None:
            raise UnreadableFile(
                f"The files in {folder.name} cannot be put in order: {one.name} gives no position or orientation."
            )
        if not np.allclose(one.plane.pixel_size or (0, 0), first.plane.pixel_size or (0, 0), 1e-4, 0):
            raise UnreadableFile(f"In {folder.name}, {first.name} and {one.name} differ in their pixel spacing.")
    places = _by_place(slices)
    moments = _in_time(places, folder.name)
    geometry = first.plane
    if len(places) > 1:
        geometry = in_patient(geometry, _move(moments[0], folder.name), first.cosines, moments[0][0].position)
    files = np.array([[one.name for one in moment] for moment in moments])
    files = files.reshape([size for size in files.shape if size > 1])
    geometry = geometry.after(*[Axis("t", TIME)] * (len(moments) > 1))
    shape, colour = (*files.shape, *first.shape), len(first.shape) == 3
    if colour:
        geometry = with_channels_last(geometry)
    data = LazyArray(folder, shape, partial(_load, files, len(shape)), verbatim=False)
    axes = "Z" * files.ndim + ("YXC" if colour else "YX")
    return Source(data, axes, Coding(None if colour else np.nan), geometry)


def _by_place(slices: list[_Slice]) -> list[list[_Slice]]:
    normal = np.cross(slices[0].cosines[:3], slices[0].cosines[3:])
    places: list[list[_Slice]] = []
    for one in sorted(slices, key=lambda one: float(one.position @ normal)):
        if not places or (one.position - places[-1][0].position) @ normal > _SAME_PLACE:
            places.append([])
        places[-1].append(one)
    return places


def _in_time(places: list[list[_Slice]], name: str) -> list[list[_Slice]]:
    """The slices of each moment. Two may share a place only if every place is repeated, at stated times."""
    fullest, emptiest = max(places, key=len), min(places, key=len)
    if len(fullest) == 1:
        return [[place[0] for place in places]]
    for tag in range(len(_MOMENTS)):
        if all(len({one.moments[tag] for one in place} - {None}) == len(place) for place in places):
            if len(emptiest) < len(fullest):
                raise UnreadableFile(
                    f"Slices are missing from {name}: there are {len(fullest)} times at the place of "
                    f"{fullest[0].name}, and {len(emptiest)} at that of {emptiest[0].name}."
                )
            ordered = [sorted(place, key=lambda one: one.moments[tag] or 0) for place in places]
            return [list(moment) for moment in zip(*ordered, strict=True)]
    raise UnreadableFile(
        f"{name} holds duplicate slices: {fullest[0].name} and {fullest[1].name} lie at the same position. "
        "Keep one file for each position."
    )


def _move(slices: list[_Slice], name: str) -> Array:
    """From each slice to the next, which must be the same throughout."""
    moves = np.diff([one.position for one in slices], axis=0)
    move, gaps = moves.mean(axis=0), np.linalg.norm(moves, axis=1)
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
