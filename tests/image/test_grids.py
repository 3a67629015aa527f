import numpy as np
import pytest
from scipy import ndimage

from mfseg.image import grids
from mfseg.image.derivatives import measure_directional_energy, measure_log_amplitude
from mfseg.image.lattice import Lattice
from mfseg.image.pyramid import build_octaves
from mfseg.image.smoothing import blur

PIXELS = Lattice((64, 80), (1.0, 1.0), 1)


@pytest.mark.parametrize("seed", range(8))
def test_grid_operations_match_scipy_and_numpy(seed):
    rng = np.random.default_rng(seed)
    field = rng.standard_normal(rng.integers(2, 40, 2)).astype(np.float32)
    sigma, factor = rng.uniform(0.5, 5), int(rng.integers(2, 5))
    assert np.allclose(blur(field, sigma), ndimage.gaussian_filter(field, sigma, truncate=3), atol=1e-5)
    zoomed = ndimage.zoom(field, factor, order=1, mode="nearest", grid_mode=True)
    assert np.allclose(grids.enlarge(field, factor, zoomed.shape), zoomed, atol=1e-5)
    field[rng.random(field.shape) < 0.3] = np.nan
    pooled = grids.pool(field, factor)
    for row, column in np.ndindex(pooled.shape):
        block = field[row * factor :, column * factor :][:factor, :factor]
        known = block[~np.isnan(block)]
        assert pooled[row, column] == pytest.approx(known.mean() if known.size else np.nan, abs=1e-5, nan_ok=True)


def test_winner_is_argmax():
    scores = np.random.default_rng(0).random((5, 9, 7))
    valid = scores[0] > 0.2
    assert np.array_equal(grids.choose_labels(scores, valid), (scores.argmax(axis=0) + 1) * valid)


def test_a_slope_has_no_texture_beside_holes_and_edges():
    plane = np.add.outer(0.3 * np.arange(64), -0.2 * np.arange(80)).astype(np.float32)
    plane[20:31, 33:50] = plane[50, 7] = np.nan
    for level in build_octaves(plane, PIXELS, 3):
        assert np.nanmax(measure_directional_energy(level, PIXELS, (1, 1))) < 1e-8


def test_directional_energy_of_a_known_quadratic():
    y, x = np.mgrid[:12, :12].astype(np.float32)
    # Second derivatives: 2 along x, 6 along y, and 4 ± 1 along the diagonals.
    energy = measure_directional_energy(x * x + 3 * y * y + x * y, PIXELS, (4, 4))
    assert np.allclose(energy, np.array([4, 36, 25, 9])[:, None, None])


def test_missing_pixels_do_not_shift_the_log_amplitude():
    rng = np.random.default_rng(0)
    walk = ndimage.gaussian_filter(rng.standard_normal((400, 400)), 0.6).astype(np.float32)
    holed = np.where(rng.random(walk.shape) < 0.08, np.float32(np.nan), walk)
    assert np.nanmean(measure_log_amplitude(holed, PIXELS, 1e-9)) == pytest.approx(
        np.nanmean(measure_log_amplitude(walk, PIXELS, 1e-9)), abs=0.02
    )
