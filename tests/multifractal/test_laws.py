"""The estimator of c1 and c2: its parts against brute force, and the whole against known cascades."""

import numpy as np
import pytest
from helpers import QUICK, grain, walk
from scipy import ndimage

import mfseg
from mfseg.baselines.processes import CAMERAS, FAMILIES
from mfseg.baselines.scenes import make_ball_layout, make_random_walk
from mfseg.multifractal import posterior
from mfseg.multifractal.amplitudes import map_covariance_change
from mfseg.multifractal.averages import average_maps, estimate_standard_error
from mfseg.multifractal.slopes import weigh_steps

SHARED = "c1", "c2", "c1_interval", "c2_interval", "verdict", "multifractal", "scaling_holds", "scaling_range"


def whole(image, **settings):
    return mfseg.estimate(image, np.ones(image.shape, np.uint8), **settings)


def test_steps_give_the_least_squares_slope():
    x, y = np.sort(np.random.default_rng(0).random((2, 5)))
    assert weigh_steps(x) @ np.diff(y) == pytest.approx(np.polyfit(x, y, 1)[0])


@pytest.mark.parametrize("axis", [1, 2])
def test_the_covariance_change_is_that_of_a_known_field_whatever_its_noise(axis):
    # White noise blurred by σ has the correlation exp(−r² / 4σ²).
    field = 5 + grain((700, 700), 2) + grain((700, 700), 0, seed=1)
    changes = map_covariance_change(field[None].astype(np.float32), 2, axis)
    assert np.nanmean(changes) == pytest.approx(np.exp(-1) - np.exp(-0.25), rel=0.03)


def test_the_standard_error_matches_the_scatter_of_correlated_means():
    inside = np.hypot(*np.indices((90, 75))) < 80
    fields = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((300, 1, 90, 75)), (0, 0, 1, 1))
    averages = [average_maps([np.where(inside, field, np.nan)], (1, 8)) for field in fields]
    assert averages[0].value == pytest.approx(fields[0, 0][inside].mean(), abs=1e-6)
    assert averages[0].count == inside.sum()
    held = [abs(average.value) < 1.96 * estimate_standard_error([average], [1]) for average in averages]
    assert 0.91 < np.mean(held) < 0.98


def test_the_posterior_has_the_ends_that_its_margins_give():
    margins = posterior.Margins(below=(3, 0, 4, 0), above=(2, 0, 0, 0))
    quantiles = posterior.list_quantiles(-0.1, np.full(4, 0.01), margins)
    assert (np.diff(quantiles) > 0).all()
    assert np.quantile(quantiles, [0.025, 0.5, 0.975]) == pytest.approx([-0.15, -0.1, -0.08], abs=0.0005)


@pytest.mark.parametrize("camera", ["clean", "8 bits", "1% noise"])
def test_intervals_hold_on_every_family(camera):
    held = []
    for make in FAMILIES.values():
        for seed in range(3):
            image, (c1, c2, _) = make((128, 128), -0.05, seed, 0.6)
            fit = whole(CAMERAS[camera](image, np.random.default_rng(seed)))
            intervals = np.array([fit.c1_interval[0], fit.c2_interval[0]])
            held.append((intervals[:, 0] <= [c1, c2]) & (intervals[:, 1] >= [c1, c2]))
    assert (np.mean(held, axis=0) >= 0.85).all()


@pytest.mark.parametrize("spacing", [None, (1, 1, 1)])
def test_segment_estimate_and_spectrum_give_the_same_numbers(spacing):
    image = walk()[0] if spacing is None else make_random_walk(make_ball_layout((24, 80, 80), 0.35), (-0.02, -0.16), 0)
    result = mfseg.segment(image, spacing=spacing, **QUICK)
    assert np.isfinite(result.c2).any()
    for measure in (mfseg.estimate, mfseg.spectrum):
        other = measure(image, result.labels, spacing=spacing)
        for name in SHARED:
            np.testing.assert_array_equal(getattr(other, name), getattr(result, name))


def test_one_range_can_be_asked_for_without_changing_the_labels():
    image, truth = walk()
    result = mfseg.segment(image, scaling_range=(2, 4), **QUICK)
    assert np.array_equal(result.labels, mfseg.segment(image, **QUICK).labels)
    assert result.scaling_range.tolist() == [[4, 32]] * 2
    assert np.array_equal(mfseg.spectrum(image, result.labels, scales=(2, 4)).c2, result.c2)
    too_coarse = mfseg.estimate(image, truth, scaling_range=(7, 9))
    assert too_coarse.scaling_range.tolist() == [[128, 1024]] * 2
    assert too_coarse.verdict == ("not measured",) * 2


def test_the_draws_and_the_comparisons_agree_with_the_intervals():
    image, truth = walk((-0.04, -0.06))
    fit = mfseg.estimate(image, truth, n_iter=20_000)
    draws = fit.c2_trace[0]
    assert pytest.approx(fit.c2_interval, rel=0.03) == np.quantile(draws, [0.025, 0.975], axis=0).T
    assert np.mean(draws[:, 0] > draws[:, 1]) == pytest.approx(fit.c2_greater[0, 1], abs=0.01)
    assert mfseg.spectrum(image, truth).differ(1, 2)["c2"] == pytest.approx(2 * fit.c2_greater[1, 0])


@pytest.mark.parametrize("scales", [(1, 3), (2, 4)])
def test_each_line_is_the_fit_of_the_points_that_are_shown(scales):
    for image in (walk()[0], grain((256, 256), 2)):
        fit = whole(image, scaling_range=scales)
        first, second = fit._laws[0].diagrams
        for diagram, slope, x in ((first, fit.c1, np.log(first.sizes)), (second, fit.c2, np.log1p(second.sizes))):
            line = np.polyfit(x[diagram.fitted], diagram.values[diagram.fitted], 1)
            assert line[0] == pytest.approx(slope[0], abs=1e-5)
            assert np.polyval(line, x[diagram.fitted]) == pytest.approx(diagram.line[diagram.fitted], abs=1e-5)


@pytest.mark.parametrize("size", [2, 15])
def test_contrast_that_varies_at_one_size_is_not_multifractal(size):
    noise = np.exp(0.5 * grain((384, 384), size, seed=1)) * grain((384, 384), 0)
    frequency = np.maximum(np.hypot(np.fft.fftfreq(384)[:, None], np.fft.rfftfreq(384)), 1 / 384)
    assert whole(np.fft.irfft2(np.fft.rfft2(noise) * frequency**-1.6)).verdict == ("no scaling law",)


def test_a_texture_with_two_slopes_follows_no_law():
    frequency = np.maximum(np.hypot(np.fft.fftfreq(384)[:, None], np.fft.rfftfreq(384)), 1 / 384)
    amplitude = np.minimum((12 * frequency) ** -0.7, (12 * frequency) ** -1.9)  # the slope changes at 12 pixels
    image = np.fft.irfft2(np.fft.rfft2(grain((384, 384), 0)) * amplitude)
    estimate = whole(image, scaling_range=(1, 3))
    assert estimate.verdict == ("no scaling law",)
    assert "bends" in estimate.notes[0]
    assert np.isnan(estimate.c1_interval).all()


def test_a_range_past_a_blur_needs_room_for_the_next_octave():
    image = ndimage.gaussian_filter(walk((-0.05, -0.05), (512, 512))[0], 0.65)
    assert whole(image, scaling_range=(2, 4)).verdict == ("multifractal",)
    assert whole(image[:90], scaling_range=(2, 4)).verdict == ("too small to test",)


def test_scattered_missing_pixels_are_bridged():
    image = walk((-0.08, -0.08))[0]
    image[np.random.default_rng(0).random(image.shape) < 0.2] = np.nan
    low, high = whole(image).c2_interval[0]
    assert low < -0.08 < high < 0
