"""The spectrum against processes whose exponents are known."""

import numpy as np
import pytest
from scipy import ndimage

import mfseg
from mfseg.baselines import processes
from mfseg.multifractal.spectra import find_possible_spectrum


def mean_of(spectra, name):
    return np.mean([getattr(one, name)[0] for one in spectra], axis=0)


@pytest.mark.parametrize("options", [{}, {"p": 2.0}, {"wavelet": "db4"}])
@pytest.mark.parametrize("hurst", [0.3, 0.7])
def test_brownian_fields_have_one_exponent(hurst, options):
    found = [mfseg.spectrum(processes.fractional_brownian((512, 512), hurst, seed)[0], **options) for seed in range(3)]
    assert mean_of(found, "c1") == pytest.approx(hurst, abs=0.04)
    assert mean_of(found, "c2") == pytest.approx(0, abs=0.01)
    assert mean_of(found, "zeta") == pytest.approx(hurst * found[0].q, abs=0.25)


def test_a_brownian_volume():
    found = mfseg.spectrum(processes.fractional_brownian((96, 96, 96), 0.5, 0)[0], spacing=(1, 1, 1))
    assert (found.c1[0], found.c2[0]) == pytest.approx((0.5, 0), abs=0.08)
    assert found.D[0, found.q == 0] == pytest.approx([3])


def test_a_cascade_is_called_multifractal():
    found = [mfseg.spectrum(processes.compound_poisson((512, 512), -0.1, seed)[0]) for seed in range(4)]
    assert mean_of(found, "c2") == pytest.approx(-0.1, abs=0.035)
    assert mean_of(found, "multifractal") >= 0.75


def test_the_spectrum_is_the_legendre_transform_of_zeta():
    found = mfseg.spectrum(processes.compound_poisson((256, 256), -0.04, 0)[0], q=np.linspace(-2, 2, 41))
    assert np.isfinite(found.h).all()
    assert found.h[0, 1:-1] == pytest.approx(np.gradient(found.zeta[0], found.q)[1:-1], abs=0.003)
    assert found.D[0] == pytest.approx(2 + found.q * found.h[0] - found.zeta[0], abs=1e-6)


def test_a_region_is_measured_without_its_surroundings():
    image, labels = processes.fractional_brownian((384, 384), 0.5, 0)[0], np.zeros((384, 384), int)
    labels[:, :256] = 1
    other = np.where(labels, image, 50 * image.std() * np.random.default_rng(0).normal(size=image.shape))
    first, second = (mfseg.spectrum(one, labels, scales=(1, 3), integration=1) for one in (image, other))
    assert (second.c1[0], second.c2[0]) == pytest.approx((first.c1[0], first.c2[0]), abs=1e-4)


def test_only_a_concave_branch_counts_as_a_spectrum():
    q = np.array([2, -2, -1, 0, 1, 3])
    h = np.array([0.45, 0.7, 0.6, 0.5, 0.4, 0.3])
    dimensions = np.array([1.9, -0.1, 1.9, 2, 1.9, 1.5])
    assert find_possible_spectrum(q, h, dimensions, 2).tolist() == [False, False, True, True, True, False]


def test_a_texture_that_does_not_scale_has_no_spectrum_and_no_intervals():
    found = mfseg.spectrum(ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((256, 256)), 1.5))
    assert np.isfinite([found.c1, found.c2, found.c3]).all()
    for values in (found.h, found.D, found.c1_interval, found.c2_interval, found.c3_interval, found.c2_p_value):
        assert np.isnan(values).all()


def test_gain_and_offset_change_nothing():
    image = processes.compound_poisson((256, 256), -0.04, 1)[0]
    assert mfseg.spectrum(7 * image + 3).zeta == pytest.approx(mfseg.spectrum(image).zeta, abs=0.01)
