"""The layers that the plugin makes. It only ever rewrites those the user has left untouched."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from mfseg._jit import Array
from mfseg.sampling.legend import Legend
from mfseg.widget.layers.colours import label_style, outer_class, restyle
from mfseg.widget.layers.planes import Plane

OVER = "mfseg_over"  # in the metadata of our layers: the unique_id of the image that they belong to
_FULL_STACK_PIXELS = 2**30
_ON_TOP = ("truth", "scribbles", "advice")


def role(layer: Any) -> str | None:
    """What the plugin made this layer for: "truth", "scribbles", "labels", "uncertainty" and so on."""
    return layer.metadata.get("mfseg", {}).get("role")


def brush_size(shape: tuple[int, ...]) -> int:
    return max(min(shape[-2:]) // 32, 3)


def insert_quietly(layers: Any, position: int, layer: Any) -> None:
    """Leave the active layer as it is, and so the brush in the user's hand."""
    if (active := layers.selection.active) is None:
        layers.insert(position, layer)
        return
    with layers.selection.events.blocker_all():
        layers.insert(position, layer)
        layers.selection.active = active


def move_to(layer: Any, placement: dict[str, Any]) -> None:
    for name, value in placement.items():
        current = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if list(map(str, current)) != list(map(str, value)) if name == "units" else not np.array_equal(current, value):
            setattr(layer, name, value)


def add_drawing_layer(viewer: Any, plane: Plane, purpose: str, legend: Legend) -> Labels:
    """An empty Labels layer on the image's grid, on top, with the brush in hand."""
    whole = bool(np.prod(plane.full_shape, dtype=float) <= _FULL_STACK_PIXELS)
    data = np.zeros(plane.full_shape, np.uint8) if whole else plane.embed(np.zeros(plane.shape, np.uint8))
    layer = Labels(
        data,
        name=f"{plane.layer.name} {purpose}",
        opacity=0.8,
        metadata={"mfseg": {"role": purpose}, OVER: str(plane.layer.unique_id)},
        **label_style(legend, data.ndim),
        **plane.placement(whole),
    )
    viewer.add_layer(layer)
    layer.brush_size = brush_size(plane.shape)
    layer.selected_label = 1
    layer.mode = "paint"
    return layer


@dataclass
class _Owned:
    layer: Any
    plane: Plane
    name: str
    data: Array
    painted: bool = False
    hidden: bool = False  # by us, not by the user
    outer: int = 0  # the class of a volume that a 3-D view looks through
    see_through: int = 0  # as its colours now are

    def on_paint(self, event: Any) -> None:
        self.painted = True


class OwnLayers:
    """Those of one image: at most one live layer for each role."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._owned: dict[str, _Owned] = {}
        self._legend = Legend()
        self._unselected: tuple[Any, Any] | None = None  # the newest layer, and the one that was active then

    def get(self, purpose: str) -> Any:
        owned = self._owned.get(purpose)
        return owned.layer if owned and owned.layer in self._viewer.layers else None

    def was_deleted(self, purpose: str) -> bool:
        return purpose in self._owned and self.get(purpose) is None

    def was_painted(self, layer: Any) -> bool:
        return any(owned.painted for owned in self._owned.values() if owned.layer == layer)

    def set_legend(self, legend: Legend) -> None:
        if legend == self._legend:
            return
        self._legend = legend
        for purpose, owned in self._owned.items():
            if isinstance(layer := self.get(purpose), Labels) and not layer.contour:
                restyle(layer, legend, owned.see_through)
            if layer is not None and "names" in (record := layer.metadata["mfseg"]):
                own = legend.filled(len(record["names"]))
                record.update(names=list(own.names), colours=list(own.colours))

    def follow_view(self) -> int:
        """In a 3-D view, look through the class that surrounds the others. Returns it, or 0."""
        if (owned := self._owned.get("labels")) is None:
            return 0
        if (wanted := owned.outer * (self._viewer.dims.ndisplay == 3)) != owned.see_through:
            owned.see_through = wanted
            restyle(owned.layer, self._legend, wanted)
        return wanted

    def begin(self, plane: Plane) -> None:
        """Before a run: let go of layers that were deleted or renamed, or show another plane."""
        for owned in self._owned.values():
            if owned.plane.layer == plane.layer and len(owned.plane.shape) != len(plane.shape):
                owned.layer.visible = False  # a plane's result and a volume's would show through each other
        self._owned = {
            purpose: owned
            for purpose, owned in self._owned.items()
            if self.get(purpose) is not None and owned.plane == plane and owned.layer.name == owned.name
        }

    def keep(self, suffix: str) -> None:
        """Hand every live layer over to the user, hidden and named for its settings."""
        for owned in self._owned.values():
            if owned.layer.name == owned.name:
                owned.layer.name = f"{owned.name} ({suffix})"
            owned.layer.visible = False
        self._owned = {}

    def hide_all_but(self, purposes: set[str]) -> None:
        """Hidden until next shown, not removed: removing layers is slow, and can crash napari's renderer."""
        for purpose in set(self._owned) - purposes:
            if (layer := self.get(purpose)) is None:
                del self._owned[purpose]
            elif layer.visible:
                layer.visible, self._owned[purpose].hidden = False, True

    def _is_untouched(self, purpose: str) -> bool:
        layer = self.get(purpose)
        return layer is not None and not self._owned[purpose].painted and layer.data is self._owned[purpose].data

    def show(
        self,
        purpose: str,
        plane: Plane,
        array: Array,
        record: dict[str, Any],
        site: tuple[int, ...] | int = 1,
        select: bool = True,
        contour: int = 0,
        **style: Any,
    ) -> Any:
        """Show labels (uint8) or a map of values, by default from 0 to 1, over `plane`, in cells of `site` pixels.

        Selecting a new layer is a third of the cost of adding it; without `select`, it waits for `select_newest`.
        """
        data = plane.embed(array)
        metadata: dict[str, Any] = {"mfseg": {**record, "role": purpose}}
        if over := plane.layer.metadata.get(OVER) if role(plane.layer) else str(plane.layer.unique_id):
            metadata[OVER] = over
        placement = plane.placement(array.ndim > len(plane.shape), site)
        outer = outer_class(array) if plane.volumes and purpose == "labels" else 0
        if self._is_untouched(purpose) and (owned := self._owned[purpose]).data.shape == data.shape:
            owned.layer.data = owned.data = data
            owned.layer.metadata.update(metadata)
            for name in {"colormap", "contrast_limits"} & set(style) if isinstance(owned.layer, Image) else ():
                setattr(owned.layer, name, style[name])
            self._place(owned, plane, placement)
            owned.outer = outer
            self.follow_view()
            return owned.layer
        style = {"name": f"{plane.layer.name} {purpose}", "metadata": metadata, **placement, **style}
        if data.dtype == np.uint8:
            style = style if "colormap" in style else {**label_style(self._legend, data.ndim), **style}
            layer = Labels(data, **{"opacity": 0.4, **style})
            layer.contour = contour
        else:
            layer = Image(data, rgb=False, **{"contrast_limits": (0, 1), **style})
        self._insert(layer, plane)
        if select:
            self.select_newest()
        self._owned[purpose] = owned = _Owned(layer, plane, layer.name, data, outer=outer)
        self.follow_view()
        if isinstance(layer, Labels):
            layer.events.paint.connect(owned.on_paint)
        return layer

    def select_newest(self) -> None:
        """As napari would have, unless that takes the brush out of the user's hand or undoes their choice."""
        if self._unselected is None:
            return
        (layer, active), layers, self._unselected = self._unselected, self._viewer.layers, None
        drawing = active.visible and not isinstance(active, Image) and role(active) in (None, "truth", "scribbles")
        if layer in layers and layers.selection.active == active and not drawing:
            layers.selection.active = layer

    def _place(self, owned: _Owned, plane: Plane, placement: dict[str, Any]) -> None:
        """Bring a reused layer into view over `plane`, which the user may have moved or rescaled."""
        layers, layer = self._viewer.layers, owned.layer
        if owned.plane != plane and plane.layer in layers and layers.index(layer) < layers.index(plane.layer):
            layers.move(layers.index(layer), layers.index(plane.layer) + 1)
        owned.plane = plane
        if owned.hidden:
            layer.visible, owned.hidden = True, False
        move_to(layer, placement)

    def _insert(self, layer: Any, plane: Plane) -> None:
        """Below what the user draws on, leaving the active layer as it is."""
        layers = self._viewer.layers
        active = layers.selection.active
        position = len(layers)
        while position and role(layers[position - 1]) in _ON_TOP and layers[position - 1] != plane.layer:
            position -= 1
        if role(layer) == "disagreement":
            position = len(layers)
        insert_quietly(layers, position, layer)
        if active is not None and role(layer) != "left out":
            self._unselected = layer, active
