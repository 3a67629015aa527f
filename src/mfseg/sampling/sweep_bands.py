"""How sweeps are cut into bands that threads can take one by one.

An even band goes first, and each of its passes stops short of a cut by as much as it depends on the passes before.
An odd band follows its two neighbours, and reaches over the cuts to do what they left. Every site therefore sees
what it would in a sweep of the whole, and the next sweep can begin at the top while this one ends at the bottom.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from mfseg.compute import Array
from mfseg.threads import free_threads

Shapes = tuple[tuple[int, ...], ...]  # of a framed pyramid
Job = tuple[int, int]  # a sweep and a band
_LEAST_BAND = 6  # coarsest sites, so that the bands on either side of one stay apart
_BANDS_A_THREAD = 4  # with two, a thread often finds none that is ready


def band_count(shapes: Shapes) -> int:
    if (threads := free_threads()) == 1:
        return 1
    return max(min(_BANDS_A_THREAD * threads, (shapes[-1][0] - 2) // _LEAST_BAND), 1)


@lru_cache
def band_spans(shapes: Shapes, n_bands: int) -> Array:
    """(bands, levels, 3, 2): the first and end line of each colour, then the first and end row to copy beforehand."""
    cuts = (shapes[-1][0] - 2) * np.arange(n_bands + 1) // n_bands  # between coarsest sites; in a volume, planes
    outward = (-1) ** np.arange(n_bands + 1)  # from the odd band at each cut
    outward[[0, -1]] = 0
    edges = np.empty((n_bands + 1, len(shapes), 3), np.int64)
    for finer, index in enumerate(reversed(range(len(shapes)))):
        depth, *others, _ = shapes[index]
        for colour in range(2):
            reach = (cuts << finer) + outward * ((2 << finer) - 2 + colour)
            edges[:, index, colour] = np.minimum(reach, depth - 2) * math.prod(side - 2 for side in others)
        copied = ((cuts - outward) << finer) + 1  # an even band reads one coarsest site beyond its cuts
        copied[[0, -1]] = 0, depth
        edges[:, index, 2] = copied * math.prod(others)
    return np.stack([edges[:-1], edges[1:]], axis=-1)


@lru_cache
def band_needs(n_sweeps: int, n_bands: int) -> dict[Job, set[Job]]:
    """The jobs that must end before each can begin, with two bands or more."""
    jobs = [(sweep, band) for sweep in range(n_sweeps) for odd in (0, 1) for band in range(odd, n_bands, 2)]
    return {
        (sweep, band): {(sweep - 1 + band % 2, band + side) for side in (-1, 1)}.intersection(jobs)
        for sweep, band in jobs
    }
