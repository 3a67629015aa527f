"""Examples for the classes that have no stroke: the sites that look least like any that has one."""

from __future__ import annotations

import numpy as np

from mfseg.analysis.bank import Bank
from mfseg.analysis.grids import pool, pool_any, repeat
from mfseg.analysis.kmeans import kmeans
from mfseg.compute import Array
from mfseg.models.taught.evidence import Edges
from mfseg.models.taught.exposure import sample_of
from mfseg.models.taught.learner import fit_linear, prior_scales

_SAMPLE_SIZE = 300
_ROUNDS = 3
_VARIANCE = 3.0  # a tighter prior than for strokes: "everything else" includes the painted class itself
_DISTINCT = 5.0  # standard deviations between a new class and each painted one


def with_unpainted(bank: Bank, edges: Edges, dabs: Array, n_classes: int, rng: np.random.Generator) -> Array:
    """`dabs` with examples of the other classes, where the picture holds any.

    Against a single painted class there is always a rest. Beside several, the rest must be distinct from all.
    """
    painted = np.unique(dabs[dabs > 0])
    missing = np.setdiff1d(np.arange(1, n_classes + 1), painted)
    if not len(missing):
        return dabs
    scales = prior_scales(bank.features, sample_of(bank).std(axis=1), bank.persistence)
    free, rest, likenesses = bank.valid & (dabs == 0), bank.valid & (dabs == 0), []
    for label in painted:
        likeness, like = _likeness(bank, edges, scales, dabs == label, free, (dabs > 0) & (dabs != label), rng)
        rest &= ~like
        likenesses.append(likeness)
    if np.count_nonzero(rest) < max(4 * len(missing), 0.01 * np.count_nonzero(free)):
        return dabs
    nearest = np.max(likenesses, axis=0)
    rest &= nearest <= np.quantile(nearest[rest], 0.6)
    if len(painted) > 1 and min(_gap(bank, scales, dabs == label, rest, rng) for label in painted) < _DISTINCT:
        return dabs
    kinds = np.ones(dabs.shape, np.uint8)
    if len(missing) > 1:
        factors = bank.lattice.at(4 * bank.lattice.size).per_site(bank.lattice)
        coarse = (pool(bank.values, factors).T * scales).T
        kinds = repeat(kmeans(coarse, pool_any(rest, factors), len(missing), rng), factors, dabs.shape)
    return np.where(rest, np.append(0, missing)[kinds], dabs).astype(np.uint8)


def _draw(bank: Bank, region: Array, rng: np.random.Generator) -> Array:
    sites = rng.choice(np.flatnonzero(region), _SAMPLE_SIZE)
    return np.asarray(bank.values.reshape(len(bank.values), -1)[:, sites].T)


def _likeness(
    bank: Bank, edges: Edges, scales: Array, own: Array, free: Array, others: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A score that is high on what looks like `own`, and the sites that do. Both sides are refined in turn."""
    like, unlike = own, free | others
    likeness, labels = own.astype(np.float32), np.repeat([1, 2, 2], _SAMPLE_SIZE)
    weights = np.repeat([1, 0.5, 0.5], _SAMPLE_SIZE) / _SAMPLE_SIZE
    for _ in range(_ROUNDS):
        if not unlike.any():
            break
        values = np.vstack([_draw(bank, region, rng) for region in (unlike, like, own)])
        linear = fit_linear(values, labels, weights, scales, 2, _VARIANCE)
        scores = linear.scores(bank.values.reshape(len(scales), -1))[1].reshape(1, *own.shape)
        likeness = edges.pooled(scores, 1)[0]
        cut = min(_two_means_cut(likeness[bank.valid]), np.quantile(likeness[own], 0.25))
        like, unlike = own | (free & (likeness >= cut)), others | (free & (likeness < cut))
    return likeness, like


def _two_means_cut(values: Array) -> float:
    from skimage.filters import threshold_otsu

    return float(threshold_otsu(values.astype(float))) if np.ptp(values) > 1e-4 else float(values.min())


def _gap(bank: Bank, scales: Array, first: Array, second: Array, rng: np.random.Generator) -> float:
    """How far apart two sets of sites are, in standard deviations along the line between their means."""
    samples = [_draw(bank, region, rng) * scales for region in (first, second)]
    along = [np.einsum("nf,f->n", sample, samples[0].mean(axis=0) - samples[1].mean(axis=0)) for sample in samples]
    return float((along[0].mean() - along[1].mean()) / (np.sqrt((along[0].var() + along[1].var()) / 2) + 1e-9))
