"""What each axis of an array means, and where its elements lie."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mfseg._jit import Array

SPACE, TIME, CHANNEL, OTHER = KINDS = "space", "time", "channel", "other"
PATIENT = "LPS"
"""The `crs` of DICOM: world x grows to the patient's left, y to the back and z to the head."""
UNKNOWN_MAP = "map"

# Symbol: kind, size in metres or seconds, the name in OME-Zarr, and other spellings (\udc.. are Latin-1 bytes).
_UNITS: dict[str, tuple[str, float, str, tuple[str, ...]]] = {
    "pm": (SPACE, 1e-12, "picometer", ()),
    "Å": (SPACE, 1e-10, "angstrom", ("\u212b", "ångström", "\\u00c5", "\udcc5")),
    "nm": (SPACE, 1e-9, "nanometer", ()),
    "µm": (SPACE, 1e-6, "micrometer", ("um", "μm", "micron", "\\u00b5m", "\udcb5m")),
    "mm": (SPACE, 1e-3, "millimeter", ()),
    "cm": (SPACE, 1e-2, "centimeter", ()),
    "m": (SPACE, 1.0, "meter", ()),
    "km": (SPACE, 1e3, "kilometer", ()),
    "inch": (SPACE, 0.0254, "inch", ("in", "inches")),
    "ft": (SPACE, 0.3048, "foot", ("feet",)),
    "ns": (TIME, 1e-9, "nanosecond", ()),
    "µs": (TIME, 1e-6, "microsecond", ("us", "μs")),
    "ms": (TIME, 1e-3, "millisecond", ("msec",)),
    "s": (TIME, 1.0, "second", ("sec",)),
    "min": (TIME, 60.0, "minute", ()),
    "h": (TIME, 3600.0, "hour", ("hr",)),
    "d": (TIME, 86400.0, "day", ()),
}
_SYMBOLS = {
    spelling.lower(): symbol for symbol, (_, _, name, others) in _UNITS.items() for spelling in (symbol, name, *others)
}
_KINDS_BY_NAME = {
    **dict.fromkeys(("x", "y", "z", "depth", "slice"), SPACE),
    **dict.fromkeys(("t", "time"), TIME),
    **dict.fromkeys(("c", "ch", "channel", "channels", "band", "bands", "wavelength"), CHANNEL),
}


def normalise_unit(spelling: str) -> str:
    """One symbol for all spellings of a unit; empty for pixels. An unknown unit stays as it is."""
    spelling = spelling.strip()
    word = spelling.lower().replace("metre", "meter")
    if word in ("pixel", "pixels", "px", "dimensionless"):
        return ""
    if spelling in ("Mm", "Pm", "Ms"):  # mega and peta, not milli and pico
        return spelling
    return _SYMBOLS.get(word) or (_SYMBOLS.get(word.removesuffix("s"), spelling) if len(word) > 3 else spelling)


def get_unit_name(unit: str) -> str | None:
    """The name that OME-Zarr and napari know a unit by."""
    return _UNITS[unit][2] if unit in _UNITS else None


def get_unit_kind(unit: str) -> str | None:
    return _UNITS[unit][0] if unit in _UNITS else None


def get_conversion_factor(unit: str, into: str) -> float | None:
    """How many of `into` make one `unit`; None if they do not measure the same thing."""
    if unit == into:
        return 1.0
    return _UNITS[unit][1] / _UNITS[into][1] if unit in _UNITS and get_unit_kind(unit) == get_unit_kind(into) else None


def guess_axis_kind(name: str) -> str:
    return _KINDS_BY_NAME.get(name.lower(), OTHER)


@dataclass(frozen=True)
class Axis:
    """An axis of an array, and the world coordinate of the same name."""

    name: str = ""
    kind: str = OTHER  # OTHER where the file does not say whether planes follow in depth or in time
    step: float = 1.0
    unit: str = ""  # empty if the step is not calibrated
    origin: float = 0.0  # of the first element's centre

    def measured(self, step: Any, unit: Any, origin: Any = 0.0) -> Axis:
        """With a file's calibration, unless that is absent or nonsense, such as a spacing of 0."""
        try:
            step, origin = float(step), float(origin)
        except (TypeError, ValueError, OverflowError):
            return self
        if not (1e-30 < step < 1e30 and math.isfinite(origin)):
            return self
        return replace(self, step=step, unit=normalise_unit(str(unit or "")), origin=origin)


Z, Y, X = Axis("z", SPACE), Axis("y", SPACE), Axis("x", SPACE)


@dataclass(frozen=True)
class Geometry:
    """world = origins + direction @ (steps × index), with each world coordinate in its axis's unit."""

    axes: tuple[Axis, ...] = (Y, X)
    direction: tuple[tuple[float, ...], ...] | None = None  # unit columns; None if nothing is turned or mirrored
    crs: str = ""  # PATIENT, UNKNOWN_MAP, "EPSG:n" or WKT
    geotags: Mapping[int, Any] = field(default_factory=dict)  # a GeoTIFF's own tags by code, copied to outputs
    orientation: int = 1  # the EXIF and TIFF turn that a viewer has still to apply
    # By format, the fields that placed the input. An output of that format copies them if they still hold.
    header: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def plain(cls, n_axes: int) -> Geometry:
        return cls((*[Axis()] * (n_axes - 2), Y, X))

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
        linear = np.asarray(matrix, float)[:-1, :-1]
        with np.errstate(all="ignore"):
            steps = np.linalg.norm(linear, axis=0)
            direction = linear / steps
        if not (np.isfinite(matrix).all() and np.isfinite(direction).all() and abs(np.linalg.det(direction)) > 1e-9):
            raise ValueError("the transform gives pixels no size")
        axes = tuple(
            replace(axis, step=float(step), origin=float(origin))
            for axis, step, origin in zip(self.axes, steps, matrix[:-1, -1], strict=True)
        )
        upright = np.allclose(direction, np.eye(len(axes)), rtol=0, atol=1e-12)
        return replace(self, axes=axes, direction=None if upright else tuple(map(tuple, direction.tolist())))

    def starting_at(self, index: Sequence[float]) -> Geometry:
        """The geometry of the part of the array that begins at `index`."""
        corner = self.affine @ [*index, 1]
        axes = tuple(replace(axis, origin=float(at)) for axis, at in zip(self.axes, corner, strict=False))
        return replace(self, axes=axes)

    def take(self, order: Sequence[int]) -> Geometry:
        """The geometry of these axes alone, in this order."""
        taken = replace(self, axes=tuple(self.axes[axis] for axis in order), direction=None)
        if self.direction is None:
            return taken
        columns, matrix = self.affine[:-1, list(order)], taken.affine
        if np.abs(np.delete(np.array(self.direction)[:, list(order)], list(order), axis=0)).max(initial=0) < 1e-9:
            matrix[:-1, :-1] = columns[list(order)]
            return taken.with_affine(matrix)
        # An oblique section has no place in fewer coordinates, but keeps its lengths and angles.
        unit = taken.axes[-1].unit
        columns = columns * [[get_conversion_factor(axis.unit, unit) or 1.0] for axis in self.axes]
        matrix[:-1, :-1], matrix[:-1, -1] = np.linalg.cholesky(columns.T @ columns).T, 0
        return Geometry(tuple(replace(axis, unit=unit) for axis in taken.axes)).with_affine(matrix)

    def after(self, *axes: Axis) -> Geometry:
        """With more axes in front."""
        longer = replace(self, axes=(*axes, *self.axes), direction=None)
        if self.direction is None:
            return longer
        direction = np.eye(len(longer.axes))
        direction[len(axes) :, len(axes) :] = self.direction
        return replace(longer, direction=tuple(map(tuple, direction.tolist())))

    def spacing(self, n_axes: int) -> tuple[float, ...] | None:
        """The steps of the last axes in the unit of the very last; None unless all are calibrated alike."""
        last = self.take(range(len(self.axes))[-n_axes:])
        factors = [get_conversion_factor(axis.unit, last.axes[-1].unit) for axis in last.axes]
        if not last.axes[-1].unit or None in factors:
            return None
        return tuple(np.linalg.norm(last.affine[:-1, :-1] * np.array(factors)[:, None], axis=0).tolist())

    def depth_among(self, candidates: Iterable[int]) -> int | None:
        """The last of these axes that lies in space, else the last of unknown kind. Never time or channels."""
        by_kind = {self.axes[axis].kind: axis for axis in candidates}
        return by_kind.get(SPACE, by_kind.get(OTHER))

    def in_space(self) -> tuple[Array, str]:
        """The (4, 4) affine from the last three axes to z, y and x, and its one unit, which may be empty.

        A depth that is not calibrated gets the step of the columns.
        """
        last = self.take(range(len(self.axes))[-3:])
        depth, _, columns = last.axes
        factors = [get_conversion_factor(axis.unit, columns.unit) for axis in last.axes]
        if factors[1] is None or (factors[0] is None and not columns.unit):
            return np.eye(4), ""
        matrix, names = last.affine, [axis.name for axis in last.axes]
        matrix[:3] *= [[factors[0] or columns.step / depth.step], [factors[1]], [1.0]]
        rows = [names.index(name) for name in "zyx"] if sorted(names) == ["x", "y", "z"] else [0, 1, 2]
        return matrix[[*rows, 3]], columns.unit

    def lies_as(self, other: Geometry) -> bool:
        """Whether the last three axes have the same place, as far as a header's 32-bit numbers can tell."""
        (ours, unit), (theirs, other_unit) = self.in_space(), other.in_space()
        slack = 1e-6 * np.abs(ours[:3, :3]).max()
        return (unit, self.crs) == (other_unit, other.crs) and np.allclose(ours, theirs, rtol=1e-6, atol=slack)

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        """Height and width in `unit` on the last two axes. Their product is the area, even if sheared."""
        if (steps := self.spacing(2)) is None:
            return None
        plane = self.take(range(len(self.axes))[-2:])
        if plane.direction is None:
            return steps[0], steps[1]
        area = abs(np.linalg.det(plane.affine)) * (get_conversion_factor(plane.axes[0].unit, plane.axes[1].unit) or 1.0)
        return steps[0] if math.isclose(area, steps[0] * steps[1]) else float(area / steps[1]), steps[1]

    @property
    def unit(self) -> str:
        return self.axes[-1].unit if self.spacing(2) else "pixel"

    @property
    def sheared(self) -> bool:
        """Whether the axes are not at right angles, as in a CT with a tilted gantry."""
        columns = np.array(self.direction or np.eye(2))
        return not np.allclose(columns.T @ columns, np.eye(len(columns)), atol=1e-4)

    @property
    def on_map(self) -> bool:
        return bool(self.geotags) or self.crs not in ("", PATIENT)
