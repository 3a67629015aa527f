"""Which planes of a volume a truth was drawn on."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array

_FLAT_SHARE = 0.25  # of a plane's paint, that must be a sheet for the plane to count as drawn on
_EXPLAINED = 0.9  # of all paint, that those planes must hold


def drawn_planes(painted: Array) -> list[Array] | None:
    """For each axis, the planes across it that were drawn on; None if the paint is solid, not a few sheets.

    Unpainted voxels are background only on those planes. Elsewhere, nobody has looked.
    """
    framed = np.pad(painted, 1)
    inner = [slice(1, -1)] * 3
    thick = [
        framed[(*inner[:axis], slice(2, None), *inner[axis + 1 :])]
        & framed[(*inner[:axis], slice(None, -2), *inner[axis + 1 :])]
        for axis in range(3)
    ]
    planes = []
    for axis in range(3):
        others = tuple(other for other in range(3) if other != axis)
        sheet = painted & ~thick[axis] & thick[others[0]] & thick[others[1]]
        planes.append(sheet.sum(axis=others) > _FLAT_SHARE * painted.sum(axis=others))
    return planes if np.count_nonzero(painted & on_planes(planes)) >= _EXPLAINED * np.count_nonzero(painted) else None


def on_planes(planes: list[Array]) -> Array:
    return np.asarray(planes[0][:, None, None] | planes[1][:, None] | planes[2])
