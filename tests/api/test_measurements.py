import numpy as np
import pytest
from helpers import QUICK, blobs, grain, painted, walk
from scipy import ndimage

import mfseg
from mfseg.baselines.processes import fractional_brownian

CAMERAS = {
    "clean": lambda image: image,
    "noise": lambda image: image + np.diff(image).std() * grain(image.shape, 0),
    "blur": lambda image: ndimage.gaussian_filter(image, 1.5) + 0.1 * np.diff(image).std() * grain(image.shape, 0),
    "rounding": lambda image: np.round(image / np.diff(image).std()),
}


@pytest.mark.parametrize("camera", CAMERAS)
def test_c2_is_measured_through_a_camera(camera):
    image, truth = walk((-0.02, -0.08), (1024, 1024))
    fit = mfseg.estimate(CAMERAS[camera](image), truth)
    assert fit.scaling_holds.all()
    assert fit.c2 == pytest.approx([-0.02, -0.08], rel=0.3)
    assert ((fit.c2_interval[:, 0] < [-0.02, -0.08]) & (fit.c2_interval[:, 1] > [-0.02, -0.08])).all()
    assert (fit.scaling_range[1, 0] > 2) == (camera != "clean")
    assert fit.c2_greater[0, 1] == pytest.approx(1 - fit.c2_greater[1, 0])
    assert "c2 differs (higher in pore" in fit.comparisons(["pore", "grain"])[0]


def test_a_given_range_is_obeyed_and_its_failure_is_told():
    image, truth = walk((-0.02, -0.08), (1024, 1024))
    fit = mfseg.estimate(CAMERAS["noise"](image), truth, scales=(1, 3))
    assert fit.scaling_range.tolist() == [[2, 16]] * 2
    assert not fit.scaling_holds.any()
    assert np.isnan(fit.c2_greater).all()
    assert fit.comparisons() == []


def test_unlabelled_pixels_stay_out_of_a_range_finer_than_the_scales():
    image, truth = walk((-0.02, -0.16), (512, 512))
    fit = mfseg.estimate(image, truth == 2, scales=(2, 4), scaling_range="found", **QUICK)
    assert fit.c2 == pytest.approx([-0.16], rel=0.2)


def test_halves_of_one_texture_seldom_differ():
    fits = [mfseg.estimate(*walk((-0.05, -0.05), seed=seed), **QUICK) for seed in range(10)]
    assert sum(not 0.025 < fit.c2_greater[0, 1] < 0.975 for fit in fits) <= 2


@pytest.mark.parametrize(("period", "angle"), [(8, 30), (14, 90), (22, 135), (35, 10)])
def test_stripes_do_not_scale_and_are_described(period, angle):
    down, across = np.indices((256, 256))
    phase = (across * np.sin(np.radians(angle)) + down * np.cos(np.radians(angle))) / period
    fit = mfseg.estimate(100 + 10 * np.sin(2 * np.pi * phase) + grain(phase.shape, 0), 0 * down + 1, **QUICK)
    assert not fit.scaling_holds[0]
    assert fit.textures.mean_level[0] == pytest.approx(100, abs=0.3)
    assert fit.textures.contrast[0] == pytest.approx(np.sqrt(51), rel=0.02)
    assert fit.textures.grain_size[0] == pytest.approx(period, rel=0.2)
    assert fit.textures.direction[0] == pytest.approx(angle, abs=6)
    assert fit.textures.direction_strength[0] > 0.7


def test_a_grain_without_direction_has_none():
    assert mfseg.estimate(grain((256, 256), 2), np.ones((256, 256), int), **QUICK).textures.direction_strength < 0.1


def test_area_intervals_hold_the_truth_and_widen_with_uncertainty():
    truth, widths = blobs((192, 192), 14), []
    for contrast in (6, 0.8):
        result = mfseg.segment(contrast * truth + grain(truth.shape, 1), scribbles=painted(truth), **QUICK)
        low, high = result.area_interval.T
        for area in (result.area, np.bincount(truth.ravel())[1:]):
            assert ((low <= area) & (area <= high)).all()
        widths.append((high - low).mean() / truth.size)
    assert 2 * widths[0] < widths[1]


def test_local_maps_recover_c1_and_c2():
    image, truth = walk((-0.02, -0.12), (512, 512))
    mask = np.indices(image.shape)[1] > 20
    maps = mfseg.local_scaling(image, mask=mask)
    assert np.array_equal(np.isnan(maps.c2), ~mask)
    assert [np.nanmedian(maps.c2[truth == label]) for label in (1, 2)] == pytest.approx([-0.02, -0.12], abs=0.01)
    assert np.nanmedian(maps.c1[truth == 1]) == pytest.approx(0.72, abs=0.06)
    assert np.nanstd(mfseg.local_scaling(image, 32).c2[truth == 1]) > 1.5 * np.nanstd(maps.c2[:60])
    with pytest.raises(ValueError, match="window must be from 16"):
        mfseg.local_scaling(image, 3)


def whole(image, **settings):
    return mfseg.estimate(image, np.ones(image.shape, np.uint8), n_iter=200, burn_in=5, **settings)


@pytest.mark.parametrize("hurst", [-0.4, 0.3, 0.8, 1.3, 2.2])
def test_a_gaussian_field_has_its_exponent_and_an_interval_that_holds_zero(hurst):
    fit = whole(fractional_brownian((384, 384), hurst, 0).image)
    assert fit.scaling_holds[0] and not fit.descriptive[0]
    assert fit.c1[0] == pytest.approx(hurst, abs=0.04)
    assert fit.c1_interval[0, 0] < hurst < fit.c1_interval[0, 1]
    assert -0.007 < fit.c2_interval[0, 0] < fit.c2_interval[0, 1] == 0
    assert fit.verdict == ("monofractal within the interval",)


def test_c1_is_the_slope_over_the_quoted_range():
    # The local exponent is 0.5 at a period of 8 pixels, and rises by 0.1 with each octave.
    octave = -np.log2(np.maximum(np.hypot(np.fft.fftfreq(256)[:, None], np.fft.rfftfreq(256)), 1 / 128))
    image = np.fft.irfft2(np.fft.rfft2(grain((256, 256), 0)) * 2 ** (1.5 * octave + 0.05 * (octave - 3) ** 2))
    for scales in (1, 3), (2, 4):
        fit = whole(image, scales=scales)
        period = 8 * 2 ** ((fit.c1[0] - 0.5) / 0.1)
        assert 1.5 * fit.scaling_range[0, 0] < period < fit.scaling_range[0, 1] / 1.5
        assert np.median(mfseg.local_scaling(image, scales=scales).c1) == pytest.approx(fit.c1[0], abs=0.02)


@pytest.mark.parametrize("settings", [{}, {"scales": (4, 5)}, {"model": "leaders", "scales": (4, 5)}])
def test_the_white_tail_of_a_grain_is_no_scaling_law_but_is_described(settings):
    fit = whole(grain((512, 512), 1), **settings)
    assert fit.descriptive[0] and not fit.scaling_holds[0]
    assert fit.verdict == ("no scaling law",) and np.isnan([fit.c1_interval, fit.c2_interval]).all()
    assert "only descriptors: slopes over {}–{} px".format(*fit.scaling_range[0]) in fit.notes[0]


def test_a_field_too_smooth_for_leaders_or_local_maps_is_not_called_multifractal():
    image = fractional_brownian((256, 256), 1.9, 0).image
    fit = whole(image, model="leaders")
    assert not fit.scaling_holds[0] and "too smooth" in fit.notes[0]
    assert "biased-estimator" in [notice.code for notice in fit.notices]
    assert np.isnan(mfseg.local_scaling(image).c2).all()


@pytest.mark.parametrize("damage", ["clipped", "pasted"])
def test_flat_patches_do_not_pass_for_multifractality(damage):
    image = fractional_brownian((384, 384), 0.3, 1).image
    if damage == "clipped":
        image = np.minimum(image, np.quantile(image, 0.7))
    else:
        image[(np.indices(image.shape) % 96 < 21).all(axis=0)] = 0.1
    fit = whole(image)
    assert fit.scaling_holds[0] and fit.c2_interval[0, 1] == 0
    assert fit.c1[0] == pytest.approx(0.3, abs=0.06)
    assert "flat-patches" in [notice.code for notice in fit.notices]
    assert not whole(image, model="leaders").scaling_holds[0]
    maps = mfseg.local_scaling(image)
    assert np.isnan(maps.c2[ndimage.maximum_filter(image, 9) == ndimage.minimum_filter(image, 9)]).all()
    assert np.nanquantile(maps.c2, 0.02) > -0.03
