"""The spot check, against truths that are known at every pixel."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import grain
from scipy import stats

import mfseg
from mfseg.measure.points import sample_images


def biased(shape=(64, 64), seed=0):
    """A truth, and a confident segmentation that gives class 2 too much."""
    field = grain(shape, 4, seed)
    second = 1 / (1 + np.exp(-8 * (field + 0.3)))
    labels = 1 + (second > 0.5).astype(np.uint8)
    return 1 + (field > 0.2), SimpleNamespace(labels=labels, probabilities=np.stack([1 - second, second]))


@pytest.mark.parametrize("n_answers", [15, 100])
@pytest.mark.parametrize("labels_alone", [False, True])
def test_intervals_hold_the_truth_however_early_one_stops(n_answers, labels_alone):
    truth, result = biased()
    dice = 2 * np.sum((truth == 2) & (result.labels == 2)) / (np.sum(truth == 2) + np.sum(result.labels == 2))
    true, held = np.array([np.sum(truth == 2), np.mean(truth == result.labels), dice]), []
    for seed in range(40):
        points = mfseg.sample_points(result.labels if labels_alone else result, seed=seed)
        check = mfseg.check_points(points, truth[tuple(points.coordinates.T)][:n_answers])
        low, high = np.transpose([check.area_interval[1], check.accuracy_interval, check.dice_interval[1]])
        held.append((low <= true) & (true <= high))
    assert (np.mean(held, axis=0) >= 0.85).all()
    assert np.ptp(check.share_interval[1]) < (0.2 if n_answers == 100 else 0.6)


def test_points_avoid_unlabelled_voxels_and_skips_count_for_nothing():
    truth, result = biased((8, 24, 24))
    result.labels[:4] = 0
    points = mfseg.sample_points(result, 40)
    assert points.coordinates.shape == (40, 3) and points.coordinates[:, 0].min() >= 4
    answers = truth[tuple(points.coordinates.T)].tolist()[:30]
    stopped, skipped = (mfseg.check_points(points, answers + rest) for rest in ([], [0, None] * 5))
    np.testing.assert_array_equal(stopped.area_interval, skipped.area_interval)
    assert stopped.area.sum() == pytest.approx(4 * 24 * 24)
    assert [notice.code for notice in skipped.notices] == ["many-skipped"] and not stopped.notices
    assert [notice.code for notice in mfseg.check_points(points, []).notices] == ["few-points"]


def test_a_class_that_the_labels_lack_is_found():
    labels, truth = np.ones((50, 50), int), np.repeat([[1] * 35 + [2] * 15], 50, axis=0)
    points = mfseg.sample_points(labels, 400)
    assert mfseg.check_points(points, truth[tuple(points.coordinates.T)]).share[1] == pytest.approx(0.3, abs=0.06)


def test_one_stratum_gives_the_binomial_interval():
    points = mfseg.sample_points(np.ones((50, 50), int), 400)
    check = mfseg.check_points(points, [1] * 280 + [2] * 120)
    wilson = stats.binomtest(120, 400).proportion_ci(0.95, "wilson")
    assert check.share_interval[1] == pytest.approx([wilson.low, wilson.high], abs=0.004)


def test_images_get_points_as_they_have_area():
    images = [np.ones((10, 10), int), np.zeros((5, 5), int), np.ones((30, 30), int)]
    points = sample_images(lambda at: (images[at], None), [1, 1, 1], 2, 500, 0)
    assert np.bincount(points.images) == pytest.approx([50, 0, 450], abs=20)
    assert points.coordinates[points.images == 0].max() < 10
    physical = sample_images(lambda at: (images[at], None), [9, 1, 1], 2, 500, 0)
    assert np.bincount(physical.images) == pytest.approx([250, 0, 250], abs=35)


@pytest.mark.parametrize("answers", [[3], [1.5], [-1], ["a"], [1] * 11])
def test_bad_answers_are_refused(answers):
    with pytest.raises(ValueError, match="answer"):
        mfseg.check_points(mfseg.sample_points(biased()[1], 10), answers)
