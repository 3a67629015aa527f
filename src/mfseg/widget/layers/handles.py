"""napari's layers as a session sees them. The methods are described in `mfseg.session.viewing`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Shapes

from mfseg._jit import Array
from mfseg.io.documents.work import MAX_DRAWN_PIXELS, Drawn, Placement, Runs, Shape, WorkImage, describe_file
from mfseg.io.limits import check_limit
from mfseg.sampling.legend import Legend
from mfseg.session.viewing import LAYERS, Channels, Reader
from mfseg.widget.layers import world
from mfseg.widget.layers.channels import list_joined
from mfseg.widget.layers.drawings import make_drawing_reader, merge_channels
from mfseg.widget.layers.origins import find_file, find_origin
from mfseg.widget.layers.planes import Plane, make_plane
from mfseg.widget.layers.roles import SAVED, get_record, get_role, read_legend


def get_layer(handle: Any) -> Any:
    """Return the layer behind a source or a drawing, or None for none."""
    return None if handle is None else handle.layer


@dataclass(frozen=True)
class _Handle:
    layer: Any
    viewer: Any

    @property
    def name(self) -> str:
        return self.layer.name

    def _describe_placement(self) -> Placement:
        return Placement(**world.to_json(world.get_placement(self.layer)))


class LayerSource(_Handle):
    """An image layer, or labels that were opened without an image."""

    @property
    def path(self) -> Path | None:
        return find_file(self.layer)

    def list_layers(self, channels: Channels) -> list[Any]:
        """Return the layer, with any others that are its channels."""
        return list_joined(self.layer, self.viewer.layers) if channels == LAYERS else [self.layer]

    def make_view(self, volume: bool, channels: Channels) -> Plane:
        axis = channels if isinstance(channels, int) and self.layer.ndim > 2 else None
        return make_plane(self.layer, self.viewer.dims, volume, axis, self.list_layers(channels))

    def describe(self) -> WorkImage:
        return WorkImage(
            name=self.name,
            shape=tuple(map(int, world.get_shape(self.layer))),
            placement=self._describe_placement(),
            file=describe_file(self.path) if self.path else None,
            sample="/".join(self.layer.source.sample or ()),
            opening=find_origin(self.layer).opening,
        )


class LayerDrawing(_Handle):
    """A Labels or Shapes layer."""

    @property
    def legend(self) -> Legend:
        return read_legend(get_record(self.layer))

    def is_empty(self) -> bool:
        if isinstance(self.layer, Shapes):
            return not self.layer.nshapes
        return isinstance(self.layer.data, np.ndarray) and not self.layer.data.any()

    def make_reader(self, view: Plane) -> Reader:
        return make_drawing_reader(self.layer, view, self.viewer)

    def read_stack(self, view: Plane) -> Array | None:
        if not self._has_grid_of(view):
            return None
        values = self.layer.data.transpose(view.result_axes)
        return merge_channels(values, -1) if "C" in view.axes else values

    def write(self, view: Plane, values: Array) -> None:
        """Paint the values into the layer as one step, which Ctrl+Z takes back."""
        if not self._has_grid_of(view):
            raise ValueError(f"“{self.name}” does not lie on the image's pixels. Fill it with napari's paint bucket.")
        is_changed = values != self.make_reader(view).read()
        indices = view.locate(np.argwhere(is_changed))
        self.layer.data_setitem(tuple(indices.T), values[is_changed])

    def put_away(self) -> None:
        if get_role(self.layer) == SAVED:
            self.layer.visible = False

    def restore(self) -> None:
        if self.layer not in self.viewer.layers:
            self.viewer.add_layer(self.layer)

    def describe(self) -> Drawn:
        layer = self.layer
        if isinstance(layer, Shapes):
            vertices = [points.tolist() for points in layer.data]
            colours = zip(layer.face_color.tolist(), layer.edge_color.tolist(), strict=True)
            shapes = map(Shape, layer.shape_type, vertices, map(float, layer.edge_width), colours)
            return Drawn(self.name, self._describe_placement(), shapes=tuple(shapes))
        check_limit(f"The layer “{self.name}”", world.get_shape(layer), MAX_DRAWN_PIXELS, "pixels to save")
        labels = Runs.encode(np.asarray(world.list_levels(layer)[0]))
        return Drawn(self.name, self._describe_placement(), labels, (), self.legend.names, self.legend.colours)

    def _has_grid_of(self, view: Plane) -> bool:
        """Return whether the layer is an array in memory, with a value on each pixel of the view's whole layer."""
        if not isinstance(self.layer.data, np.ndarray) or self.layer.data.shape != view.full_shape:
            return False
        image_matrix = world.compute_own_matrix(view.layer, view.full_shape)
        return np.allclose(world.compute_own_matrix(self.layer), image_matrix) or world.is_unplaced(self.layer)
