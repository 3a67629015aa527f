"""Where a layer's channels are: along one of its axes, or in other layers."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image

from mfseg._jit import Array
from mfseg.image.geometry import CHANNEL, guess_axis_kind
from mfseg.io.source import load_array
from mfseg.widget.layers import world
from mfseg.widget.layers.origins import ORIGIN, find_origin

_JOINED = "mfseg_joined"  # in an image's metadata: the unique_ids of the layers that the user has joined to it
_LATER_BLENDINGS = ("additive", "minimum")  # napari gives these to all but the first of the channels that it splits


class JoinedArrays:
    """Shows arrays of one shape as one array with a last axis of channels, which is always read whole."""

    def __init__(self, arrays: list[Any]) -> None:
        self._arrays = arrays
        self.shape = (*arrays[0].shape, len(arrays))

    def __getitem__(self, key: Any) -> Array:
        return np.ma.stack([load_array(array[key[:-1]]) for array in self._arrays], axis=-1)


def find_channel_axis(layer: Any) -> int | None:
    """Return the axis that a layer or its file calls channels. The colours of an RGB layer are none of its axes."""
    if layer.ndim < 3 or getattr(layer, "rgb", False):
        return None
    named = [axis for axis, name in enumerate(world.list_axis_names(layer)) if guess_axis_kind(name) == CHANNEL]
    if named and ORIGIN not in layer.metadata:  # our own reader may have decided against the names
        return named[-1]
    return find_origin(layer).channel_axis


def list_split_channels(layer: Any, layers: Any) -> list[Any]:
    """Return the layers into which napari split one image, or [] if this layer is not one of such."""
    group: list[Any] = []
    for other in _list_alike(layer, layers):
        if group and other.blending in _LATER_BLENDINGS and other.source.path == group[0].source.path:
            group.append(other)
        elif layer in group:
            break
        else:
            group = [other]
    is_split = len(group) > 1 and group[0].blending in (*_LATER_BLENDINGS, "translucent_no_depth")
    return group if is_split else []


def list_joinable(layer: Any, layers: Any) -> list[Any]:
    """Return the layers that could be this one's channels: those selected with it, or else those split from it."""
    selected = [other for other in _list_alike(layer, layers) if other in layers.selection]
    if layer in selected and len(selected) > 1:
        return selected
    return list_split_channels(layer, layers)


def join_layers(layer: Any, layers: Any) -> None:
    """Make those that `list_joinable` gives now this layer's channels."""
    layer.metadata[_JOINED] = [str(other.unique_id) for other in list_joinable(layer, layers)]


def list_joined(layer: Any, layers: Any) -> list[Any]:
    """Return the layers that are used as this one's channels, including itself."""
    alike = _list_alike(layer, layers)
    chosen = [other for other in alike if str(other.unique_id) in layer.metadata.get(_JOINED, ())]
    return chosen or list_split_channels(layer, layers) or alike or [layer]


def _list_alike(layer: Any, layers: Any) -> list[Any]:
    """Return the grey images that lie on a grey image's own grid, including itself."""
    greys = [other for other in layers if isinstance(other, Image) and not other.rgb and "mfseg" not in other.metadata]
    if layer not in greys:
        return []
    grid = _describe_grid(layer)
    return [other for other in greys if _describe_grid(other) == grid]


def _describe_grid(layer: Any) -> list[Any]:
    shapes = [level.shape for level in world.list_levels(layer)]
    return [shapes, world.compute_own_matrix(layer).round(9).tolist(), layer.units]
