"""Values that no specimen gave: hot and dead pixels, and no-data values that were left undeclared.

Optics blur whatever they image, so a real object raises the pixels beside it. A fault of the sensor or file does not.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.grids import choose_stride

_SAMPLE_SIZE = 20_000
_RARE = 0.02  # of the pixels; more are the image's own noise
_ISOLATED = 5  # times the spread of its neighbours
_LONG = 16  # pixels; a shorter rectangle may be a particle

# Distances beyond the bulk of the values, in units of its range.
_FAR = 2
_VERY_FAR = 50

_AROUND = np.array([step for step in product(range(-2, 3), repeat=2) if any(step)]).T
_TOUCHING = np.abs(_AROUND).max(axis=0) == 1
_BESIDE = np.abs(_AROUND).sum(axis=0) == 1


def measure_bulk(values: Array) -> tuple[float, float]:
    """Return the range of all but the rare values."""
    sample = values.ravel()[:: choose_stride(values.size, _SAMPLE_SIZE)]
    sample = sample[np.isfinite(sample)].astype(float)
    if len(sample) == 0:
        return 0.0, 0.0
    low, high = np.quantile(sample, [_RARE, 1 - _RARE], method="nearest")
    return float(low), float(high)


def find_hot_pixels(channel: Array, valid: Array) -> tuple[tuple[Array, ...], Array] | None:
    """Return where a plane or volume has hot or dead pixels, and the median of each one's neighbours in its plane."""
    values = channel if valid.all() else channel[valid]
    low, high = measure_bulk(values)
    span = high - low
    if span == 0:
        return None
    places = _find_extreme_pixels(channel, valid, (low, high), (values.min(), values.max()))
    neighbours = _read_neighbours(channel, valid, places)

    # The three highest and the three lowest neighbours may be faulty too.
    counts = np.count_nonzero(~np.isnan(neighbours), axis=1)
    ranks = np.column_stack([np.full_like(counts, 3), counts // 2, np.maximum(counts - 4, 0)])
    lower, median, upper = np.take_along_axis(np.sort(neighbours, axis=1), ranks, axis=1).T
    spread = upper - lower
    own = channel[places]
    excess = np.abs(own - median)
    stands_out = (counts >= 8) & (excess > _ISOLATED * spread) & (excess > span / 2)

    rises = np.nan_to_num((neighbours - median[:, None]) * np.sign(own - median)[:, None])
    # Neighbours with the very same absurd value are a cluster of stuck pixels.
    rises[(neighbours == own[:, None]) & (excess > _VERY_FAR * span)[:, None]] = 0
    has_partner = rises[:, _TOUCHING].max(axis=1) > excess / 3
    has_halo = rises[:, _BESIDE].mean(axis=1) > np.maximum(excess / 12, spread)

    is_hot = stands_out & ~has_partner & ~has_halo
    if not is_hot.any():
        return None
    return tuple(along[is_hot] for along in places), median[is_hot]


def _find_extreme_pixels(
    channel: Array, valid: Array, usual: tuple[float, float], limits: tuple[float, float]
) -> tuple[Array, ...]:
    """Return the coordinates of the pixels that lie far outside the `usual` range, or at the `limits` of the values."""
    low, high = usual
    least, most = limits
    reach = _FAR * (high - low)
    # A stuck pixel reads the sensor's limit, which in 8 bits is not far from the rest.
    is_extreme = np.zeros(channel.shape, bool)
    if most > high:
        is_extreme |= channel == most
    if least < low:
        is_extreme |= channel == least
    if most > high + reach or least < low - reach:
        is_extreme |= (channel > high + reach) | (channel < low - reach)
    sites = np.flatnonzero(is_extreme & valid)
    if len(sites) > 1000:  # most of so many lie in clipped patches, which the next pixels along the row give away
        flat = channel.ravel()
        differs_ahead = flat[sites] != flat.take(sites + 2, mode="clip")
        differs_behind = flat[sites] != flat.take(sites - 2, mode="clip")
        sites = sites[differs_ahead & differs_behind]
    return np.unravel_index(sites, channel.shape)


def _read_neighbours(channel: Array, valid: Array, places: tuple[Array, ...]) -> Array:
    """Return the 24 values round each place in its plane, with NaN for those that are missing or outside."""
    *planes, rows, columns = (along[:, None] for along in places)
    rows = rows + _AROUND[0]
    columns = columns + _AROUND[1]
    near = (*planes, rows.clip(0, channel.shape[-2] - 1), columns.clip(0, channel.shape[-1] - 1))
    is_known = valid[near] & (near[-2] == rows) & (near[-1] == columns)
    return np.where(is_known, channel[near], np.nan).astype(float)


def find_no_data(channels: Array, shown: Array) -> Array | None:
    """Return the pixels that hold a no-data value: an extreme one, far from all others, that is no clipped specimen."""
    channel = channels[0]
    every = slice(None, None, choose_stride(shown.size, _SAMPLE_SIZE))
    sample = channel.ravel()[every][shown.ravel()[every]]
    for extreme, start in ((np.fmax, -np.inf), (np.fmin, np.inf)):
        value = float(extreme.reduce(channel, axis=None, where=shown, initial=start))
        others = sample[sample != value]
        low, high = measure_bulk(others)
        gap = max(value - high, low - value)
        share = 1 - len(others) / max(len(sample), 1)
        # An object on black is no such thing, however dim its own contrast.
        largest_share = _RARE if value == 0 else 0.5
        if high == low or share >= largest_share or gap <= _FAR * (high - low):
            continue
        filled = (channel == value) & shown
        nearly = (np.abs(channel - value) < gap / 2) & shown
        if np.count_nonzero(filled) < max(5, 0.9 * np.count_nonzero(nearly)):
            continue
        rim = channel[ndimage.binary_dilation(filled) & ~filled & shown]
        if np.mean(np.abs(rim - value) < 0.95 * gap) > 1 / 3:
            continue  # its edge is blurred
        # No sensor clips at a code such as −9999 or 1e30.
        is_code = gap > _VERY_FAR * (high - low) and (value < 0 or value > 2**16)
        if is_code or _has_machine_shape(filled):
            return np.asarray(filled)
    return None


def _has_machine_shape(filled: Array) -> bool:
    """Tell whether nearly all of a mask lies in long rectangles, or in pieces that reach the image's edge."""
    pieces, _ = ndimage.label(filled)
    sizes = np.bincount(pieces.ravel())[1:]
    limits = np.array([[(side.start, side.stop) for side in box] for box in ndimage.find_objects(pieces)])
    extents = limits[..., 1] - limits[..., 0]
    is_rectangle = (sizes == extents.prod(axis=1)) & (extents.max(axis=1) >= _LONG)
    reaches_edge = ((limits[..., 0] == 0) | (limits[..., 1] == filled.shape))[:, -2:].any(axis=1)
    return bool(sizes[is_rectangle | reaches_edge].sum() >= 0.9 * sizes.sum())
