"""How much each kind of evidence counts, by its skill on samples that were left out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mfseg._jit import Array
from mfseg.models.supervised.samples import Samples
from mfseg.models.transfer.classifier import C2

# For TEXTURE, C2 and NETWORK. Scribbles on one image cannot show that the network fares better on the next.
_PRIOR_WEIGHTS = np.array([0.25, 0.1, 0.65])
_PRIOR_SKILLS = np.array([0.6, 0.0, 0.6])
_PRIOR_TESTS = 2  # what those skills are worth
_TESTS_PER_FOLD = 2
_NEGLIGIBLE = 0.03
_FOLDS = 3
_BLOCKS = 4  # along each side of an image

Predictor = Callable[[Array], Array]  # from the samples to leave out, to the labels that the others give them


def choose_folds(samples: Samples, shape: tuple[int, ...], painted: Sequence[int]) -> list[Array]:
    """Return samples to leave out in turn: whole images if the rest show every class, else strokes, else blocks."""
    shown = set(samples.labels)
    if len(shown) < 2:
        return []

    def split(groups: Array) -> list[Array]:
        folds = [groups % _FOLDS == fold for fold in range(_FOLDS)]
        return [fold for fold in folds if fold.any() and set(samples.labels[~fold]) == shown]

    places = np.unravel_index(samples.sites % np.prod(shape), shape)
    blocks = np.sum([place * _BLOCKS // side for place, side in zip(places, shape, strict=True)], axis=0)
    return split(samples.images) or samples.folds(_FOLDS, painted) or split(blocks)


def weigh_evidence(predictors: Mapping[int, Predictor], samples: Samples, folds: Sequence[Array]) -> Array:
    """Return a weight for each kind of evidence. They sum to 1.

    A kind's skill s is its balanced accuracy on the folds, scaled so that chance is 0, and drawn toward a prior
    skill. Its weight is its prior weight times s / (1 − s).
    """
    skills = np.zeros(len(_PRIOR_SKILLS))
    n_tests = _TESTS_PER_FOLD * len(folds)
    if folds:
        chance = 1 / len(np.unique(samples.labels))
        tested = np.concatenate([np.flatnonzero(fold) for fold in folds])
        labels = samples.labels[tested]
        balanced = samples.areas[tested] / np.bincount(labels, samples.areas[tested])[labels]
        for kind, predict in predictors.items():
            predicted = np.concatenate([predict(fold) for fold in folds])
            accuracy = np.average(predicted == labels, weights=balanced)
            skills[kind] = max((accuracy - chance) / (1 - chance), 0)
    skills = (n_tests * skills + _PRIOR_TESTS * _PRIOR_SKILLS) / (n_tests + _PRIOR_TESTS)
    weights = _PRIOR_WEIGHTS * skills / (1 - skills) * np.isin(range(len(skills)), list(predictors))
    if weights[C2] <= _NEGLIGIBLE * weights.sum():
        weights[C2] = 0
    return np.asarray(weights / weights.sum())
