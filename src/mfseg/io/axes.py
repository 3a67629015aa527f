"""The axes of a stored array, and the role that each of them plays.

Roles are written as a string with one letter for each axis: Y for rows, X for columns, C for channels, Z for every axis
along which planes are stacked (in depth, in time or otherwise), and ? until that is settled. What an axis measures is
another matter, which a `Geometry` holds.
"""

from __future__ import annotations

from collections.abc import Iterable

from mfseg.image.geometry import CHANNEL, SPACE, TIME, Axis, Geometry, X, Y, Z
from mfseg.settings import MIN_COEFFICIENTS

T = Axis("t", TIME)
C = Axis("c", CHANNEL)
AXES_BY_LETTER = {"X": X, "Y": Y, "Z": Z, "T": T, "C": C, "S": Axis("s", CHANNEL)}
"""The axes as tifffile and the microscopes' libraries letter them. S stands for the samples of a colour."""
LETTERS_BY_KIND = {TIME: "T", SPACE: "Z", CHANNEL: "C"}
SHORTEST_SIDE = 2 * MIN_COEFFICIENTS
"""An axis that is shorter than this cannot be the side of an image."""


def make_grid(steps: Iterable[float], unit: str) -> Geometry:
    """Return the geometry of an upright volume with these steps along z, y and x."""
    return Geometry(tuple(axis.with_calibration(step, unit) for axis, step in zip((Z, Y, X), steps, strict=True)))


def append_channel_axis(geometry: Geometry) -> Geometry:
    """Return the geometry of the same array with a last axis of channels."""
    n_axes = len(geometry.axes)
    return geometry.after(C).take([*range(1, n_axes + 1), 0])


def assign_roles(shape: tuple[int, ...], channel_axis: int | None) -> str:
    """Return roles by position: apart from the channels, the last two axes are the plane and the rest the stack."""
    if channel_axis is None:
        if len(shape) < 2:
            raise ValueError(f"An array of shape {shape} holds no 2-D plane.")
        return "Z" * (len(shape) - 2) + "YX"
    if len(shape) < 3 or not -len(shape) <= channel_axis < len(shape):
        raise ValueError(
            f"An array of shape {shape} with channels on axis {channel_axis} holds no 2-D plane. "
            "Give another channel axis, or none."
        )
    roles = list(assign_roles(shape[1:], None))
    roles.insert(channel_axis % len(shape), "C")
    return "".join(roles)


def find_roles(geometry: Geometry) -> str:
    """Return roles by the names and kinds that a file gives its axes. Without a plane, all but channels are "?"."""
    names = [axis.name.lower() for axis in geometry.axes]
    kinds = [axis.kind for axis in geometry.axes]
    if "y" in names and "x" in names:
        plane_axes = [names.index("y"), names.index("x")]
    else:
        plane_axes = [axis for axis, kind in enumerate(kinds) if kind == SPACE][-2:]
    has_plane = len(plane_axes) == 2
    roles = ["Z" if has_plane else "?"] * len(names)
    if CHANNEL in kinds:
        roles[kinds.index(CHANNEL)] = "C"
    if has_plane:
        roles[plane_axes[0]] = "Y"
        roles[plane_axes[1]] = "X"
    return "".join(roles)


def lay_out_frames(n_frames: int, height: int, width: int, n_channels: int) -> tuple[tuple[int, ...], str]:
    """Return the shape and roles of frames with interleaved channels. One frame, or one channel, gets no axis."""
    sizes = {"Z": n_frames, "Y": height, "X": width, "C": n_channels}
    kept = {role: size for role, size in sizes.items() if size > 1 or role in "YX"}
    return tuple(kept.values()), "".join(kept)
