from itertools import product

import numpy as np
import pytest

from mfseg.image.grids import repeat
from mfseg.sampling import potts
from mfseg.sampling.clusters import find_evidence_zones, flip_clusters
from mfseg.sampling.potts import build_pyramid, frame_weights, strip_frame, update_granularity


def sweep(labels, *arguments):
    """One sweep, which replaces the levels in `labels`."""
    labels[:], rises = potts.sweep(labels, *arguments)
    return rises


def weighted_pairs(fine, coarse, couplings):
    """Agreeing parent–child pairs, then neighbours at each level by their couplings, site by site."""
    totals = [sum(fine[site] == coarse[tuple(i // 2 for i in site)] != 0 for site in np.ndindex(fine.shape))]
    for grid, coupling in zip((fine, coarse), couplings, strict=True):
        steps = list(enumerate(np.eye(grid.ndim, dtype=int)))
        pairs = [(axis, site, tuple(site + step)) for site in np.ndindex(grid.shape) for axis, step in steps]
        inside = [pair for pair in pairs if (np.array(pair[2]) < grid.shape).all()]
        totals.append(sum(coupling[axis][one] for axis, one, other in inside if grid[one] == grid[other] != 0))
    return np.array(totals, float)


@pytest.mark.parametrize("move", ["sweep", "flip"])
@pytest.mark.parametrize(
    ("shape", "n_classes", "gaps", "edges"),
    [((2, 3), 2, False, False), ((2, 3), 3, True, True), ((2, 2, 2), 2, False, False), ((3, 1, 2), 3, True, True)],
)
def test_moves_match_exact_enumeration(move, shape, n_classes, gaps, edges):
    rng, shapes, size = (
        np.random.default_rng(n_classes),
        (shape, tuple(-(-side // 2) for side in shape)),
        np.prod(shape),
    )
    evidence = [rng.normal(0, 1, (n_classes, *one)).astype(np.float32) for one in shapes]
    couplings = [rng.random((len(shape), *one)) * 2 if edges else np.ones((len(shape), *one)) for one in shapes]
    granularity = np.array([0.5, 0.7, 0.3])
    choices = [range(1, n_classes + 1)] * (size + np.prod(shapes[1]))
    start, pins = np.ones(shape, np.uint8), np.zeros(shape, np.uint8)
    if gaps:
        choices[1], start.flat[1] = [0], 0
        choices[5], start.flat[5], pins.flat[5] = [2], 2, 2

    weights, summaries = [], {}
    for state in product(*choices):
        levels = np.reshape(state[:size], shape), np.reshape(state[size:], shapes[1])
        pairs = weighted_pairs(*levels, couplings)
        data = sum(e[g[s] - 1][s] for e, g in zip(evidence, levels, strict=True) for s in np.ndindex(g.shape) if g[s])
        weights.append(np.exp(data + granularity @ pairs))
        summaries[bytes(state)] = np.append(np.equal.outer(state, range(1, n_classes + 1)), pairs / size)

    labels, draws = build_pyramid(start, 2, n_classes), []
    framed = [frame_weights(coupling) for coupling in couplings] if edges else None
    zones = [rng.integers(1, 3, one).astype(np.uint8) for one in shapes]
    for _ in range(20_000 if move == "sweep" else 5000):
        if move == "sweep":
            sweep(labels, evidence, granularity, n_classes, rng, pins, framed)
        else:
            flip_clusters(labels, evidence, zones, granularity, rng, pins, framed)
        draws.append(summaries[b"".join(strip_frame(level).tobytes() for level in labels)])
    exact = np.average(list(summaries.values()), axis=0, weights=weights)
    assert np.allclose(np.mean(draws, axis=0), exact, atol=0.02 if move == "sweep" else 0.04)


def test_a_flip_moves_a_region_that_sweeps_cannot():
    evidence = np.zeros((2, 64, 64), np.float32)
    evidence[0, :, :32] = evidence[1, :, 32:] = 0.3
    rng, granularity = np.random.default_rng(0), np.array([0, 2.0])
    labels = build_pyramid(np.ones((64, 64), np.uint8), 1, 2)
    for _ in range(20):
        sweep(labels, [evidence], granularity, 2, rng)
    assert (strip_frame(labels[0]) == 2).mean() < 0.05
    flip_clusters(labels, [evidence], find_evidence_zones([evidence], rng), granularity, rng)
    assert (strip_frame(labels[0]) == 1 + evidence.argmax(axis=0)).mean() > 0.97


def test_rare_changes_survive_the_shortcut():
    labels = build_pyramid(np.ones((600, 600), np.uint8), 1, 2)
    evidence = np.zeros((2, 600, 600), np.float32)
    evidence[0] = 6
    sweep(labels, [evidence], np.zeros(2), 2, np.random.default_rng(0))
    assert (strip_frame(labels[0]) == 2).mean() == pytest.approx(1 / (1 + np.exp(6)), rel=0.1)


@pytest.mark.parametrize("shape", [(5, 7), (41, 6), (1, 39), (27, 4, 5)])
def test_a_sweep_reports_how_many_more_pairs_agree(shape):
    rng = np.random.default_rng(0)
    labels = build_pyramid(rng.integers(0, 4, shape).astype(np.uint8), 2, 3)
    levels = [strip_frame(level) for level in labels]
    couplings = [np.ones((level.ndim, *level.shape)) for level in levels]
    before = weighted_pairs(*levels, couplings)
    rises = sweep(labels, None, np.array([0.3, 0.9, 0.6]), 3, rng)
    assert any(rises)
    assert np.array_equal(rises, weighted_pairs(*map(strip_frame, labels), couplings) - before)


def test_granularity_is_recovered_from_a_draw_of_the_prior():
    rng, true = np.random.default_rng(0), np.array([0.3, 0.55, 0.2])
    labels = build_pyramid(rng.integers(1, 3, (160, 160)).astype(np.uint8), 2, 2)
    for _ in range(200):
        sweep(labels, None, true, 2, rng)
    found = np.ones(3)
    for iteration in range(1, 600):
        found = update_granularity(found, labels, 2, iteration, np.full(3, 10), rng)
    assert found == pytest.approx(true, abs=0.06)


@pytest.mark.parametrize("shape", [(37, 70), (9, 14, 35)])
@pytest.mark.parametrize("n_classes", [2, 4])
def test_the_shortcut_changes_no_draw(shape, n_classes, monkeypatch):
    rng, results = np.random.default_rng(0), []
    start = repeat(rng.integers(0, n_classes + 1, shape, np.uint8), (5,) * len(shape), shape)
    shapes = [strip_frame(level).shape for level in build_pyramid(start, 3, n_classes)]
    evidence = [rng.normal(0, 2, (n_classes, *one)).astype(np.float32) for one in shapes]
    couplings = [frame_weights(rng.random((len(shape), *one))) for one in shapes]

    def flag_all(*arguments):
        *_, flags, _, _ = arguments
        flags.fill(1)

    for flag in (potts.flag_unstable, flag_all):
        monkeypatch.setattr(potts, "flag_unstable", flag)
        labels, rng = build_pyramid(start, 3, n_classes), np.random.default_rng(1)
        for fields, edges in product((evidence, None), (couplings, None)):
            sweep(labels, fields, np.array([0.4, 1.5, 1.0, 0.6]), n_classes, rng, None, edges)
        results.append(np.concatenate([level.ravel() for level in labels]))
    assert 0.05 < (strip_frame(labels[0]) != start).mean() < 0.6
    assert np.array_equal(*results)
