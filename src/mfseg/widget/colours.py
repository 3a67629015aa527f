"""The names and colours of classes, on layers."""

from __future__ import annotations

from typing import Any

from napari.utils.colormaps import CyclicLabelColormap

from mfseg.sampling.legend import PALETTE, Legend


def label_style(legend: Legend, n_axes: int) -> dict[str, Any]:
    """Arguments of a Labels layer. napari shows the name of the class under the pointer."""
    colours = legend.filled(len(PALETTE)).colours
    style: dict[str, Any] = {"colormap": CyclicLabelColormap(colors=["transparent", *colours])}
    if legend.names and n_axes == 2:  # in a 3-D view, napari 0.9 fails on labels that have features
        style["features"] = {"index": list(range(len(legend.names) + 1)), "class": ["none", *legend.names]}
    return style


def restyle(layer: Any, legend: Legend) -> None:
    for name, value in label_style(legend, layer.ndim).items():
        setattr(layer, name, value)


def legend_in(record: dict[str, Any]) -> Legend:
    """That of a saved result; the default if it has none, or a damaged one."""
    try:
        return Legend(record.get("names", ()), record.get("colours", ()))
    except (TypeError, ValueError):
        return Legend()
