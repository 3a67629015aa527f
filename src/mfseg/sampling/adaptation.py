"""What must change when classes meet an image that was taken or stored otherwise than the taught one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfseg.image.acquisition import (
    SAME_SIZE,
    Acquisition,
    compute_zooms,
    describe_channel_difference,
    describe_size_difference,
    find_channel_order,
)
from mfseg.image.units import Units
from mfseg.notices import Notice

_LEAST_ZOOM = 0.25  # past these two, an image is not resampled
_MOST_ZOOM = 64.0


def match_channels(taught: Acquisition, own: Acquisition, units: Units) -> tuple[Acquisition, Units, list[Notice]]:
    """Return the taught acquisition and units, with their channels in the order that the image has."""
    order = find_channel_order(taught, own)
    if order:
        notice = Notice("channels-reordered", "The channels were matched to the taught ones by name.", "info")
        return replace(taught, channel_names=own.channel_names), _reorder_units(units, order), [notice]
    difference = describe_channel_difference(taught, own)
    if difference:
        return taught, units, [Notice("other-channels", f"{difference} They were matched by position.")]
    return taught, units, []


def match_pixel_size(taught: Acquisition, own: Acquisition, can_resample: bool) -> tuple[float, list[Notice]]:
    """Return the taught pixel size over the image's own, or 1 if the image is to be read as it is."""
    difference = describe_size_difference(taught, own)
    if not difference:
        return 1.0, []
    zooms = compute_zooms(taught, own)
    zoom = float(np.exp(np.log(zooms).mean()))
    keeps_shape = max(zooms) / min(zooms) < SAME_SIZE
    if not (can_resample and keeps_shape and _LEAST_ZOOM <= zoom <= _MOST_ZOOM):
        return 1.0, [Notice("other-pixel-size", f"{difference} Textures will not compare: teach at this size.")]
    if zoom > 1:
        return zoom, [Notice("resampled", f"{difference} It was read at the taught size.", "info")]
    return zoom, [Notice("other-pixel-size", f"{difference} It was enlarged, but lacks the finest detail.")]


def compare_bit_depth(taught: Acquisition, own: Acquisition, can_match_levels: bool) -> list[Notice]:
    """Return a notice if the bit depths differ. A classifier adapts to that as it does to another exposure."""
    if not taught.bit_depth or not own.bit_depth or taught.bit_depth == own.bit_depth:
        return []
    difference = f"The bit depth is {own.bit_depth}, but the classes were taught on {taught.bit_depth}."
    if can_match_levels:
        return [Notice("levels-matched", f"{difference} The levels were matched.", "info")]
    return [Notice("other-bit-depth", f"{difference} Levels and contrast may not compare.")]


def _reorder_units(units: Units, order: list[int]) -> Units:
    """Return units that read each taught channel from its place in `order`."""
    # `prepare` refuses another number of channels, and grouped channels have no recorded names.
    if len(order) != units.n_channels or units.grouped:
        return units
    if units.mixing:
        mixing = np.array(units.mixing)[:, np.argsort(order)]
        return replace(units, mixing=tuple(map(tuple, mixing.tolist())))
    return replace(units, bands=tuple(order[band] for band in units.bands))
