"""How often each site has held each label."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array, kernel
from mfseg._parallel import run_on_rows

_BATCH = 10


@dataclass(frozen=True)
class Visits:
    """Never changed, so counting means copying. Label pyramids therefore wait, and are counted in batches."""

    n_classes: int
    total: int = 0
    counted: tuple[Array, ...] = ()  # (K, *sites) for each level
    waiting: tuple[list[Array], ...] = ()

    def added(self, labels: list[Array]) -> Visits:
        visits = Visits(self.n_classes, self.total + 1, self.counted, (*self.waiting, labels))
        if len(visits.waiting) < _BATCH:
            return visits
        return Visits(self.n_classes, visits.total, tuple(map(visits.counts, range(len(labels)))))

    def counts(self, level: int) -> Array:
        """(K, *sites) counts, in the narrowest type that holds the total."""
        if not self.waiting:
            return self.counted[level]
        counts = np.empty((self.n_classes, *self.waiting[0][level].shape), np.min_scalar_type(self.total))

        def count(first: int, end: int) -> None:
            drawn, own = np.array([labels[level][first:end] for labels in self.waiting]), counts[:, first:end]
            recent = np.zeros(own.shape, np.uint8)
            _add_visits(drawn.reshape(len(drawn), -1), recent.reshape(len(recent), -1))
            np.add(self.counted[level][:, first:end] if self.counted else 0, recent, out=own, dtype=own.dtype)

        run_on_rows(count, (counts.shape[1], counts[0, 0].size))
        return counts


@kernel
def _add_visits(drawn: Array, counts: Array) -> None:
    for draw in range(len(drawn)):
        for index in range(len(counts)):
            label = np.uint8(index + 1)
            for site in range(drawn.shape[1]):
                counts[index, site] += np.uint8(drawn[draw, site] == label)
