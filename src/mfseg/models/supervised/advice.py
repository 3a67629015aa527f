"""Where a stroke would help most."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import pool
from mfseg.image.lattice import Lattice

_COARSE_SITES = 128  # along the image's side, at most
_STROKE = 1 / 50  # σ of the area that one stroke settles, as a share of that side
_APART = 6.0  # places are at least this many such σ from each other


def where_next(
    uncertainty: Array, scribbles: Array | None = None, count: int = 3, spacing: tuple[float, ...] | None = None
) -> Array:
    """(n, ndim) pixels, best first, in the middle of the widest unpainted uncertain areas.

    Uncertainty along a border is thin, and a stroke there would be a guess; smoothing passes it over.
    There are fewer than `count` if little uncertainty is left.
    """
    steps = tuple(step / min(spacing) for step in spacing) if spacing else (1.0,) * uncertainty.ndim
    side = float(np.prod(np.multiply(uncertainty.shape, steps)) ** (1 / uncertainty.ndim))
    lattice = Lattice(uncertainty.shape, steps, 1 << max(int(np.ceil(np.log2(side / _COARSE_SITES))), 0))
    reach = max(_STROKE * side / lattice.size, 1)
    coarse = pool(uncertainty, lattice.factors)
    worth = lattice.smooth(coarse, reach) * np.sqrt(coarse)
    if scribbles is not None:
        worth *= lattice.smooth(pool(scribbles > 0, lattice.factors), reach / 2) < 0.01
    sites, places = np.indices(worth.shape).T, list[Array]()
    while len(places) < count and worth.max() > 0.005:
        best = np.array(np.unravel_index(worth.argmax(), worth.shape))
        block = tuple(
            slice(index * factor, (index + 1) * factor) for index, factor in zip(best, lattice.factors, strict=True)
        )
        places.append(best * lattice.factors + np.unravel_index(uncertainty[block].argmax(), uncertainty[block].shape))
        worth[_APART * reach > np.linalg.norm((sites - best) * lattice.steps, axis=-1).T] = 0
    return np.array(places, int).reshape(-1, uncertainty.ndim)
