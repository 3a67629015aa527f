"""Where a layer's channels are: along one of its axes, or in other layers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image

from mfseg._jit import Array
from mfseg.image.geometry import CHANNEL, guess_axis_kind
from mfseg.io.source import in_memory
from mfseg.widget.layers.origins import KEY, origin_of
from mfseg.widget.layers.world import axis_names, levels_of, own_matrix

_JOINED = "mfseg_joined"  # in the metadata of an image: the unique_ids of the layers that the user has joined to it
_CHANNEL_BLENDINGS = ("additive", "translucent_no_depth", "minimum")  # what napari gives the channels that it splits


def named_channel_axis(layer: Any) -> int | None:
    """The axis that the layer or its file calls channels; the colour axis of an RGB layer is not one of its axes."""
    if layer.ndim < 3 or getattr(layer, "rgb", False):
        return None
    if KEY in layer.metadata:  # our reader has settled it, perhaps against the names
        return origin_of(layer).channel_axis
    named = [axis for axis, name in enumerate(axis_names(layer)) if guess_axis_kind(name) == CHANNEL]
    return named[-1] if named else origin_of(layer).channel_axis


def _grid(layer: Any) -> list[Any]:
    return [[tuple(level.shape) for level in levels_of(layer)], own_matrix(layer).round(9).tolist(), layer.units]


def _list_alike(layer: Any, layers: Any) -> list[Any]:
    """Return the grey images on this layer's grid, with itself."""
    if getattr(layer, "rgb", True):
        return []
    greys = [other for other in layers if isinstance(other, Image) and not other.rgb and "mfseg" not in other.metadata]
    return [other for other in greys if _grid(other) == _grid(layer)]


def split_channels(layer: Any, layers: Any) -> list[Any]:
    """Return the layers into which napari split one image, or [] if this layer is not one of such."""
    groups: list[list[Any]] = [[]]
    for other in _list_alike(layer, layers):
        is_first = other.blending not in ("additive", "minimum")
        if is_first or (groups[-1] and other.source.path != groups[-1][0].source.path):
            groups.append([])
        groups[-1].append(other)
    split = next((group for group in groups if layer in group), [])
    return split if len(split) > 1 and split[0].blending in _CHANNEL_BLENDINGS else []


def list_selected_fellows(layer: Any, layers: Any) -> list[Any]:
    """Return the layers that could be this one's channels: those selected with it, or else those split from it."""
    selected = [other for other in _list_alike(layer, layers) if other in layers.selection]
    return selected if layer in selected and len(selected) > 1 else split_channels(layer, layers)


def join_selected(layer: Any, layers: Any) -> None:
    layer.metadata[_JOINED] = [str(fellow.unique_id) for fellow in list_selected_fellows(layer, layers)]


def joined_layers(layer: Any, layers: Any) -> list[Any]:
    """Return the layers that are used as this one's channels, with itself."""
    alike = _list_alike(layer, layers)
    chosen = [other for other in alike if str(other.unique_id) in layer.metadata.get(_JOINED, ())]
    return chosen or split_channels(layer, layers) or alike or [layer]


@dataclass(frozen=True)
class Joined:
    """Arrays of one shape as one with a last axis of channels, which is always read whole."""

    arrays: tuple[Any, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.arrays[0].shape, len(self.arrays))

    def __getitem__(self, key: Any) -> Array:
        return np.ma.stack([in_memory(array[key[:-1]]) for array in self.arrays], axis=-1)
