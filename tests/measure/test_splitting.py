"""Touching objects are counted one by one, and single ones stay whole."""

import numpy as np
import pytest
from scipy import ndimage

from mfseg import measure_objects

Y, X = np.indices((120, 160))


def count(mask, **options):
    return len(measure_objects(mask, **options).table)


def disc(row, column, radius):
    return np.hypot(Y - row, X - column) < radius


@pytest.mark.parametrize("with_image", [False, True])
@pytest.mark.parametrize("radius", [9, 13, 18])
def test_a_raft_of_flat_discs(radius, with_image):
    step = 1.9 * radius
    raft = np.any(
        [disc(25 + 0.87 * step * i, 25 + step * (j + i % 2 / 2), radius) for i in range(3) for j in range(3)], 0
    )
    image = raft + np.random.default_rng(0).normal(0, 0.05, raft.shape) if with_image else None
    assert (count(raft, image=image), count(raft, image=image, split=False)) == (9, 1)


def test_the_image_tells_two_objects_from_one_with_a_waist():
    pair = disc(60, 68, 20) | disc(60, 92, 20)
    noise = np.random.default_rng(0).normal(0, 0.02, pair.shape)
    seam = 0.6 * (abs(X - 80) < 1.5)
    assert count(pair, image=pair + noise) == 1
    assert count(pair, image=pair * (1 - seam) + noise) == 2
    assert count(pair, image=np.dstack([pair, pair * (1 - seam)]) + noise[..., None]) == 2


@pytest.mark.parametrize("seed", range(4))
def test_cracks_of_varying_width_stay_whole(seed):
    rng = np.random.default_rng(seed)
    course, roughness = (ndimage.gaussian_filter(rng.standard_normal(Y.shape), sigma) for sigma in (12, 3))
    widths = 2 * np.exp(0.4 * roughness / roughness.std())
    for cracks in (abs(course) < widths * np.hypot(*np.gradient(course)), abs(Y - 30 - seed * X / 8) < widths):
        assert count(cracks) == count(cracks, image=cracks * 1.0) == count(cracks, split=0) < count(cracks, split=1)


def test_more_readiness_never_loses_pixels_and_splits_more():
    field = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal(Y.shape), 4) > 0.02
    numbered = [measure_objects(field, split=split).labels for split in (0, 0.25, 0.5, 0.75, 1)]
    counts = [labels.max() for labels in numbered]
    assert counts == sorted(counts) and counts[0] < counts[-1]
    assert all(np.array_equal(labels > 0, field) for labels in numbered)


def test_objects_that_another_program_numbered_are_not_split():
    assert count(disc(60, 62, 20) | disc(60, 98, 20), instances=True) == 1
