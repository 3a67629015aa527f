"""When a run with n_iter="auto" has gone on long enough.

After burn-in, the labels that a run would report are taken every `_INTERVAL` iterations. The run has settled once
every class, in every chain, has a Dice coefficient of at least `_SETTLED_DICE` with its own labels of the time before.
The areas, c1 and c2 are measured from those labels, so they have then settled too.
"""

from __future__ import annotations

from collections.abc import Sequence

from mfseg._jit import Array
from mfseg.image.grids import choose_labels
from mfseg.sampling.convergence import measure_overlap
from mfseg.sampling.sampler import Chain
from mfseg.settings import Resolved

_INTERVAL = 10
_FEWEST_KEPT = 30  # iterations after burn-in; fewer would give coarse probabilities
_SETTLED_DICE = 0.995


class SettlingWatch:
    def __init__(self, settings: Resolved) -> None:
        self._settings = settings
        self._earlier: list[Array] = []  # each chain's labels at the last look

    def has_settled(self, chains: Sequence[Chain]) -> bool:
        """Call this after every iteration."""
        n_kept = chains[0].iteration - self._settings.burn_in
        if n_kept < _FEWEST_KEPT - _INTERVAL or n_kept % _INTERVAL:
            return False
        earlier = self._earlier
        self._earlier = [choose_labels(chain.visits.counts[0], chain.labels[0] > 0) for chain in chains]
        if not earlier:
            return False
        overlaps = [
            measure_overlap(before, now, self._settings.n_classes)
            for before, now in zip(earlier, self._earlier, strict=True)
        ]
        return min(overlaps) >= _SETTLED_DICE
