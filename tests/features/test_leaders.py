import numpy as np
import pytest
import pywt
from scipy import ndimage

from mfseg.features.leaders import compute_log_leaders, compute_regression_weights, regress_patches
from mfseg.image.lattice import Lattice


def pixels(image):
    return Lattice(image.shape, (1.0,) * image.ndim, 1)


def haar_magnitude(image, scale, row, column):
    side, half = 2**scale, 2 ** (scale - 1)
    block = image[row * side : (row + 1) * side, column * side : (column + 1) * side]
    (a, b), (c, d) = block.reshape(2, half, 2, half).sum(axis=(1, 3))
    return max(abs(a - b + c - d), abs(a + b - c - d), abs(a - b - c + d)) / side


@pytest.mark.parametrize("integration", [0, 1, 0.5])
def test_leaders_match_their_definition(integration):
    image = np.random.default_rng(0).standard_normal((32, 48))
    for scale, level in enumerate(compute_log_leaders(image, pixels(image), 3, 1, integration, 1e-12), 1):
        for row, column in np.ndindex(level.shape):
            expected = max(
                haar_magnitude(image, finer, y, x) * 2.0 ** (finer * (integration - 1))
                for finer in range(1, scale + 1)
                for y, x in np.ndindex(32 >> finer, 48 >> finer)
                if abs((y >> (scale - finer)) - row) <= 1 and abs((x >> (scale - finer)) - column) <= 1
            )
            assert level[row, column] == pytest.approx(np.log(expected), abs=1e-5)


@pytest.mark.parametrize("order", range(1, 7))
def test_a_spike_stays_in_place_and_never_wraps(order):
    image = np.zeros((129, 203))
    image[60, 120] = image[0, 0] = 1
    for scale, level in enumerate(compute_log_leaders(image, pixels(image), 3, order, 1, 1e-9), 1):
        assert level.shape == (-(-129 >> scale), -(-203 >> scale))
        assert level[-1, -1] == level[0, -1] == pytest.approx(np.log(1e-9))
        inner = np.exp(level[3:, 6:]) ** 2
        centre = [np.average(axis, weights=inner) for axis in np.indices(level.shape)[:, 3:, 6:]]
        assert np.allclose(centre, [60 / 2**scale - 0.5, 120 / 2**scale - 0.5], atol=1.1)


def test_two_vanishing_moments_ignore_a_plane_up_to_the_border():
    noise = np.random.default_rng(1).standard_normal((40, 41))
    tilted = noise + np.add.outer(3 * np.arange(40), np.arange(41))
    for plain, sloped in zip(
        *(compute_log_leaders(image, pixels(image), 2, 2, 1, 1e-9) for image in (noise, tilted)), strict=True
    ):
        assert np.allclose(plain, sloped, atol=1e-5)


def test_leaders_of_a_volume_match_pywavelets():
    volume = np.random.default_rng(0).standard_normal((12, 12, 16))
    details = pywt.wavedecn(volume, "haar", level=2)[:0:-1]
    sizes = [np.abs(list(one.values())).max(axis=0) * 2 ** (-j / 2) for j, one in enumerate(details, 1)]
    below = np.maximum(sizes[1], sizes[0].reshape(3, 2, 3, 2, 4, 2).max(axis=(1, 3, 5)))
    for found, exact in zip(compute_log_leaders(volume, pixels(volume), 2, 1, 1, 1e-9), (sizes[0], below), strict=True):
        assert np.allclose(found, np.log(ndimage.maximum_filter(exact, 3, mode="nearest")), atol=1e-5)


def test_regression_recovers_a_known_line():
    intercept, slope = compute_regression_weights([2, 3, 4])
    values = 0.4 - 0.07 * np.log(2.0 ** np.array([2, 3, 4]))
    assert (intercept @ values, slope @ values) == pytest.approx((0.4, -0.07))


def test_patch_regression_recovers_known_variances():
    rng = np.random.default_rng(2)
    levels = [rng.normal(0, np.sqrt(0.5 - 0.1 * j * np.log(2)), (1024 >> j,) * 2) for j in (1, 2)]
    levels = np.stack([levels[0], levels[1].repeat(2, 0).repeat(2, 1)])
    assert regress_patches(levels, [1, 2]).mean(axis=(1, 2)) == pytest.approx([0.5, -0.1], abs=0.012)
