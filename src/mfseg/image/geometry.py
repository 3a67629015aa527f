"""What each axis of an array means, and where its elements lie."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mfseg._jit import Array

# The kinds of axes.
SPACE = "space"
TIME = "time"
CHANNEL = "channel"
OTHER = "other"
KINDS = (SPACE, TIME, CHANNEL, OTHER)

PATIENT = "LPS"
"""The `crs` of DICOM: world x grows to the patient's left, y to the back and z to the head."""
UNKNOWN_MAP = "map"
"""The `crs` of a map whose file does not name its coordinate system."""


class _Unit(NamedTuple):
    kind: str
    size: float  # in metres or seconds
    name: str  # in OME-Zarr and napari
    other_spellings: tuple[str, ...] = ()  # those with \udc are Latin-1 bytes that were read as UTF-8


_UNITS = {
    "pm": _Unit(SPACE, 1e-12, "picometer"),
    "Å": _Unit(SPACE, 1e-10, "angstrom", ("\u212b", "ångström", "\\u00c5", "\udcc5")),
    "nm": _Unit(SPACE, 1e-9, "nanometer"),
    "µm": _Unit(SPACE, 1e-6, "micrometer", ("um", "μm", "micron", "\\u00b5m", "\udcb5m")),
    "mm": _Unit(SPACE, 1e-3, "millimeter"),
    "cm": _Unit(SPACE, 1e-2, "centimeter"),
    "m": _Unit(SPACE, 1.0, "meter"),
    "km": _Unit(SPACE, 1e3, "kilometer"),
    "inch": _Unit(SPACE, 0.0254, "inch", ("in", "inches")),
    "ft": _Unit(SPACE, 0.3048, "foot", ("feet",)),
    "ns": _Unit(TIME, 1e-9, "nanosecond"),
    "µs": _Unit(TIME, 1e-6, "microsecond", ("us", "μs")),
    "ms": _Unit(TIME, 1e-3, "millisecond", ("msec",)),
    "s": _Unit(TIME, 1.0, "second", ("sec",)),
    "min": _Unit(TIME, 60.0, "minute"),
    "h": _Unit(TIME, 3600.0, "hour", ("hr",)),
    "d": _Unit(TIME, 86400.0, "day"),
}
_SYMBOLS_BY_SPELLING = {
    spelling.lower(): symbol
    for symbol, unit in _UNITS.items()
    for spelling in (symbol, unit.name, *unit.other_spellings)
}
_KINDS_BY_NAME = {
    **dict.fromkeys(("x", "y", "z", "depth", "slice"), SPACE),
    **dict.fromkeys(("t", "time"), TIME),
    **dict.fromkeys(("c", "ch", "channel", "channels", "band", "bands", "wavelength"), CHANNEL),
}


def normalise_unit(spelling: str) -> str:
    """Return the one symbol for all spellings of a unit, or "" for pixels. An unknown unit stays as it is."""
    spelling = spelling.strip()
    word = spelling.lower().replace("metre", "meter")
    if word in ("pixel", "pixels", "px", "dimensionless"):
        return ""
    if spelling in ("Mm", "Pm", "Ms"):  # these are mega and peta, not milli and pico
        return spelling
    if word not in _SYMBOLS_BY_SPELLING and len(word) > 3:  # it may be a plural
        word = word.removesuffix("s")
    return _SYMBOLS_BY_SPELLING.get(word, spelling)


def get_unit_name(unit: str) -> str | None:
    """Return the name by which OME-Zarr and napari know a unit, or None if it is unknown."""
    return _UNITS[unit].name if unit in _UNITS else None


def get_unit_kind(unit: str) -> str | None:
    """Return whether a unit is one of SPACE or of TIME, or None if it is unknown."""
    return _UNITS[unit].kind if unit in _UNITS else None


def get_conversion_factor(unit: str, into: str) -> float | None:
    """Return how many of `into` make one `unit`, or None if they do not measure the same thing."""
    if unit == into:
        return 1.0
    if unit not in _UNITS or get_unit_kind(unit) != get_unit_kind(into):
        return None
    return _UNITS[unit].size / _UNITS[into].size


def guess_axis_kind(name: str) -> str:
    """Return the kind of axis that usually has this name."""
    return _KINDS_BY_NAME.get(name.lower(), OTHER)


@dataclass(frozen=True)
class Axis:
    """An axis of an array, and the world coordinate of the same name."""

    name: str = ""
    kind: str = OTHER  # OTHER where the file does not say whether planes follow in depth or in time
    step: float = 1.0
    unit: str = ""  # empty if the step is not calibrated
    origin: float = 0.0  # of the first element's centre

    def with_calibration(self, step: Any, unit: Any, origin: Any = 0.0) -> Axis:
        """Return the axis with a file's calibration, unless that is absent or nonsense, such as a step of 0."""
        try:
            step = float(step)
            origin = float(origin)
        except (TypeError, ValueError, OverflowError):
            return self
        if not (1e-30 < step < 1e30 and math.isfinite(origin)):
            return self
        return replace(self, step=step, unit=normalise_unit(str(unit or "")), origin=origin)


Z = Axis("z", SPACE)
Y = Axis("y", SPACE)
X = Axis("x", SPACE)


@dataclass(frozen=True)
class Geometry:
    """The axes of an array, and where its elements lie: world = origins + direction @ (steps × index).

    Each world coordinate is in the unit of its own axis.
    """

    axes: tuple[Axis, ...] = (Y, X)
    direction: tuple[tuple[float, ...], ...] | None = None  # unit columns; None if nothing is turned or mirrored
    crs: str = ""  # the coordinate system: PATIENT, UNKNOWN_MAP, "EPSG:n" or WKT
    geotags: Mapping[int, Any] = field(default_factory=dict)  # a GeoTIFF's own tags by code, copied to outputs
    orientation: int = 1  # the EXIF and TIFF turn that a viewer has still to apply
    # By format, the fields that placed the input. An output of that format copies them if they still hold.
    header: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def plain(cls, n_axes: int) -> Geometry:
        """Return the geometry of an array about which nothing is known. Its last two axes are y and x."""
        unknown_axes = (Axis(),) * (n_axes - 2)
        return cls((*unknown_axes, Y, X))

    @property
    def affine(self) -> Array:
        """The (n + 1, n + 1) matrix from indices to world coordinates."""
        matrix = np.eye(len(self.axes) + 1)
        if self.direction is not None:
            matrix[:-1, :-1] = self.direction
        matrix[:-1, :-1] *= [axis.step for axis in self.axes]
        matrix[:-1, -1] = [axis.origin for axis in self.axes]
        return matrix

    def with_affine(self, matrix: Array) -> Geometry:
        """Return the geometry with the steps, origins and direction of a matrix like `affine`."""
        linear = np.asarray(matrix, float)[:-1, :-1]
        with np.errstate(all="ignore"):
            steps = np.linalg.norm(linear, axis=0)
            direction = linear / steps
        is_finite = np.isfinite(matrix).all() and np.isfinite(direction).all()
        if not is_finite or abs(np.linalg.det(direction)) <= 1e-9:
            raise ValueError("the transform gives pixels no size")

        axes = []
        for axis, step, origin in zip(self.axes, steps, matrix[:-1, -1], strict=True):
            axes.append(replace(axis, step=float(step), origin=float(origin)))
        is_upright = np.allclose(direction, np.eye(len(axes)), rtol=0, atol=1e-12)
        return replace(self, axes=tuple(axes), direction=None if is_upright else _freeze_matrix(direction))

    def starting_at(self, index: Sequence[float]) -> Geometry:
        """Return the geometry of the part of the array that begins at `index`."""
        origins = (self.affine @ [*index, 1])[:-1]
        axes = tuple(replace(axis, origin=float(origin)) for axis, origin in zip(self.axes, origins, strict=True))
        return replace(self, axes=axes)

    def take(self, order: Sequence[int]) -> Geometry:
        """Return the geometry of these axes alone, in this order."""
        order = list(order)
        taken = replace(self, axes=tuple(self.axes[axis] for axis in order), direction=None)
        if self.direction is None:
            return taken

        columns = self.affine[:-1, order]
        matrix = taken.affine
        tilts = np.delete(np.array(self.direction)[:, order], order, axis=0)  # into the coordinates that are dropped
        if np.abs(tilts).max(initial=0) < 1e-9:
            matrix[:-1, :-1] = columns[order]
            return taken.with_affine(matrix)

        # An oblique section has no place in fewer coordinates, but keeps its lengths and angles.
        unit = taken.axes[-1].unit
        columns = columns * [[get_conversion_factor(axis.unit, unit) or 1.0] for axis in self.axes]
        matrix[:-1, :-1] = np.linalg.cholesky(columns.T @ columns).T
        matrix[:-1, -1] = 0
        return Geometry(tuple(replace(axis, unit=unit) for axis in taken.axes)).with_affine(matrix)

    def _take_last(self, n_axes: int) -> Geometry:
        return self.take(range(len(self.axes))[-n_axes:])

    def after(self, *axes: Axis) -> Geometry:
        """Return the geometry with these axes in front of its own."""
        longer = replace(self, axes=(*axes, *self.axes), direction=None)
        if self.direction is None:
            return longer
        direction = np.eye(len(longer.axes))
        direction[len(axes) :, len(axes) :] = self.direction
        return replace(longer, direction=_freeze_matrix(direction))

    def spacing(self, n_axes: int) -> tuple[float, ...] | None:
        """Return the steps of the last axes in the unit of the very last, or None unless all are calibrated alike."""
        last = self._take_last(n_axes)
        unit = last.axes[-1].unit
        factors = [get_conversion_factor(axis.unit, unit) for axis in last.axes]
        if not unit or None in factors:
            return None
        linear = last.affine[:-1, :-1] * np.array(factors)[:, None]
        return tuple(np.linalg.norm(linear, axis=0).tolist())

    def choose_depth_axis(self, candidates: Iterable[int]) -> int | None:
        """Return the last of these axes that lies in space, or else the last of unknown kind, or else None."""
        last_of_kind = {self.axes[axis].kind: axis for axis in candidates}
        return last_of_kind.get(SPACE, last_of_kind.get(OTHER))

    def get_spatial_affine(self) -> tuple[Array, str]:
        """Return the (4, 4) affine from the last three axes to z, y and x, and its one unit, which may be empty.

        A depth that is not calibrated gets the step of the columns.
        """
        last = self._take_last(3)
        depth, rows, columns = last.axes
        depth_factor = get_conversion_factor(depth.unit, columns.unit)
        row_factor = get_conversion_factor(rows.unit, columns.unit)
        if row_factor is None or (depth_factor is None and not columns.unit):
            return np.eye(4), ""

        matrix = last.affine
        matrix[0] *= depth_factor or columns.step / depth.step
        matrix[1] *= row_factor
        names = [axis.name for axis in last.axes]
        if sorted(names) == ["x", "y", "z"]:
            matrix[:3] = matrix[[names.index(name) for name in "zyx"]]
        return matrix, columns.unit

    def has_same_place(self, other: Geometry) -> bool:
        """Tell whether the last three axes have the same place, as far as a header's 32-bit numbers can show."""
        matrix, unit = self.get_spatial_affine()
        other_matrix, other_unit = other.get_spatial_affine()
        if unit != other_unit or self.crs != other.crs:
            return False
        return np.allclose(matrix, other_matrix, rtol=1e-6, atol=1e-6 * np.abs(matrix[:3, :3]).max())

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        """The height and width of a pixel in `unit`. Their product is its area, even if it is sheared."""
        steps = self.spacing(2)
        if steps is None:
            return None
        height, width = steps
        plane = self._take_last(2)
        if plane.direction is not None:
            rows, columns = plane.axes
            area = abs(np.linalg.det(plane.affine)) * (get_conversion_factor(rows.unit, columns.unit) or 1.0)
            if not math.isclose(area, height * width):
                height = float(area / width)
        return height, width

    @property
    def unit(self) -> str:
        """The unit of lengths in a plane, or "pixel" if it is not calibrated."""
        return self.axes[-1].unit if self.spacing(2) else "pixel"

    @property
    def sheared(self) -> bool:
        """Whether the axes are not at right angles, as in a CT with a tilted gantry."""
        if self.direction is None:
            return False
        columns = np.array(self.direction)
        return not np.allclose(columns.T @ columns, np.eye(len(columns)), atol=1e-4)

    @property
    def on_map(self) -> bool:
        """Whether the image is georeferenced."""
        return bool(self.geotags) or self.crs not in ("", PATIENT)


def _freeze_matrix(matrix: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(tuple(row) for row in matrix.tolist())
