"""The layers that the plugin makes. Their metadata say what each is for, and which image it lies over."""

from __future__ import annotations

from typing import Any

from napari.layers import Image, Labels
from napari.utils.colormaps import CyclicLabelColormap

from mfseg._jit import Array
from mfseg.sampling.legend import PALETTE, Legend
from mfseg.widget.layers.planes import Plane

SAVED = "saved labels"  # the role of labels that were opened from a file, or that the user has kept
RINGS = "rings"  # the role of the layers that point at places
OVER = "mfseg_over"  # the key of the image's unique_id
DRAWN = ("scribbles", "truth")  # the roles of the layers that we make for the user to draw on


def get_record(layer: Any) -> dict[str, Any]:
    """Return our part of a layer's metadata. Of labels from a file, it holds that file's record too."""
    return layer.metadata.get("mfseg", {})


def get_role(layer: Any) -> str | None:
    """Return "truth", "scribbles", "labels", "uncertainty" and so on, or None for a layer that is not ours."""
    return None if layer is None else get_record(layer).get("role")


def set_role(layer: Any, role: str | None, legend: Legend) -> None:
    """Say what labels are for. Saved labels keep their own legend, since no picture's need be theirs."""
    layer.metadata["mfseg"] = {"role": role}
    if role == SAVED:
        layer.metadata["mfseg"] |= {"names": legend.names, "colours": legend.colours}


def read_legend(record: dict[str, Any]) -> Legend:
    """Return the legend in a record, or an empty one if it is missing or damaged."""
    try:
        return Legend(record.get("names", ()), record.get("colours", ()))
    except (TypeError, ValueError):
        return Legend()


def is_image(layer: Any) -> bool:
    """Return whether a layer can be segmented, unlike a map that we have made."""
    return isinstance(layer, Image) and not get_role(layer)


def is_over(layer: Any, image: Any) -> bool:
    return layer.metadata.get(OVER) == str(image.unique_id)


def set_over(layer: Any, image: Any) -> None:
    layer.metadata[OVER] = str(image.unique_id)


def style_labels(legend: Legend, n_axes: int, see_through: int = 0) -> dict[str, Any]:
    """Return the arguments that give a Labels layer its colours, and the names that napari shows under the pointer."""
    colours = ["transparent", *legend.filled(len(PALETTE)).colours]
    if see_through:
        colours[see_through] += "00"
    style: dict[str, Any] = {"colormap": CyclicLabelColormap(colors=colours)}
    if legend.names and n_axes == 2:  # in a 3-D view, napari 0.9 fails on labels that have features
        style["features"] = {"index": list(range(len(legend.names) + 1)), "class": ["none", *legend.names]}
    return style


def make_labels(data: Array, role: str | None, legend: Legend, **options: Any) -> Labels:
    """Return a Labels layer that is ready to be painted on. The `options` are napari's."""
    opacity = 0.8 if role in DRAWN else 0.4
    layer = Labels(data, **{"opacity": opacity, **style_labels(legend, data.ndim), **options})
    layer.brush_size = max(sorted(data.shape)[-2] // 32, 3)
    set_role(layer, role, legend)
    return layer


def make_labels_over(plane: Plane, data: Array, role: str, legend: Legend, name: str = "") -> Labels:
    """Return a Labels layer of an embedded array. Unless it is given a name, it is named after its image and role."""
    layer = make_labels(data, role, legend, name=name or f"{plane.layer.name} {role}", **plane.place(data.shape))
    set_over(layer, plane.layer)
    return layer


def insert_result(layers: Any, layer: Any, image: Any) -> None:
    """Add a layer above its image, but below what the user draws on, so that the strokes stay in sight."""
    position = len(layers)
    if get_role(layer) not in ("disagreement", RINGS):
        while layers[position - 1] is not image and get_role(layers[position - 1]) in (*DRAWN, RINGS):
            position -= 1
    active = layers.selection.active
    if active is None:
        layers.insert(position, layer)
        return
    with layers.selection.events.blocker_all():  # the brush stays in the user's hand
        layers.insert(position, layer)
        layers.selection.active = active
