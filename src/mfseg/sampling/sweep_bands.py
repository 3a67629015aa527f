"""How sweeps are cut into bands that threads can take one by one.

An even band goes first, and each of its passes stops short of a cut by as much as it depends on the passes before.
An odd band follows its two neighbours, and reaches over the cuts to do what they left. Every site therefore sees
what it would in a sweep of the whole, and the next sweep can begin at the top while this one ends at the bottom.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import free_threads, parallel_map
from mfseg.sampling.potts_kernels import Scratch, Shapes, sweep_ready_bands

_LEAST_BAND = 6  # coarsest sites, so that the bands on either side of one stay apart
_BANDS_A_THREAD = 4  # with two, a thread often finds none that is ready
_ABANDONED = -1  # as the stage before the first band, it soon holds up every other
_PAUSE = 1e-4  # seconds, about what one band takes


def band_count(shapes: Shapes) -> int:
    if (threads := free_threads()) == 1:
        return 1
    count = min(_BANDS_A_THREAD * threads, (shapes[-1][0] - 2) // _LEAST_BAND)
    return count if count > 2 else 1  # two would only take turns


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


def share_bands(n_bands: int, n_turns: int, scratch: Callable[[], Scratch], work: tuple[Any, ...]) -> None:
    """Sweep every band `n_turns` times, on all free threads. `work` is what the kernel takes after its scratch."""
    stages, finished = np.zeros(n_bands + 2, np.int64), 2 * n_turns
    stages[0] = stages[-1] = finished

    def take_bands(_: int) -> None:
        try:
            own = scratch()
            while True:
                sweep_ready_bands(stages, own, *work)
                if not _ABANDONED < stages.min() < finished - 1:
                    return
                time.sleep(_PAUSE)
        except BaseException:  # Ctrl-C too: leave the others nothing to wait for
            stages[0] = _ABANDONED
            raise

    parallel_map(take_bands, range(min(free_threads(), (n_bands + 1) // 2)))
