"""The names and colours of classes, on layers."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.utils.colormaps import CyclicLabelColormap

from mfseg._jit import Array
from mfseg.sampling.legend import PALETTE, Legend


def label_style(legend: Legend, n_axes: int, see_through: int = 0) -> dict[str, Any]:
    """Arguments of a Labels layer. napari shows the name of the class under the pointer."""
    shades = enumerate(legend.filled(len(PALETTE)).colours, 1)
    colours = [colour + "00" * (label == see_through) for label, colour in shades]
    style: dict[str, Any] = {"colormap": CyclicLabelColormap(colors=["transparent", *colours])}
    if legend.names and n_axes == 2:  # in a 3-D view, napari 0.9 fails on labels that have features
        style["features"] = {"index": list(range(len(legend.names) + 1)), "class": ["none", *legend.names]}
    return style


def restyle(layer: Any, legend: Legend, see_through: int = 0) -> None:
    for name, value in label_style(legend, layer.ndim, see_through).items():
        setattr(layer, name, value)


def outer_class(labels: Array) -> int:
    """The class that covers most of a volume's faces, and so would hide the others in a 3-D view; 0 if none does."""
    faces = np.concatenate([labels.take([0, -1], axis).ravel() for axis in range(labels.ndim)])
    return int(np.bincount(faces).argmax()) if labels.max() > 1 else 0


def legend_in(record: dict[str, Any]) -> Legend:
    """That of a saved result; the default if it has none, or a damaged one."""
    try:
        return Legend(record.get("names", ()), record.get("colours", ()))
    except (TypeError, ValueError):
        return Legend()
