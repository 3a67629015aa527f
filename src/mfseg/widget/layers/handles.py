"""napari's layers as a session sees them: an image as a `Source`, and a Labels or Shapes layer as a `Drawing`."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes

from mfseg._jit import Array
from mfseg.io.documents.work import MAX_DRAWN_PIXELS, Drawn, Placement, Runs, Shape, WorkImage, describe_file
from mfseg.io.limits import check_limit
from mfseg.sampling.legend import Legend
from mfseg.session.viewing import LAYERS, Channels, Reader
from mfseg.widget.layers import world
from mfseg.widget.layers.channels import joined_layers
from mfseg.widget.layers.colours import legend_in
from mfseg.widget.layers.drawings import drawing_reader, merged_copies
from mfseg.widget.layers.origins import file_of, origin_of
from mfseg.widget.layers.planes import Plane


@dataclass(frozen=True)
class LayerSource:
    layer: Any
    viewer: Any = field(compare=False)

    @property
    def name(self) -> str:
        return str(self.layer.name)

    @property
    def path(self) -> Path | None:
        return file_of(self.layer)

    def view(self, volume: bool, channels: Channels) -> Plane:
        axis = channels if isinstance(channels, int) and self.layer.ndim > 2 else None
        fellows = joined_layers(self.layer, self.viewer.layers) if channels == LAYERS else []
        make = Plane.volume if volume else Plane.in_view
        return make(self.layer, self.viewer.dims, axis, fellows)

    def describe(self) -> WorkImage:
        sample = self.layer.source.sample
        return WorkImage(
            self.name,
            tuple(map(int, world.shape_of(self.layer))),
            _place(self.layer),
            file=describe_file(self.path) if self.path else None,
            sample="/".join(sample) if sample else "",
            opening=origin_of(self.layer).opening,
        )


@dataclass(frozen=True)
class LayerDrawing:
    layer: Any
    viewer: Any = field(compare=False)

    @property
    def name(self) -> str:
        return str(self.layer.name)

    def legend(self) -> Legend:
        return legend_in(self.layer.metadata.get("mfseg", {}))

    def is_empty(self) -> bool:
        if isinstance(self.layer, Shapes):
            return not self.layer.nshapes
        return isinstance(self.layer.data, np.ndarray) and not self.layer.data.any()

    def over(self, view: Plane) -> Reader:
        return drawing_reader(self.layer, view, self.viewer)

    def over_stack(self, view: Plane) -> Array | None:
        if not self._has_grid_of(view):
            return None
        data = self.layer.data
        return view.gather(merged_copies(data, view.axes.index("C")) if "C" in view.axes else data)

    def write(self, view: Plane, values: Array) -> None:
        """Paint the values into the layer as one step, which Ctrl+Z takes back."""
        if not self._has_grid_of(view):
            raise ValueError(
                f"“{self.name}” does not lie on the image's own pixels. Fill it with napari's paint bucket."
            )
        changed = np.argwhere(values != self.over(view)())
        places = np.tile(view.origin.astype(int), (len(changed), 1))
        places[:, view.spanned] = changed
        self.layer.data_setitem(tuple(places.T), values[tuple(changed.T)])

    def restore(self) -> None:
        if self.layer not in self.viewer.layers:
            self.viewer.add_layer(getattr(self.layer, "__wrapped__", self.layer))

    def snapshot(self) -> Drawn:
        layer, legend = self.layer, self.legend()
        if isinstance(layer, Shapes):
            described = zip(
                layer.shape_type, layer.data, layer.edge_width, layer.face_color, layer.edge_color, strict=True
            )
            shapes = [
                Shape(kind, np.asarray(vertices).tolist(), float(width), (face.tolist(), edge.tolist()))
                for kind, vertices, width, face, edge in described
            ]
            return Drawn(layer.name, _place(layer), None, tuple(shapes))
        check_limit(f"The layer “{layer.name}”", world.shape_of(layer), MAX_DRAWN_PIXELS, "pixels to save")
        labels = Runs.encode(np.asarray(world.levels_of(layer)[0]))
        return Drawn(layer.name, _place(layer), labels, (), legend.names, legend.colours)

    def _has_grid_of(self, view: Plane) -> bool:
        layer = self.layer
        if not (
            isinstance(layer, Labels) and isinstance(layer.data, np.ndarray) and layer.data.shape == view.full_shape
        ):
            return False
        is_aligned = np.allclose(world.own_matrix(layer), world.own_matrix(view.layer, view.full_shape))
        return bool(is_aligned or world.is_unplaced(layer))


def layer_of(handle: Any) -> Any:
    """Return the layer behind a source or a drawing, or None for none."""
    return None if handle is None else handle.layer


def _place(layer: Any) -> Placement:
    return Placement(**world.as_json(world.placement(layer)))
