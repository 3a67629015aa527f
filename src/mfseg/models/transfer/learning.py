"""Learning a `Transfer` from scribbles, or from the labels that they or one click led to."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mfseg._jit import Array
from mfseg.features import weights
from mfseg.features.network import display_range, patch_size_for, patches_of, suits
from mfseg.image.grids import one_hot, pool_labels, winner
from mfseg.image.prepared import PreparedImage
from mfseg.models.supervised.classifier import TrainingSet, gather, learn
from mfseg.models.supervised.ensemble import fit_linear
from mfseg.models.supervised.exposure import matching, ranges
from mfseg.models.supervised.parameters import POOLING
from mfseg.models.supervised.samples import Samples
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.supervised.training import Example, histogram_of, labels_in, on_sites, with_guesses
from mfseg.models.supervised.unpainted import with_adopted
from mfseg.models.transfer.classifier import C2, NETWORK, TEXTURE, NetworkClassifier, Transfer
from mfseg.models.transfer.ridge import Reference, block_scales, fit_ridge, ridge_scores
from mfseg.settings import Resolved

# For TEXTURE, C2 and NETWORK. Scribbles on one image cannot show that the network fares better on the next.
_PRIOR_WEIGHTS, _PRIOR_SKILLS = np.array([0.25, 0.1, 0.65]), np.array([0.6, 0.0, 0.6])
_PRIOR_TESTS, _TESTS_PER_FOLD = 2, 2  # what those skills, and each fold, are worth
_NEGLIGIBLE = 0.03
_FOLDS, _BLOCKS = 3, 4
_ANCHORS, _ANCHOR_WEIGHT = 250, 0.15  # patches whose labels are the model's own; a painted one weighs 1
_FEWEST = 10  # anchors of a class that has no stroke; a rarer one keeps all its samples
_REFERENCES = 150

Predictor = Callable[[Array], Array]  # from the samples to leave out, to the labels that the others give them


class TextureOnlyWarning(UserWarning):
    """Classes were taught without the pretrained network, whose weights could not be had."""


def learn_transfer(
    examples: Sequence[Example], labels: Array | None, settings: Resolved
) -> tuple[Transfer, Array] | None:
    """The classifier, and each class's least share of an example. None if fewer than two classes are shown.

    `labels` are those that the one example was given. Its scribbles are then empty, if one click made them.
    """
    count, rng = settings.n_classes, np.random.default_rng(settings.seed)
    stacks, scribbles = on_sites(examples, settings)
    painted = sorted(labels_in(scribbles))
    if labels is None:
        shown = with_guesses(examples, stacks, scribbles, settings)
    else:
        labels = pool_labels(labels, stacks[0].lattice.factors, count)
        shown = [with_adopted(scribbles[0], labels)]
    if len(labels_in(shown)) < 2:
        return None
    training = gather(stacks, shown, count, settings.seed, painted, labels)
    texture = learn(training, histogram_of(examples, settings) if painted else None)
    maps = (
        [labels]
        if labels is not None
        else [
            winner(stack.edges.pooled(texture.votes(stack, texture.read(stack)), POOLING), stack.valid)
            for stack in stacks
        ]
    )
    samples, table = training.samples, training.tables[-1]
    c2_scales = table.scales * stacks[0].where("c2")
    predictors: dict[int, Predictor] = {
        TEXTURE: partial(_linear, training, table.scales),
        C2: partial(_linear, training, c2_scales),
    }
    wanted, network = settings.features != "texture" and suits(examples[0][0].units), None
    if wanted and _has_weights(settings):
        images = [prepared for prepared, _ in examples]
        network, predictors[NETWORK] = _learn_network(
            images, stacks, samples, np.isin(samples.labels, painted), maps, count, rng
        )
    shares = _weigh(predictors, samples, _folds(samples, stacks[0], painted))
    transfer = Transfer(
        texture,
        shares,
        fit_linear(table.painted, samples.labels, samples.weights(), c2_scales, count) if shares[C2] else None,
        network,
        _texture_reference(stacks, table.scales, rng),
        refits=stacks[0].valid.ndim == 2,
        lacked_weights=wanted and network is None,
    )
    areas = np.array([np.bincount(one.ravel(), minlength=count + 1)[1:] for one in maps])
    return transfer, (areas / areas.sum(axis=1, keepdims=True)).min(axis=0)


def _has_weights(settings: Resolved) -> bool:
    try:
        weights.load()
    except weights.NoWeights as error:
        if settings.features == "network":
            raise
        warnings.warn(f"The classes were taught on texture alone. {error}", TextureOnlyWarning, stacklevel=2)
        return False
    return True


def _linear(training: TrainingSet, scales: Array, fold: Array) -> Array:
    samples, values = training.samples, training.tables[-1].painted
    linear = fit_linear(values[~fold], samples.labels[~fold], samples.weights(~fold)[~fold], scales, training.n_classes)
    return np.asarray(linear.scores(values[fold].T).argmax(axis=0) + 1)


def _learn_network(
    images: Sequence[PreparedImage],
    stacks: Sequence[FeatureStack],
    samples: Samples,
    painted: Array,
    maps: Sequence[Array],
    n_classes: int,
    rng: np.random.Generator,
) -> tuple[NetworkClassifier, Predictor]:
    """From the patches under the samples, and from anchors all over the images, which are labelled by `maps`."""
    size, rows = patch_size_for(images[0]), np.zeros(len(samples.sites), int)
    tokens, guesses, anchored = list[Array](), list[Array](), list[Array]()
    for index, (prepared, stack, labels) in enumerate(zip(images, stacks, maps, strict=True)):
        patches, own = patches_of(prepared, size, display_range(prepared)), samples.images == index
        under = patches.at(samples.sites[own], stack.lattice)
        anchors = rng.permutation(patches.count)[: -(-_ANCHORS // len(images))]
        wanted = np.union1d(under, anchors)
        rows[own] = sum(map(len, tokens)) + np.searchsorted(wanted, under)
        tokens.append(patches.read(wanted=wanted))
        guesses.append(patches.means(one_hot(labels, n_classes), stack.lattice)[wanted])
        anchored.append(np.isin(wanted, anchors))
    values, guessed, anchor = np.vstack(tokens), np.vstack(guesses), np.concatenate(anchored)
    reference = Reference.of(values, block_scales(values[anchor]), anchor)
    distances = reference.distances(values)

    def shares(used: Array) -> Array:
        counts = np.zeros((len(values), n_classes))
        np.add.at(counts, (rows[used], samples.labels[used] - 1), 1)
        return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)

    def predict(fold: Array) -> Array:
        targets = shares(~fold)
        used = targets.sum(axis=1) > 0
        factors = fit_ridge(distances[np.ix_(used, used)], targets[used], np.ones(used.sum()))
        return np.asarray(ridge_scores(distances[np.ix_(rows[fold], used)], factors).argmax(axis=1) + 1)

    drawn = shares(painted)
    sure = drawn.sum(axis=1) > 0
    targets = np.where(sure[:, None], drawn, guessed / np.maximum(guessed.sum(axis=1, keepdims=True), 1e-9))
    rare = np.isin(np.arange(len(values)), rows[~painted]) & ((targets[anchor].sum(axis=0) < _FEWEST) @ (targets.T > 0))
    kept = np.flatnonzero((sure | anchor | rare) & targets.any(axis=1))
    factors = fit_ridge(distances[np.ix_(kept, kept)], targets[kept], np.where(sure, 1, _ANCHOR_WEIGHT)[kept])
    reference = replace(reference, samples=reference.samples[kept])
    return NetworkClassifier(size, display_range(images[0]), reference, factors), predict


def _folds(samples: Samples, first: FeatureStack, painted: Sequence[int]) -> list[Array]:
    """Samples to leave out in turn: whole images if the rest show every class, or else strokes, or else blocks."""

    def by(groups: Array) -> list[Array]:
        folds = [groups % _FOLDS == fold for fold in range(_FOLDS)]
        return [fold for fold in folds if fold.any() and set(samples.labels[~fold]) == set(samples.labels)]

    shape = first.valid.shape
    places = np.unravel_index(samples.sites % first.valid.size, shape)
    blocks = np.sum([place * _BLOCKS // side for place, side in zip(places, shape, strict=True)], axis=0)
    return by(samples.images) or samples.folds(_FOLDS, painted) or by(blocks)


def _weigh(predictors: dict[int, Predictor], samples: Samples, folds: Sequence[Array]) -> Array:
    """A weight for each kind of evidence, which grows with its skill on what was left out: 0 is chance."""
    skills, chance, tests = np.zeros(3), 1 / len(np.unique(samples.labels)), 0
    if folds:
        tested = np.concatenate([np.flatnonzero(fold) for fold in folds])
        labels, tests = samples.labels[tested], _TESTS_PER_FOLD * len(folds)
        balanced = samples.areas[tested] / np.bincount(labels, samples.areas[tested])[labels]
        for kind, predict in predictors.items():
            accuracy = np.average(np.concatenate([predict(fold) for fold in folds]) == labels, weights=balanced)
            skills[kind] = max((accuracy - chance) / (1 - chance), 0)
    skills = (tests * skills + _PRIOR_TESTS * _PRIOR_SKILLS) / (tests + _PRIOR_TESTS)
    found = _PRIOR_WEIGHTS * skills / (1 - skills) * np.isin(range(3), list(predictors))
    found[C2] *= found[C2] > _NEGLIGIBLE * found.sum()
    return np.asarray(found / found.sum())


def _texture_reference(stacks: Sequence[FeatureStack], scales: Array, rng: np.random.Generator) -> Reference:
    first = ranges(stacks[0])
    values = np.hstack([matching(stack.features, ranges(stack), first)(stack.sample) for stack in stacks]).T
    values = values[rng.permutation(len(values))[:_REFERENCES]]
    return Reference.of(values, scales, np.ones(len(values), bool))
