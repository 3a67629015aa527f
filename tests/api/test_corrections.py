"""Scribbles that are given together with classes."""

import numpy as np
import pytest
from helpers import QUICK, blobs, grain, painted, walk, weave

import mfseg

OPTIONS = {"features": "texture", **QUICK}
BANDS = np.broadcast_to(np.array([1, 3, 2, 3], np.uint8).repeat([160, 32, 160, 32]), (128, 384))


def classes_of(kind):
    image, truth = weave()
    if kind == "taught":
        return mfseg.teach([(image, painted(truth))], features="texture")
    if kind == "one click":
        return mfseg.segment(image, **OPTIONS).classes
    return mfseg.segment(image, model=kind, **OPTIONS).classes._as_fitted()


@pytest.fixture(scope="module", params=["taught", "one click", "orientation", "patches"])
def classes(request):
    return classes_of(request.param)


def test_strokes_that_agree_change_almost_nothing(classes):
    image = weave(seed=1)[0]
    before = mfseg.segment(image, classes=classes, **OPTIONS).labels
    scribbles = np.zeros_like(before)
    for label in (1, 2):
        row, column = np.argwhere(before == label)[np.count_nonzero(before == label) // 2]
        scribbles[row, column] = label
    after = mfseg.segment(image, classes=classes, scribbles=scribbles, **OPTIONS).labels
    assert (after == before).mean() > 0.97


def test_a_wrong_dab_of_each_class_is_kept_and_spares_the_rest(classes):
    image, truth = weave(seed=1)
    before = mfseg.segment(image, classes=classes, **OPTIONS).labels
    dabs = painted(truth, count=1) > 0
    scribbles = (3 - before) * dabs
    after = mfseg.segment(image, classes=classes, scribbles=scribbles, **OPTIONS).labels
    assert np.array_equal(after[dabs], scribbles[dabs])
    assert (after == before).mean() > 0.9


def test_strokes_mend_look_alikes_far_away():
    """The classes have never seen the third grain, which fills two bands. Strokes are painted in one of them."""
    classes = classes_of("taught")
    image = weave(BANDS, 1)[0]
    before = mfseg.segment(image, classes=classes, **OPTIONS).labels
    meant = 1 + (before[BANDS == 3].mean() < 1.5)
    scribbles = np.zeros_like(before)
    scribbles[10:118, 166:190:9] = meant
    after = mfseg.segment(image, classes=classes, scribbles=scribbles, **OPTIONS).labels
    assert (before[:, 360:] == meant).mean() < 0.2
    assert (after[:, 360:] == meant).mean() > 0.6
    assert (after == BANDS)[BANDS < 3].mean() > 0.85


def test_strokes_correct_classes_that_differ_in_c2():
    classes = mfseg.segment(walk()[0], model="multifractality", **QUICK).classes
    image, truth = walk(seed=1)
    scribbles = np.zeros_like(truth)
    scribbles[10:40:6, 10:60] = 2
    result = mfseg.segment(image, classes=classes, scribbles=scribbles, **QUICK)
    assert result.model == "multifractality"
    assert (result.labels[10:34, 10:60] == 2).mean() > 0.9
    assert (result.labels == truth)[64:].mean() > 0.93


def test_corrections_work_in_a_masked_volume():
    truth = blobs((16, 48, 48), 5)
    volume = truth + 0.3 * grain(truth.shape, 0.5)
    options = {"spacing": (1, 1, 1), **OPTIONS}
    classes = mfseg.teach([(volume, truth * (np.arange(16) == 8)[:, None, None])], **options)
    mask = np.broadcast_to(np.arange(48) > 6, truth.shape)
    scribbles = truth[::-1] * (np.arange(48) == 20)
    result = mfseg.segment(volume[::-1], classes=classes, scribbles=scribbles, mask=mask, **options)
    assert (result.labels == truth[::-1])[mask].mean() > 0.9
    assert np.allclose(result.probabilities.sum(axis=0), mask, atol=1e-5)
