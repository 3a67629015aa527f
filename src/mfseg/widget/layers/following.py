"""Giving an image a pixel size. Its labels, scribbles and truths stay on it whenever it is rescaled or moved."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mfseg.session.session import Session
from mfseg.widget.layers import world
from mfseg.widget.layers.handles import LayerSource, get_layer
from mfseg.widget.layers.planes import Plane
from mfseg.widget.layers.roles import is_over


def set_pixel_size(layers: Sequence[Any], plane: Plane, sides: Sequence[float] | None, unit: str) -> None:
    """Give the layers of one image the sides of a pixel or a voxel. With None, they go back to pixels."""
    geometry = world.read_geometry(plane.layer, plane.full_shape)
    scale = np.array(plane.layer.scale, float)
    units = list(map(str, plane.layer.units))
    if sides is None:
        for axis in plane.spanned[-2:]:
            scale[axis] = 1
            units[axis] = "pixel"
    else:
        for axis, side in zip(plane.spanned[-len(sides) :], sides, strict=True):
            scale[axis] *= side / abs(geometry.axes[axis].step)
            units[axis] = unit
    for layer in layers:
        world.move_to(layer, {"scale": scale, "units": tuple(units)})


class Follower:
    """Moves the layers that belong to an image along with it, and then tells the session."""

    def __init__(self, viewer: Any, session: Session) -> None:
        self._viewer = viewer
        self._session = session
        self._placements: dict[Any, world.Placement] = {}  # of each image as it was last seen, by its unique_id

    def watch(self, image: Any) -> None:
        self._placements[image.unique_id] = world.get_placement(image)
        for name in (*world.TRANSFORMS, "units"):
            image.events[name].connect(self._follow)

    def _follow(self, event: Any) -> None:
        image = event.source
        before = self._placements[image.unique_id]
        after = world.get_placement(image)
        self._placements[image.unique_id] = after
        picture = self._session.find_picture(LayerSource(image, self._viewer))
        drawn = list(map(get_layer, picture.drawings.values())) if picture else []
        for layer in self._viewer.layers:
            if (is_over(layer, image) or layer in drawn) and layer.ndim == image.ndim == len(before["scale"]):
                own = world.get_placement(layer)
                is_there = np.allclose(world.compose_matrix(own), world.compose_matrix(after), rtol=1e-9, atol=0)
                world.move_to(layer, after if is_there else world.carry_along(own, before, after))
        if picture:
            self._session.note_recalibrated(picture)
