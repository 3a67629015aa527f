import numpy as np
import pytest

from mfseg.models.unsupervised.gaussians import fit_gaussians


@pytest.mark.parametrize("n_features", [3, 13, 36, 60])
def test_flat_features_give_a_small_positive_spread(n_features):
    rng = np.random.default_rng(0)
    for _ in range(20):
        levels = rng.normal(-8, 1, n_features)
        features = np.broadcast_to(levels[:, None, None], (n_features, 64, 64))
        weights = np.broadcast_to(rng.dirichlet([1, 1])[:, None, None], (2, 64, 64))
        fitted = fit_gaussians(features, weights, sharing=0.5)
        variances = np.linalg.eigvalsh(fitted.covariances)
        assert fitted.means == pytest.approx(np.tile(levels, (2, 1)), abs=1e-3)
        assert 1e-4 < variances.min() < variances.max() < 0.1
        assert np.isfinite(fitted.compute_log_densities(features)).all()
