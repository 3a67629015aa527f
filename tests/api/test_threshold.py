"""One click on images that a threshold divides, and what carries over from it."""

from itertools import combinations

import numpy as np
import pytest
from helpers import QUICK, blobs, error, grain
from scipy import ndimage
from skimage.filters import threshold_multiotsu

import mfseg
from mfseg.models.unsupervised.thresholds import _cluster_histogram


def specks(seed, radius=3.5, shape=(128, 128), brightness=100):
    """Blurred bright discs or balls on a noisy ground, and their truth."""
    rng = np.random.default_rng(seed)
    inside = ndimage.distance_transform_edt(rng.random(shape) > 0.06 / (2 * radius) ** len(shape)) < radius
    return rng.normal(60 + brightness * ndimage.gaussian_filter(inside * 1.0, 0.8), 8), inside + np.uint8(1)


def dice(labels, truth):
    return 2 * np.sum((labels == 2) & (truth == 2)) / (np.sum(labels == 2) + np.sum(truth == 2))


def test_the_thresholds_are_the_best_that_there_are():
    values = np.random.default_rng(0).choice(np.arange(12.0) ** 1.5, 300)

    def variance_within(thresholds):
        classes = np.digitize(values, thresholds)
        return sum(values[classes == k].var() * np.mean(classes == k) for k in np.unique(classes))

    least = min(map(variance_within, combinations(np.unique(values)[1:], 3)))
    assert _cluster_histogram(values, 4)[1] == pytest.approx(least)
    assert least <= variance_within(threshold_multiotsu(values, 4, nbins=64))


@pytest.mark.parametrize("sign", [1, -1])
def test_one_click_finds_small_objects_at_their_size(sign):
    image, truth = specks(0)
    result = mfseg.segment(sign * image, **QUICK)
    labels = result.labels if sign > 0 else 3 - result.labels
    assert result.model == "threshold" and "weak-split" not in {notice.code for notice in result.notices}
    assert dice(labels, truth) > 0.9 and np.sum(labels == 2) == pytest.approx(np.sum(truth == 2), rel=0.08)
    assert mfseg.segment(sign * image, "auto", **QUICK).settings.n_classes == 2


def test_bright_and_dim_objects_both_keep_their_size():
    y, x = np.indices((128, 128))
    inside = np.hypot(y % 32 - 16, x % 32 - 16) < 8
    image = ndimage.gaussian_filter(inside * np.where(x < 64, 130.0, 240.0), 1) + 2 * grain(y.shape, 0)
    objects = mfseg.segment(image, **QUICK).labels == 2
    assert [objects[:, :64].sum(), objects[:, 64:].sum()] == pytest.approx([inside.sum() / 2] * 2, rel=0.06)


def test_two_patterns_of_the_same_two_levels_are_still_regions():
    truth = blobs((192, 192), 25)
    pattern = np.where(truth == 1, grain(truth.shape, (1, 4)), grain(truth.shape, (4, 1))) > 0
    assert error(mfseg.segment(pattern + 0.05 * grain(truth.shape, 0), **QUICK).labels, truth) < 0.1


def test_a_mask_is_obeyed_and_scribbles_number_the_classes():
    image, truth = specks(1)
    mask = np.indices(image.shape).sum(axis=0) > 50
    scribbles = (3 - truth) * (ndimage.minimum_filter(truth, 3) == 2) * mask
    labels = mfseg.segment(image, model="threshold", mask=mask, scribbles=scribbles, **QUICK).labels
    assert np.array_equal(labels > 0, mask) and dice((3 - labels)[mask], truth[mask]) > 0.9


@pytest.mark.parametrize("model", ["auto", "threshold"])
def test_the_classes_carry_over_to_other_images_and_to_tiles(model, tmp_path):
    mfseg.save_classes(mfseg.segment(specks(0)[0], model=model, **QUICK).classes, tmp_path / "classes.json")
    classes = mfseg.load_classes(tmp_path / "classes.json")
    image, truth = specks(1, shape=(256, 256), brightness=85)
    whole = mfseg.segment(image, classes=classes, **QUICK).labels
    assert dice(whole, truth) > 0.87
    tiled = mfseg.segment_tiled(image, tmp_path / "tiled.zarr", classes=classes, tile_size=128, **QUICK)
    assert dice(tiled.labels[:], whole) > 0.97
    brighter = mfseg.segment(2 * image + 30, classes=classes, **QUICK).labels
    assert (dice(brighter, truth) > 0.87) == (model == "auto")
    ground = np.random.default_rng(2).normal(60, 8, (128, 128))
    assert np.mean(mfseg.segment(ground, classes=classes, **QUICK).labels == 2) < 0.001


def test_small_objects_in_a_volume_and_in_the_next():
    (image, truth), (other, other_truth) = (specks(seed, 4.2, (40, 64, 64)) for seed in range(2))
    result = mfseg.segment(image, spacing=(1, 1, 1), **QUICK)
    assert dice(result.labels, truth) > 0.87
    assert dice(mfseg.segment(other, classes=result.classes, spacing=(1, 1, 1), **QUICK).labels, other_truth) > 0.87
