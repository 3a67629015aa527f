"""Turning the viewer to an image, or to a place in it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Points

from mfseg.widget.layers import world
from mfseg.widget.layers.planes import Plane
from mfseg.widget.layers.roles import OVER, insert_quietly, move_to


def fit_to(viewer: Any, layer: Any) -> None:
    """Fill the canvas with this layer alone: hidden ones may be far larger."""
    whole, own = (
        np.ptp(extent[:, list(viewer.dims.displayed)[-2:]], axis=0)
        for extent in (viewer.layers.extent.world, _extent(viewer, layer))
    )
    viewer.reset_view()
    if viewer.dims.ndisplay == 2 and own.all():
        camera = viewer.scene.camera
        camera.center = _extent(viewer, layer).mean(axis=0)[list(viewer.dims.displayed)]
        camera.zoom *= float(np.min(whole / own))


def shows_all(viewer: Any, layer: Any) -> bool:
    if layer is None or viewer.dims.ndisplay != 2:
        return False
    seen = np.ptp(_extent(viewer, layer)[:, list(viewer.dims.displayed)], axis=0) * viewer.scene.camera.zoom
    return bool(np.all(seen <= viewer.canvas.size))


def _extent(viewer: Any, layer: Any) -> Any:
    corners = np.column_stack([layer.extent.data, [1, 1]]) @ world.world_matrix(layer, viewer.dims).T
    return np.pad(corners[:, :-1], ((0, 0), (viewer.dims.ndim - layer.ndim, 0)))


def points_on(plane: Plane, places: Any) -> Any:
    """Indices into a plane as points of its layer, repeated on each channel."""
    n_channels = plane.full_shape[plane.axes.index("C")] if "C" in plane.axes else 1
    points = np.tile(plane.origin, (n_channels, len(places), 1))
    points[..., plane.spanned] = places
    if "C" in plane.axes:
        points[..., plane.axes.index("C")] = np.arange(n_channels)[:, None]
    return points.reshape(-1, len(plane.axes))


class Rings:
    """One layer of yellow rings, which moves from image to image."""

    def __init__(self, viewer: Any, name: str) -> None:
        self._viewer, self._name = viewer, name
        self.layer: Any = None

    def show(self, plane: Plane, places: Any, size: float) -> None:
        points, layers, over = points_on(plane, places), self._viewer.layers, str(plane.layer.unique_id)
        style = {"size": size, "face_color": "transparent", "border_color": "#ffff00", "border_width": 0.08}
        if self.layer in layers and self.layer.ndim == len(plane.axes):
            if self.layer.metadata[OVER] != over or layers.index(self.layer) < layers.index(plane.layer):
                layers.move(layers.index(self.layer), len(layers))
            self.layer.metadata[OVER], self.layer.data = over, points
            move_to(self.layer, plane.placement(True))
            for name, value in style.items() if len(points) else ():
                setattr(self.layer, name, value)
            self.layer.selected_data = set()
            self.layer.visible = True
            return
        self.hide()
        options = {"name": self._name, "metadata": {"mfseg": {"role": "advice"}, OVER: over}, **style}
        self.layer = Points(points, ndim=len(plane.axes), **options, **plane.placement(True))
        insert_quietly(layers, len(layers), self.layer)

    def visit(self, plane: Plane, place: Sequence[float], size: float, field: float) -> None:
        """Ring one place, and centre on it with about `field` pixels across the view."""
        self.show(plane, [place], size)
        dims, camera = self._viewer.dims, self._viewer.scene.camera
        at = (world.world_matrix(plane.layer, dims, plane.full_shape) @ [*points_on(plane, [place])[0], 1])[:-1]
        skipped = dims.ndim - len(at)
        for axis, letter in enumerate(plane.axes):
            if letter != "C" and axis + skipped not in dims.displayed:
                dims.set_point(axis + skipped, at[axis])
        fit_to(self._viewer, plane.layer)
        camera.center = np.pad(at, (skipped, 0))[list(dims.displayed)]
        camera.zoom *= max(min(plane.shape[-2:]) / field, 1)

    @property
    def is_shown(self) -> bool:
        return self.layer is not None and self.layer.visible

    def hide(self) -> None:
        if self.layer is not None:
            self.layer.visible = False


def turn_from_channels(dims: Any, plane: Plane) -> bool:
    """napari shows the last two axes, so bands that are stored last make an image a sliver. Returns whether so."""
    skipped = dims.ndim - len(plane.axes)
    if dims.ndisplay != 2 or "C" not in plane.axes or plane.axes.index("C") + skipped not in dims.displayed:
        return False
    wanted = [axis + skipped for axis in plane.spanned[-2:]]
    dims.order = (*(axis for axis in dims.order if axis not in wanted), *wanted)
    return True


def turn_to_volume(dims: Any, plane: Plane) -> None:
    """napari's 3-D view shows the last three axes, though one of them may hold channels or time."""
    wanted = [axis + dims.ndim - len(plane.axes) for axis in plane.spanned]
    if plane.volumes and dims.ndisplay == 3 and sorted(dims.displayed) != wanted:
        dims.order = (*(axis for axis in dims.order if axis not in wanted), *wanted)
