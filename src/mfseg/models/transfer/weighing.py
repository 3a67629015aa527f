"""How much each kind of evidence counts, by its skill on samples that were left out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mfseg._jit import Array
from mfseg.models.supervised.samples import Samples, balance_weights
from mfseg.models.transfer.classifier import C2

# These are for TEXTURE, C2 and NETWORK. The network starts ahead, since scribbles on one image cannot show that it
# fares better on the next.
_PRIOR_WEIGHTS = np.array([0.25, 0.1, 0.65])
_PRIOR_SKILLS = np.array([0.6, 0.0, 0.6])
_NEGLIGIBLE_SHARE = 0.03  # c2 is dropped if it would count for less
_N_FOLDS = 3
_N_BLOCKS = 4  # along each side of an image, where there are too few strokes to leave any out

Predictor = Callable[[Array], Array]
"""A function from a mask of samples to leave out, to the labels that the other samples predict for those."""


def choose_test_folds(samples: Samples, shape: tuple[int, ...], painted_classes: Sequence[int]) -> list[Array]:
    """Return masks of samples to leave out in turn, such that the rest always show every class.

    They are whole images if possible, or else whole strokes, or else blocks of a grid of this shape.
    """
    if len(set(samples.labels)) < 2:
        return []
    folds = _split_by_group(samples, samples.images)
    if not folds:
        folds = samples.choose_folds(_N_FOLDS, painted_classes)
    if not folds:
        places = np.unravel_index(samples.sites % np.prod(shape), shape)
        blocks = [place * _N_BLOCKS // side for place, side in zip(places, shape, strict=True)]
        folds = _split_by_group(samples, np.sum(blocks, axis=0))
    return folds


def _split_by_group(samples: Samples, groups: Array) -> list[Array]:
    return samples.keep_usable_folds([groups % _N_FOLDS == fold for fold in range(_N_FOLDS)])


def weigh_evidence(predictors: Mapping[int, Predictor], samples: Samples, folds: Sequence[Array]) -> Array:
    """Return a weight for each kind of evidence. They sum to 1, and a kind without a predictor gets 0.

    A kind's skill s is the mean of its skill on the folds and of its prior skill, which counts as much as one fold.
    Its weight is proportional to its prior weight times s / (1 − s).
    """
    measured_skills = np.zeros(len(_PRIOR_SKILLS))
    if folds:
        for kind, predict in predictors.items():
            measured_skills[kind] = _measure_skill(predict, samples, folds)
    skills = (len(folds) * measured_skills + _PRIOR_SKILLS) / (len(folds) + 1)

    is_present = np.isin(range(len(skills)), list(predictors))
    weights = _PRIOR_WEIGHTS * skills / (1 - skills) * is_present
    if weights[C2] <= _NEGLIGIBLE_SHARE * weights.sum():
        weights[C2] = 0
    return np.asarray(weights / weights.sum())


def _measure_skill(predict: Predictor, samples: Samples, folds: Sequence[Array]) -> float:
    """Return the balanced accuracy on the folds, scaled so that chance is 0 and no error is 1."""
    tested = np.concatenate([np.flatnonzero(fold) for fold in folds])
    labels = samples.labels[tested]
    predicted = np.concatenate([predict(fold) for fold in folds])
    accuracy = np.average(predicted == labels, weights=balance_weights(samples.areas[tested], labels))
    chance = 1 / len(np.unique(samples.labels))
    return float(max((accuracy - chance) / (1 - chance), 0))
