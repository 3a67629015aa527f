import numpy as np
import pytest

from mfseg.models.published.whittle import SpectralGrid, Spectrum, compute_covariance_terms


def test_covariance_terms_at_their_landmarks():
    f, g = compute_covariance_terms(np.array([0, 3, 3.0001, 8, 16, 30]), scale=2, reach=16)
    assert g == pytest.approx([1, 0, 0, 0, 0, 0])
    assert f == pytest.approx([2 * np.log(2), np.log(3 / 16), np.log(3 / 16), np.log(0.5), 0, 0], abs=1e-4)


def test_expected_periodogram_on_an_irregular_region_matches_simulation():
    rng, shape, (c2, intercept) = np.random.default_rng(0), (28, 37), (-0.05, 0.4)
    y, x = np.indices(shape)
    region = (np.hypot(y - 12, x - 14) < 11) | ((x > 24) & ((y + x) % 9 < 6))
    points = np.argwhere(region)
    f, g = compute_covariance_terms(np.linalg.norm(points[:, None] - points, axis=2), 1, min(shape) // 4)
    values, vectors = np.linalg.eigh(c2 * f + intercept * g)
    fields = (vectors * np.sqrt(values.clip(0))) @ rng.standard_normal((len(points), 3000))
    grid, field, spectra = SpectralGrid(shape, 1), np.zeros(shape, np.float32), []
    for sample in fields.T:
        field[region] = sample
        spectra.append(grid.measure(field, region))
    ratio = np.mean(np.square(spectra)[:, 0], axis=0) / (c2 * spectra[0][1] + intercept * spectra[0][2])
    # Removing the mean takes some power from the few lowest frequencies.
    assert np.median(ratio) == pytest.approx(1, abs=0.015)
    assert np.quantile(np.abs(ratio - 1), 0.9) < 0.05

    whole = grid.measure(field, np.ones(shape, bool))
    undebiased = np.mean(np.square(spectra)[:, 0], axis=0) / (c2 * whole[1] + intercept * whole[2])
    assert np.abs(undebiased - 1).mean() > 1.5 * np.abs(ratio - 1).mean()


def test_latent_gibbs_steps_match_the_posterior_by_quadrature():
    rng = np.random.default_rng(1)
    g1, g2 = np.geomspace(0.02, 50, 300, dtype=np.float32), np.ones(300, np.float32)
    power = rng.exponential(0.08 * g1 + 0.3 * g2)
    spectrum = Spectrum(np.sqrt(power).astype(np.float32), g1, g2, mixing=1.0)
    first, second = np.meshgrid(np.geomspace(0.02, 0.3, 120), np.geomspace(0.1, 0.8, 120))
    variance = first[..., None] * g1 + second[..., None] * g2
    log_density = -(np.log(variance) + power / variance).sum(axis=-1)
    weights = np.exp(log_density - log_density.max())

    draws = [(-0.05, 0.3)]
    for _ in range(8000):
        draws.append(spectrum.draw(*draws[-1], rng))
    c2, intercept = np.transpose(draws[200:])
    mean = np.average(first, weights=weights)
    assert -c2.mean() == pytest.approx(mean, rel=0.02)
    assert c2.std() == pytest.approx(np.sqrt(np.average((first - mean) ** 2, weights=weights)), rel=0.1)
    assert (intercept + c2).mean() == pytest.approx(np.average(second, weights=weights), rel=0.02)


def test_both_spectral_terms_are_positive():
    field = np.random.default_rng(0).standard_normal((32, 32)).astype(np.float32)
    spectrum = Spectrum.join([SpectralGrid(field.shape, j).measure(field, field > -0.3) for j in (1, 2)])
    assert spectrum.g1.min() > 0
    assert spectrum.g2.min() > 0
