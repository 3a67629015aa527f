from itertools import product

import numpy as np
import pytest

from mfseg.sampling.granularity import agreements, update_granularity
from mfseg.sampling.potts import build_pyramid, sweep, unframed


def count_pairs(fine, coarse):
    across = sum(fine[y, x] == coarse[y // 2, x // 2] != 0 for y, x in np.ndindex(fine.shape))
    within = [
        ((g[1:] == g[:-1]) & (g[1:] > 0)).sum() + ((g[:, 1:] == g[:, :-1]) & (g[:, 1:] > 0)).sum()
        for g in (fine, coarse)
    ]
    return np.array([across, *within])


@pytest.mark.parametrize(("n_classes", "absent", "pinned"), [(2, False, False), (3, False, False), (3, True, True)])
def test_sweeps_match_exact_enumeration(n_classes, absent, pinned):
    rng = np.random.default_rng(n_classes)
    evidence = [rng.normal(0, 1, (n_classes, *shape)).astype(np.float32) for shape in ((2, 3), (1, 2))]
    granularity = np.array([0.5, 0.7, 0.3])
    choices = [range(1, n_classes + 1)] * 8
    start, pins = np.ones((2, 3), np.uint8), np.zeros((2, 3), np.uint8)
    if absent:
        choices[1], start[0, 1] = [0], 0
    if pinned:
        choices[5], start[1, 2], pins[1, 2] = [2], 2, 2

    def summary(fine, coarse):
        sites = np.concatenate([fine.ravel(), coarse.ravel()])
        return np.concatenate([(sites == np.arange(1, n_classes + 1)[:, None]).ravel(), count_pairs(fine, coarse) / 4])

    weights, summaries = [], []
    for state in product(*choices):
        levels = np.reshape(state[:6], (2, 3)), np.reshape(state[6:], (1, 2))
        data = sum(
            e[g[y, x] - 1, y, x]
            for e, g in zip(evidence, levels, strict=True)
            for y, x in zip(*g.nonzero(), strict=True)
        )
        weights.append(np.exp(data + granularity @ count_pairs(*levels)))
        summaries.append(summary(*levels))

    labels, draws = build_pyramid(start, 2, n_classes), []
    for _ in range(30_000):
        sweep(labels, evidence, granularity, n_classes, rng, pins)
        draws.append(summary(*map(unframed, labels)))
    assert np.allclose(np.mean(draws, axis=0), np.average(summaries, axis=0, weights=weights), atol=0.02)


def test_rare_changes_survive_the_shortcut():
    labels = build_pyramid(np.ones((600, 600), np.uint8), 1, 2)
    evidence = np.zeros((2, 600, 600), np.float32)
    evidence[0] = 6
    sweep(labels, [evidence], np.zeros(2), 2, np.random.default_rng(0))
    assert (unframed(labels[0]) == 2).mean() == pytest.approx(1 / (1 + np.exp(6)), rel=0.1)


@pytest.mark.parametrize("shape", [(5, 7), (8, 6), (1, 9)])
def test_agreements_match_a_direct_count(shape):
    labels = build_pyramid(np.random.default_rng(0).integers(0, 4, shape).astype(np.uint8), 2, 3)
    assert np.array_equal(agreements(labels), count_pairs(*map(unframed, labels)))


def test_granularity_is_recovered_from_a_draw_of_the_prior():
    rng, true = np.random.default_rng(0), np.array([0.3, 0.55, 0.2])
    labels = build_pyramid(rng.integers(1, 3, (160, 160)).astype(np.uint8), 2, 2)
    for _ in range(200):
        sweep(labels, None, true, 2, rng)
    found = np.ones(3)
    for iteration in range(1, 600):
        found = update_granularity(found, labels, 2, iteration, np.full(3, 10), rng)
    assert found == pytest.approx(true, abs=0.06)
