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
    """True at the sites of `lattice` that touch a saturated or flat patch, or its rim."""
    blocks, flat = prepared.lattice(_BLOCK), prepared.measured("flat patches", None, _flat_blocks)
    if not flat.any():
        return np.zeros(lattice.shape, bool)
    if lattice.size < _BLOCK:
        return repeat(flat, blocks.per_site(lattice), lattice.shape)
    return pool_any(flat, lattice.per_site(blocks))


def make_flat_notice(label: int, share: float) -> Notice | None:
    if share < _WORTH_TELLING:
        return None
    message = f"Class {label} has saturated or flat patches. {share:.0%} of it was left out of c1 and c2."
    return Notice("flat-patches", message, "info", label)


def _flat_blocks(prepared: PreparedImage) -> Array:
    grey, factors = prepared.grey, prepared.lattice(_BLOCK).factors
    highest, lowest = (_block_extreme(grey, factors, extreme) for extreme in (np.fmax, np.fmin))
    clipped = (grey == np.nanmax(highest)) | (grey == np.nanmin(lowest))
    patches = pool(clipped, factors) >= _CLIPPED_SHARE
    span = np.nan_to_num(highest - lowest)
    constant = highest == lowest
    if constant.any() and span.any():
        grey_step = np.nanmin(np.diff(np.unique([highest, lowest])))
        constant &= pool(prepared.valid, factors) > 0.5
        abrupt = ndimage.maximum_filter(span, 3) > _ROUNDING_STEPS * grey_step
        patches |= ndimage.binary_propagation(constant & abrupt, mask=constant)
    return np.asarray(ndimage.maximum_filter(patches, 3)) if patches.any() else patches


def _block_extreme(field: Array, factors: tuple[int, ...], extreme: np.ufunc) -> Array:
    for axis, factor in enumerate(factors):
        lines = field.swapaxes(0, axis)
        # A last, partial block takes the last samples, so that it is not constant for want of any.
        whole = reduce(extreme, (lines[first : len(lines) // factor * factor : factor] for first in range(factor)))
        if len(lines) % factor:
            whole = np.concatenate([whole, extreme.reduce(lines[-factor:], keepdims=True)])
        field = whole.swapaxes(0, axis)
    return field
