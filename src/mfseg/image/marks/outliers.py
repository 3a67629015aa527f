"""Hot and dead pixels: single values that neither their neighbours nor the rest of the image come near."""

from __future__ import annotations

from itertools import product

import numpy as np

from mfseg._jit import Array

_SAMPLE_SIZE = 20_000
_RARE = 0.02  # of the pixels; more are the image's own noise
_FAR = 2  # ranges beyond the bulk of the values
_ISOLATED = 5  # times the spread of its neighbours
_AROUND = np.array([step for step in product(range(-2, 3), repeat=2) if any(step)]).T


def bulk(values: Array) -> tuple[float, float]:
    """The range of all but the rare values."""
    sample = values.ravel()[:: values.size // _SAMPLE_SIZE | 1]
    sample = sample[np.isfinite(sample)].astype(float)
    low, high = np.quantile(sample, [_RARE, 1 - _RARE], method="nearest") if len(sample) else (0, 0)
    return float(low), float(high)


def hot_pixels(channel: Array, valid: Array) -> tuple[tuple[Array, ...], Array] | None:
    """Where they are in a plane or volume, and the median of each one's neighbours in its plane."""
    values = channel if valid.all() else channel[valid]
    (low, high), least, most = bulk(values), values.min(), values.max()
    if not (span := high - low):
        return None
    # A stuck pixel reads the sensor's limit, which in 8 bits is not far from the rest.
    suspect = (channel == most) if most > high else np.zeros(channel.shape, bool)
    if least < low:
        suspect |= channel == least
    if most > high + _FAR * span or least < low - _FAR * span:
        suspect |= (channel > high + _FAR * span) | (channel < low - _FAR * span)
    sites = np.flatnonzero(suspect & valid)
    if len(sites) > 1000:  # most of so many lie in clipped patches, which the next pixels along the row give away
        flat = channel.ravel()
        sites = sites[
            (flat[sites] != flat.take(sites + 2, mode="clip")) & (flat[sites] != flat.take(sites - 2, mode="clip"))
        ]
    *planes, rows, columns = places = np.unravel_index(sites, channel.shape)
    near = (
        *(plane[:, None] for plane in planes),
        np.clip(rows[:, None] + _AROUND[0], 0, channel.shape[-2] - 1),
        np.clip(columns[:, None] + _AROUND[1], 0, channel.shape[-1] - 1),
    )
    around = np.sort(np.where(valid[near], channel[near], np.nan), axis=1)
    count, each = np.count_nonzero(valid[near], axis=1), np.arange(len(around))
    # The three highest and lowest neighbours may be of the same cluster.
    lower, middle, upper = (around[each, np.clip(rank, 0, None)] for rank in (count * 0 + 3, count // 2, count - 4))
    excess = np.abs(channel[places] - middle)
    hot = (count >= 12) & (excess > _ISOLATED * (upper - lower)) & (excess > span / 2)
    return (tuple(part[hot] for part in places), middle[hot]) if hot.any() else None


def fill_value(channels: Array, shown: Array) -> Array | None:
    """The pixels at one extreme value far from all others: a saturated patch, or a no-data value left undeclared."""
    sample = channels[0].ravel()[:: shown.size // _SAMPLE_SIZE | 1][shown.ravel()[:: shown.size // _SAMPLE_SIZE | 1]]
    for extreme, start in ((np.fmax, -np.inf), (np.fmin, np.inf)):
        value = extreme.reduce(channels[0], axis=None, where=shown, initial=start)
        others = sample[sample != value]
        low, high = bulk(others)
        share = 1 - len(others) / max(len(sample), 1)
        # An object on black is no such thing, however dim its own contrast.
        if high > low and share < (0.5 if value else _RARE) and max(value - high, low - value) > _FAR * (high - low):
            filled = (channels[0] == value) & shown
            between = np.abs(channels[0] - value) < max(value - high, low - value) / 2
            if np.count_nonzero(filled) >= max(5, 0.9 * np.count_nonzero(between & shown)):
                return np.asarray(filled)
    return None
