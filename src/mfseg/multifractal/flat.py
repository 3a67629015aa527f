"""Saturated and flat patches. They and their rims have extreme log-amplitudes, which would pass for multifractality."""

from __future__ import annotations

from functools import reduce

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.grids import pool, pool_any, repeat
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.notices import Notice

_WORTH_TELLING = 0.01  # of a class
_BLOCK = 4  # pixels
_CLIPPED_SHARE = 0.25  # of a block; scattered clipped pixels, as in speckle, are part of the texture
_ROUNDING_STEPS = 4.5  # rounding also leaves plateaus, but the blocks beside those span only a few grey levels


def find_flat_sites(prepared: PreparedImage, lattice: Lattice) -> Array:
    """Return True at the sites of `lattice` that touch a saturated or flat patch, or its rim."""
    is_flat = prepared.measure_once("flat patches", None, _find_flat_blocks)
    blocks = prepared.lattice(_BLOCK)
    if not is_flat.any():
        return np.zeros(lattice.shape, bool)
    if lattice.size < _BLOCK:
        return repeat(is_flat, blocks.per_site(lattice), lattice.shape)
    return pool_any(is_flat, lattice.per_site(blocks))


def make_flat_notice(label: int, share: float) -> Notice | None:
    """Say that this share of a class was left out, unless it is too little to matter."""
    if share < _WORTH_TELLING:
        return None
    message = f"Class {label} has saturated or flat patches. {share:.0%} of it was left out of c1 and c2."
    return Notice("flat-patches", message, "info", label)


def _find_flat_blocks(prepared: PreparedImage) -> Array:
    """Return the blocks that are clipped, or lie in a constant patch with an abrupt edge, and those beside them."""
    grey = prepared.grey
    factors = prepared.lattice(_BLOCK).factors
    highest = _reduce_blocks(grey, factors, np.fmax)
    lowest = _reduce_blocks(grey, factors, np.fmin)
    is_clipped = (grey == np.nanmax(highest)) | (grey == np.nanmin(lowest))
    is_flat = pool(is_clipped, factors) >= _CLIPPED_SHARE

    spans = np.nan_to_num(highest - lowest)
    is_constant = highest == lowest
    if is_constant.any() and spans.any():
        grey_step = np.nanmin(np.diff(np.unique([highest, lowest])))
        is_constant &= pool(prepared.valid, factors) > 0.5
        is_beside_step = ndimage.maximum_filter(spans, 3) > _ROUNDING_STEPS * grey_step
        is_flat |= ndimage.binary_propagation(is_constant & is_beside_step, mask=is_constant)
    if not is_flat.any():
        return is_flat
    return np.asarray(ndimage.maximum_filter(is_flat, 3))


def _reduce_blocks(field: Array, factors: tuple[int, ...], extreme: np.ufunc) -> Array:
    """Return the `extreme` of each block. A last, partial block reaches back, or one sample would make it constant."""
    for axis, factor in enumerate(factors):
        lines = field.swapaxes(0, axis)
        end = len(lines) // factor * factor
        reduced = reduce(extreme, (lines[first:end:factor] for first in range(factor)))
        if end < len(lines):
            reduced = np.concatenate([reduced, extreme.reduce(lines[-factor:], keepdims=True)])
        field = reduced.swapaxes(0, axis)
    return field
