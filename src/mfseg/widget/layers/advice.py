"""Rings on the places where a stroke would help most."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Points

from mfseg._jit import Array
from mfseg.models.supervised.advice import where_next
from mfseg.widget.jobs.messages import Finished
from mfseg.widget.layers.owned import OVER, insert_quietly, move_to

_RING = 1 / 12  # of the image's side


class Advice:
    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.layer: Any = None

    def show(self, finished: Finished) -> Array:
        """Returns the places, in the indices of the result."""
        plane = finished.request.plane
        places = where_next(finished.result.uncertainty, finished.scribbles, spacing=plane.spacing)
        n_channels = plane.full_shape[plane.axes.index("C")] if "C" in plane.axes else 1
        points = np.tile(plane.origin, (n_channels, len(places), 1))
        points[..., plane.spanned] = places
        if "C" in plane.axes:
            points[..., plane.axes.index("C")] = np.arange(n_channels)[:, None]
        points = points.reshape(-1, len(plane.axes))
        size = _RING * float(np.sqrt(np.prod(plane.shape[-2:])))
        style = {"size": size, "face_color": "transparent", "border_color": "#ffff00", "border_width": 0.08}
        layers, over = self._viewer.layers, str(plane.layer.unique_id)
        if self.layer in layers and self.layer.ndim == len(plane.axes):
            if self.layer.metadata[OVER] != over:
                layers.move(layers.index(self.layer), len(layers))
            self.layer.metadata[OVER], self.layer.data = over, points
            move_to(self.layer, plane.placement(True))
            for name, value in style.items() if len(points) else ():
                setattr(self.layer, name, value)
            self.layer.selected_data = set()
            self.layer.visible = True
        else:
            self.hide()
            metadata = {"mfseg": {"role": "advice"}, OVER: over}
            self.layer = Points(
                points, ndim=len(plane.axes), name="where next", metadata=metadata, **style, **plane.placement(True)
            )
            insert_quietly(layers, len(layers), self.layer)
        return places

    def hide(self) -> None:
        if self.layer is not None:
            self.layer.visible = False
