"""How often each site has held each label."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array


@dataclass(frozen=True)
class Visits:
    """The counts of labels over `total` label pyramids. It never changes, so that a chain can be kept and resumed."""

    n_classes: int
    total: int = 0
    counts: tuple[Array, ...] = ()  # (K, *sites) for each level, in the narrowest type that holds the total

    def add(self, labels: list[Array]) -> Visits:
        """Return the counts with one more pyramid."""
        total = self.total + 1
        dtype = np.min_scalar_type(total)
        classes = np.arange(1, self.n_classes + 1, dtype=np.uint8)
        counts = []
        for index, level in enumerate(labels):
            visits = np.equal.outer(classes, level).view(np.uint8).astype(dtype, copy=False)
            if self.counts:
                visits += self.counts[index]
            counts.append(visits)
        return Visits(self.n_classes, total, tuple(counts))
