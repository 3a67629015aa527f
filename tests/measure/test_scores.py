from itertools import permutations

import numpy as np
import pytest

import mfseg
from mfseg.measure.scores import find_wrong_pixels


def test_a_worked_example():
    score = mfseg.score([[2, 2, 2, 1, 1, 0, 1]], [[5, 5, 9, 9, 9, 9, 0]])
    assert score.dice == pytest.approx([4 / 5, 4 / 5])
    assert score.error == pytest.approx(1 / 5)
    assert score.n_left_out == 1  # the pixel with label 0
    assert score.matches.tolist() == [2, 1]
    assert score.confusion.tolist() == [[0, 2], [2, 1]]


@pytest.mark.parametrize("seed", range(10))
def test_the_matching_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    labels, truth = rng.integers(1, rng.integers(2, 6), (9, 9)), rng.integers(-1, rng.integers(2, 6), (9, 9))
    best = max(
        np.mean(np.array([0, *order])[labels][truth > 0] == truth[truth > 0]) for order in permutations(range(1, 5))
    )
    score = mfseg.score(labels, truth)
    assert score.error == pytest.approx(1 - best)
    assert find_wrong_pixels(score).sum() == round(score.error * (truth > 0).sum())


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


@pytest.mark.parametrize("seed", range(4))
def test_iou_and_hausdorff_match_brute_force(seed):
    labels, truth = np.random.default_rng(seed).integers(1, 4, (2, 4, 5)).repeat(3, 1).repeat(3, 2)
    score = mfseg.score(labels, truth, spacing=(2, 0.5))

    def outline(mask):
        wide = np.pad(mask, 1)
        return np.argwhere(mask & ~(wide[2:, 1:-1] & wide[:-2, 1:-1] & wide[1:-1, 2:] & wide[1:-1, :-2])) * (2, 0.5)

    for at, (value, match) in enumerate(zip(score.truth_values, score.matches, strict=True)):
        true, found = truth == value, labels == match
        gaps = np.linalg.norm(outline(true)[:, None] - outline(found), axis=-1)
        assert score.iou[at] == pytest.approx((true & found).sum() / (true | found).sum())
        assert score.hausdorff95[at] == pytest.approx(max(np.percentile(gaps.min(axis), 95) for axis in (0, 1)))


def test_two_numbers_keep_the_planes_of_a_stack_apart():
    truth = np.zeros((2, 20, 20), int)
    truth[0, :, :5] = truth[1, :, :9] = 1
    assert mfseg.score(truth[::-1], truth, unlabelled="background", spacing=(1, 3)).hausdorff95[1] == 12


def test_a_class_with_no_label_is_infinitely_far_and_spacing_is_checked():
    assert mfseg.score([[1, 1, 1]], [[1, 1, 2]]).hausdorff95[1] == np.inf
    with pytest.raises(ValueError, match="spacing"):
        mfseg.score([[1, 2]], [[1, 2]], spacing=(1, 0))
