import numpy as np
import pytest
from helpers import QUICK, blobs, error, grain, walk

import mfseg
from mfseg.baselines.scenes import make_random_walk

TRUTH = blobs((192, 192), 24)
CUBE = {"channel_axis": -1, **QUICK}


def noises(count):
    return np.dstack([grain(TRUTH.shape, 1, seed) for seed in range(count)])


@pytest.mark.parametrize("count", [3, 6, 40])
def test_one_telling_band_is_found_named_and_saved(count, tmp_path):
    cube = noises(count)
    cube[..., 2] = np.where(TRUTH == 2, grain(TRUTH.shape, (0.6, 1.8), 70), cube[..., 2])
    result = mfseg.segment(cube * np.geomspace(1, 1e4, count), **CUBE)
    assert error(result.labels, TRUTH) < 0.06
    assert result.band_importance[2] > 5 * np.delete(result.band_importance, 2).max()
    mfseg.save_classes(result.classes, tmp_path / "c.json")
    again = mfseg.segment(cube * np.geomspace(1, 1e4, count), classes=mfseg.load_classes(tmp_path / "c.json"), **CUBE)
    assert (again.labels == result.labels).mean() > 0.95


def test_a_change_in_how_two_of_many_bands_vary_together():
    cube = noises(10)
    cube[..., 7] = np.where(TRUTH == 2, -0.9, 0.9) * cube[..., 3] + 0.44 * cube[..., 7]
    assert error(mfseg.segment(cube, **CUBE).labels, TRUTH) < 0.06


def test_neighbouring_bands_that_cancel_are_not_averaged_away():
    cube = noises(32) + 1.0 * TRUTH[..., None] * np.resize([1, -1], 32)
    assert error(mfseg.segment(cube, **CUBE).labels, TRUTH) < 0.03


def test_dead_and_noisy_bands_do_no_harm():
    image, truth = walk()
    cube = np.dstack([np.full(image.shape, np.nan), image, 0 * image, 1e3 * grain(image.shape, 0)])
    result = mfseg.segment(cube, **CUBE)
    assert error(result.labels, truth) < 0.05
    assert result.c2 == pytest.approx([-0.02, -0.16], abs=0.03)


def test_picked_bands_give_c2_per_band():
    (first, truth), (second, _) = walk((-0.02, -0.16)), walk((-0.16, -0.02), seed=1)
    cube = np.dstack([first, second])
    for band, alone in enumerate((first, second)):
        assert np.array_equal(
            mfseg.estimate(cube, truth, bands=[band], **CUBE).c2, mfseg.estimate(alone, truth, **QUICK).c2
        )
    with pytest.raises(ValueError, match="no band 2: the image has 2"):
        mfseg.segment(cube, bands=[2], **CUBE)


def test_spectra_are_told_apart_under_light_that_varies_more_than_they_do():
    spectra = np.stack([np.linspace(1, 2, 20), np.linspace(1, 2, 20) + 0.08 * np.sin(np.arange(20))])
    cube = spectra[TRUTH - 1] * (1 + 0.25 * grain(TRUTH.shape, 6, 50))[..., None] + 0.01 * noises(20)
    for division in ("brightness", "best"):
        assert error(mfseg.segment(cube, division=division, **CUBE).labels, TRUTH) < 0.06


def test_a_few_bands_are_a_cascade_only_if_c2_finds_regions():
    truth = np.ones((256, 256), np.uint8)
    for c2, expected in (((-0.02, -0.16), True), ((-0.05,), False)):
        image = walk(c2)[0] if expected else make_random_walk(truth, c2, 0)
        cube = image[..., None] * [1, 2, 30, 4] + 1e-4 * image.std() * np.dstack(
            [grain(truth.shape, 1, seed) for seed in range(4)]
        )
        assert (mfseg.segment(cube, **CUBE).model == "multifractality") == expected
