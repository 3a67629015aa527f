"""How often each site has held each label."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfseg.compute import Array
from mfseg.threads import over_strips, parallel_map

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
        return Visits(self.n_classes, visits.total, tuple(parallel_map(visits.counts, range(len(labels)))))

    def counts(self, level: int) -> Array:
        """(K, *sites) counts, in the narrowest type that holds the total."""
        if not self.waiting:
            return self.counted[level]
        counts = np.empty((self.n_classes, *self.waiting[0][level].shape), np.min_scalar_type(self.total))

        def count(rows: slice) -> None:
            drawn = np.array([labels[level][rows] for labels in self.waiting])
            for index, own in enumerate(counts[:, rows]):
                recent = (drawn == index + 1).view(np.uint8).sum(axis=0, dtype=np.uint8)
                np.add(self.counted[level][index, rows] if self.counted else 0, recent, out=own, dtype=own.dtype)

        over_strips(count, counts.shape[1:])
        return counts
