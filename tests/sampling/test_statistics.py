import numpy as np
import pytest
from helpers import walk
from scipy import signal, stats

import mfseg
from mfseg.models.unsupervised.gaussians import fit_gaussians
from mfseg.sampling.convergence import effective_sample_size, judge_chains, measure_overlap, psrf
from mfseg.sampling.sampler import Visits


def test_c1_and_c2_are_recovered_with_honest_intervals():
    c2 = np.array([-0.02, -0.08])
    fits = [mfseg.estimate(*walk(tuple(c2), seed=seed)) for seed in range(15)]
    assert np.mean([fit.c2 for fit in fits], axis=0) == pytest.approx(c2, rel=0.1)
    assert np.mean([fit.c1 for fit in fits], axis=0) == pytest.approx(0.7 - c2, abs=0.04)
    assert np.mean([(fit.c2_interval[:, 0] <= c2) & (c2 <= fit.c2_interval[:, 1]) for fit in fits]) >= 0.93
    assert np.mean([np.diff(fit.c2_interval)[0] for fit in fits]) < 0.03
    assert np.mean([fit.scaling_holds for fit in fits]) > 0.9


def test_the_published_estimator_is_near_the_truth():
    fits = [mfseg.estimate(*walk((-0.02, -0.08), seed=seed), model="leaders") for seed in range(10)]
    assert np.mean([fit.c2 for fit in fits], axis=0) == pytest.approx([-0.02, -0.08], abs=0.02)
    assert np.mean([fit.c1 for fit in fits], axis=0) == pytest.approx([0.72, 0.78], abs=0.2)
    assert {verdict for fit in fits for verdict in fit.verdict} <= {"published estimator, biased", "no scaling law"}


def test_a_periodic_texture_is_not_scale_free():
    image, truth = walk()
    image[truth == 2] += 0.3 * np.sin(np.indices(truth.shape)[1] * 0.8)[truth == 2]
    fit = mfseg.estimate(image, truth * 10)
    assert fit.scaling_holds.tolist() == [True, False]
    assert fit.notes[0].startswith("Class 20 does not follow a scaling law")


def test_estimate_takes_one_region_and_flags_a_tiny_one():
    image, truth = walk()
    assert mfseg.estimate(image, truth == 2).c2 == pytest.approx([-0.16], abs=0.04)
    truth[:8, :8] = 3
    assert "too small" in mfseg.estimate(image, truth).notes[-1]


def test_class_densities_match_scipy():
    rng = np.random.default_rng(0)
    features = np.einsum("ij,jhw->ihw", rng.normal(size=(3, 3)) + 2 * np.eye(3), rng.normal(size=(3, 70, 50)))
    members = np.stack([features[0] > 0, features[0] <= 0])
    fitted = fit_gaussians(features, members, sharing=0)
    assert fitted.means[0] == pytest.approx(features[:, members[0]].mean(axis=1), abs=1e-4)
    assert np.allclose(fitted.covariances[1], np.cov(features[:, members[1]]), rtol=0.02, atol=0.02)
    points = np.moveaxis(features, 0, -1)
    expected = [
        stats.multivariate_t(m, c, df=8).logpdf(points) for m, c in zip(fitted.means, fitted.covariances, strict=True)
    ]
    assert np.allclose(np.diff(fitted.compute_log_densities(features), axis=0), np.diff(expected, axis=0), atol=1e-3)


def test_convergence_diagnostics_on_known_chains():
    draws = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((4, 5000, 1)), axis=1)
    assert effective_sample_size(draws) == pytest.approx([20_000 * 0.2 / 1.8], rel=0.15)
    assert judge_chains([0.97], psrf(draws)).code == "converged"
    assert judge_chains([0.97, 0.6], psrf(draws)).code == "chains-disagree"
    draws[0] += 5
    assert judge_chains([0.97], psrf(draws)).code == "chains-disagree"
    # Within-chain variance 2 and variance of the means 2: ½·2 + (3/2)·2 = 4.
    assert psrf(np.array([[[0.0], [2]], [[2], [4]]])) == pytest.approx([np.sqrt(2)])


def test_overlap_is_that_of_the_class_that_agrees_least():
    first = np.repeat([1, 2], [90, 10])
    second = np.repeat([1, 2], [95, 5])
    assert measure_overlap(first, second, 3) == pytest.approx(2 * 5 / 15)


def test_visits_match_a_direct_count_at_every_iteration():
    drawn, states = np.random.default_rng(0).integers(0, 4, (300, 2, 3, 5), np.uint8), [Visits(3)]
    drawn[:, :, 0] = 2  # past the range of a byte
    for labels in drawn:
        states.append(states[-1].add(list(labels)))
    direct = np.cumsum(drawn[:, :, None] == np.arange(1, 4)[:, None, None], axis=0)
    assert np.array_equal([[visits.counts[level] for level in range(2)] for visits in states[1:]], direct)


def test_visits_are_counted_past_sixteen_bits():
    counts = np.array([[[0, 65_535, 0]], [[0, 0, 65_535]]], np.uint16)
    updated = Visits(2, 65_535, (counts,)).add([np.array([[0, 1, 2]], np.uint8)])
    assert updated.counts[0].tolist() == [[[0, 65_536, 0]], [[0, 0, 65_536]]]
    assert counts.max() == 65_535  # an earlier state still holds these
