from itertools import permutations

import numpy as np
import pytest

import mfseg
from mfseg.measure.scores import disagreement


def test_a_worked_example():
    score = mfseg.score([[2, 2, 2, 1, 1, 0, 1]], [[5, 5, 9, 9, 9, 9, 0]])
    assert score.dice == pytest.approx([4 / 5, 4 / 6])
    assert score.error == pytest.approx(2 / 6)
    assert score.matches.tolist() == [2, 1]
    assert score.confusion.tolist() == [[0, 0, 2], [1, 2, 1]]


@pytest.mark.parametrize("seed", range(10))
def test_the_matching_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    labels, truth = rng.integers(0, rng.integers(2, 6), (9, 9)), rng.integers(-1, rng.integers(2, 6), (9, 9))
    best = max(
        np.mean(np.array([0, *order])[labels][truth > 0] == truth[truth > 0]) for order in permutations(range(1, 5))
    )
    score = mfseg.score(labels, truth)
    assert score.error == pytest.approx(1 - best)
    assert disagreement(labels, truth, score).sum() == round(score.error * (truth > 0).sum())


def test_unpainted_truth_can_be_background():
    labels, truth = [[1, 1, 2, 2, 1]], [[0, 0, 0, 1000, -1]]
    assert mfseg.score(labels, truth).error == 0
    assert mfseg.score(labels, truth, unlabelled="background").dice == pytest.approx([0.8, 2 / 3])


@pytest.mark.parametrize(("truth", "message"), [([[0, 0]], "empty"), ([[1]], "shape"), ([[0.5, 1]], "whole")])
def test_bad_truth(truth, message):
    with pytest.raises(ValueError, match=message):
        mfseg.score([[1, 2]], truth)


def test_axes_of_length_one_do_not_matter():
    labels = np.array([[1, 2, 2], [1, 1, 2]])
    assert mfseg.score(labels, labels[None, ..., None]).error == 0
