"""Where a layer's channels are: along one of its axes, or in other layers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image

from mfseg._jit import Array
from mfseg.image.geometry import CHANNEL, kind_of_name
from mfseg.io.source import in_memory
from mfseg.widget.layers.origins import KEY, origin_of
from mfseg.widget.layers.world import axis_names, levels_of, own_matrix

_CHANNEL_BLENDINGS = ("additive", "translucent_no_depth", "minimum")  # what napari gives the channels that it splits


def named_channel_axis(layer: Any) -> int | None:
    """The axis that the layer or its file calls channels; the colour axis of an RGB layer is not one of its axes."""
    if layer.ndim < 3 or getattr(layer, "rgb", False):
        return None
    if KEY in layer.metadata:  # our reader has settled it, perhaps against the names
        return origin_of(layer).channel_axis
    named = [axis for axis, name in enumerate(axis_names(layer)) if kind_of_name(name) == CHANNEL]
    return named[-1] if named else origin_of(layer).channel_axis


def _grid(layer: Any) -> list[Any]:
    return [[tuple(level.shape) for level in levels_of(layer)], own_matrix(layer).round(9).tolist(), layer.units]


def fellow_channels(layer: Any, layers: Any) -> tuple[list[Any], bool]:
    """The grey images on this layer's grid, itself included, and whether napari shows them as one image."""
    if layer.rgb:
        return [layer], False
    grid = _grid(layer)
    alike = [one for one in layers if isinstance(one, Image) and not one.rgb and "mfseg" not in one.metadata]
    alike = [one for one in alike if _grid(one) == grid]
    # Each image that was split begins with a layer that is not additive.
    groups: list[list[Any]] = [[]]
    for one in alike:
        if one.blending not in ("additive", "minimum") or (groups[-1] and one.source.path != groups[-1][0].source.path):
            groups.append([])
        groups[-1].append(one)
    split = next((group for group in groups if layer in group), [layer])
    if len(split) > 1 and split[0].blending in _CHANNEL_BLENDINGS:
        return split, True
    return alike or [layer], False


@dataclass(frozen=True)
class Joined:
    """Arrays of one shape as one with a last axis of channels, which is always read whole."""

    arrays: tuple[Any, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.arrays[0].shape, len(self.arrays))

    def __getitem__(self, key: Any) -> Array:
        return np.ma.stack([in_memory(array[key[:-1]]) for array in self.arrays], axis=-1)
