"""Fit the weights of `MERITS`, which rank the divisions of an image, on generated specimens.

python scripts/dev.py python scripts/fit_ranking.py [COUNT]

It prints the weights, and the mean Dice that they give on further specimens.
"""

from __future__ import annotations

import sys

import numpy as np
from specimens import specimen

import mfseg
from mfseg._jit import Array
from mfseg.image.grids import repeat
from mfseg.image.prepared import prepare
from mfseg.models.unsupervised.ranker import RANKING_WEIGHTS, ranker_of
from mfseg.models.unsupervised.ranking import pool_of, scale_spaces

_RIDGE = 0.1


def features_and_dice(seed: int) -> Array:
    """A row for each candidate of one specimen."""
    image, truth = specimen(seed)
    settings = mfseg.Settings(int(truth.max()))
    prepared = prepare(image, settings, None, -1 if image.ndim == 3 else None)
    ranker, rows = ranker_of(scale_spaces(prepared, settings)[0]), []
    for candidate in pool_of(prepared, settings):
        labels = repeat(candidate.labels, candidate.lattice.factors, truth.shape)
        rows.append([*ranker.features(candidate), mfseg.score(labels, truth).mean_dice])
    return np.array(rows)


def main(count: int) -> None:
    tables = [features_and_dice(seed) for seed in range(count + count // 4)]
    rows = np.vstack([table - table.mean(axis=0) for table in tables[:count]])  # only order within an image matters
    features, dice = rows[:, :-1], rows[:, -1]
    weights = np.linalg.solve(features.T @ features + _RIDGE * np.eye(len(RANKING_WEIGHTS)), features.T @ dice)
    for name, weight in zip(RANKING_WEIGHTS, weights, strict=True):
        print(f'"{name}": {weight:.3f},')
    first, best = np.mean([(t[(t[:, :-1] @ weights).argmax(), -1], t[:, -1].max()) for t in tables[count:]], axis=0)
    print(f"On {count // 4} other specimens, Dice is {first:.3f} for the first division and {best:.3f} for the best.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 240)
