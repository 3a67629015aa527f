"""Learning a `Transfer` from scribbles, or from the labels that they or one click led to."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mfseg._jit import Array
from mfseg.features import weights
from mfseg.features.network import suits_network
from mfseg.image.grids import choose_labels, pool_labels
from mfseg.models.supervised.classifier import Classifier
from mfseg.models.supervised.ensemble import fit_linear
from mfseg.models.supervised.exposure import ranges
from mfseg.models.supervised.histogram import average_histograms
from mfseg.models.supervised.parameters import POOLING
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.supervised.training import Example, histogram_of, labels_in, on_sites, with_guesses
from mfseg.models.supervised.training_set import EarlierSites, Table, TrainingSet, gather, learn
from mfseg.models.supervised.unpainted import add_missing_classes
from mfseg.models.transfer.classifier import C2, NETWORK, TEXTURE, Transfer
from mfseg.models.transfer.memory import Earlier, recall, remember
from mfseg.models.transfer.patch_learning import PatchLearner
from mfseg.models.transfer.refit import can_refit
from mfseg.models.transfer.ridge import Reference
from mfseg.models.transfer.weighing import Predictor, choose_folds, weigh_evidence
from mfseg.settings import Resolved

_REFERENCES = 150


class TextureOnlyWarning(UserWarning):
    """Classes were taught without the pretrained network, whose weights could not be had."""


@dataclass(frozen=True)
class Known:
    """The classes that new examples add to."""

    transfer: Transfer | None  # None if they hold no classifier
    n_images: int  # that taught them
    numbers: Array  # of each new example among all taught images; below `n_images` if it taught before


def learn_transfer(
    examples: Sequence[Example], labels: Sequence[Array] | None, settings: Resolved, known: Known | None = None
) -> tuple[Transfer, Array] | None:
    """Return the classifier, and each class's least share of an example; None if fewer than two classes are shown.

    Parameters
    ----------
    examples : sequence of (image, scribbles)
        The scribbles are empty if one click made the labels.
    labels : sequence of array, optional
        Those that each example was given, if it has been segmented. `known` classes that hold no samples need them.
    settings : Resolved
    known : Known, optional
    """
    n_classes = settings.n_classes
    rng = np.random.default_rng(settings.seed)
    known = known or Known(None, 0, np.arange(len(examples)))
    stacks, scribbles = on_sites(examples, settings, known.transfer.texture.site_size if known.transfer else None)
    painted = sorted(labels_in(scribbles))
    earlier = None
    if known.transfer:
        earlier = recall(known.transfer, stacks[0].features, known.n_images, known.numbers, rng)
    earlier_sites = earlier.sites if earlier else None

    guesses = None
    if labels is not None:
        guesses = [
            pool_labels(own, stack.lattice.factors, n_classes) for own, stack in zip(labels, stacks, strict=True)
        ]
    elif known.transfer:
        guesses = _label_by_all_strokes(stacks, scribbles, settings, known)
    if guesses is None:
        shown = with_guesses(examples, stacks, scribbles, settings)
    else:
        shown = _show_missing_classes(scribbles, guesses, earlier_sites)
    if len(_shown_classes(shown, earlier_sites)) < 2:
        return None

    training = gather(stacks, shown, n_classes, settings.seed, painted, guesses, earlier_sites, known.numbers)
    texture = learn(training, histogram_of(examples, settings) if painted else None)
    label_maps = guesses
    if label_maps is None or known.transfer:
        label_maps = [_label_by_texture(texture, stack) for stack in stacks]

    table = training.tables[-1]
    c2_scales = table.scales * stacks[0].where("c2")
    predictors: dict[int, Predictor] = {
        TEXTURE: partial(_predict_linearly, training, table.scales),
        C2: partial(_predict_linearly, training, c2_scales),
    }
    uses_network, lacked_weights = _choose_network(examples[0], settings, earlier)
    network = patches = None
    if uses_network:
        images = [prepared for prepared, _ in examples]
        learner = PatchLearner(images, label_maps, known.numbers, training, earlier, rng)
        predictors[NETWORK] = learner.predict_left_out
        network, patches = learner.learn()
    shares = weigh_evidence(predictors, training.samples, choose_folds(training.samples, shown[0].shape, painted))
    if earlier and earlier.n_images:
        texture, shares = _average_with_earlier(texture, shares, len(examples), earlier)

    refits = stacks[0].valid.ndim == 2
    if known.transfer and known.transfer.memory:
        refits = known.transfer.refits
    if refits and labels is not None:
        refits = can_refit(stacks[0], _pool_texture_votes(texture, stacks[0]), label_maps[0], settings.seed)

    c2 = None
    if shares[C2]:
        strokes = table.rows.select(~table.rows.anchors)
        c2 = fit_linear(strokes.values, strokes.labels, strokes.balanced_weights(), c2_scales, n_classes)
    earlier_memory = known.transfer.memory if known.transfer else None
    exposures = _list_ranges(stacks, training, known)
    memory = remember(
        examples, known.numbers, table.rows, patches, earlier_memory, exposures, training.ranges, settings.seed
    )
    transfer = Transfer(
        texture,
        shares,
        c2,
        network,
        _draw_reference(table, rng),
        refits=refits,
        lacked_weights=lacked_weights,
        memory=memory,
    )
    areas = np.array([np.bincount(sites.ravel(), minlength=n_classes + 1)[1:] for sites in label_maps])
    return transfer, (areas / areas.sum(axis=1, keepdims=True)).min(axis=0)


def _shown_classes(scribbles: Sequence[Array], earlier: EarlierSites | None) -> set[int]:
    return labels_in([*scribbles, earlier.matched.labels] if earlier else scribbles)


def _show_missing_classes(
    scribbles: Sequence[Array], guesses: Sequence[Array], earlier: EarlierSites | None
) -> list[Array]:
    """Return the scribbles, with the guessed regions of each class that nothing else shows."""
    shown = list(_shown_classes(scribbles, earlier))
    return [
        add_missing_classes(marks, labels * ~np.isin(labels, shown))
        for marks, labels in zip(scribbles, guesses, strict=True)
    ]


def _label_by_all_strokes(
    stacks: Sequence[FeatureStack], scribbles: Sequence[Array], settings: Resolved, known: Known
) -> list[Array]:
    """Return site labels from a texture classifier of the new strokes and of all that is known.

    The known classes' own labels would not do: examples are often the images that those get wrong.
    """
    rng = np.random.default_rng(settings.seed)
    assert known.transfer is not None
    sites = recall(known.transfer, stacks[0].features, known.n_images, np.empty(0, int), rng).sites
    no_anchors = [np.zeros_like(marks) for marks in scribbles]
    texture = learn(gather(stacks, scribbles, settings.n_classes, settings.seed, [], no_anchors, sites), None)
    return [_label_by_texture(texture, stack) for stack in stacks]


def _label_by_texture(texture: Classifier, stack: FeatureStack) -> Array:
    return choose_labels(_pool_texture_votes(texture, stack), stack.valid)


def _pool_texture_votes(texture: Classifier, stack: FeatureStack) -> Array:
    return stack.edges.smooth(texture.votes(stack, texture.read(stack)), POOLING)


def _choose_network(example: Example, settings: Resolved, earlier: Earlier | None) -> tuple[bool, bool]:
    """Return whether to use the network, and whether it is wanted but its weights were not to be had."""
    if settings.features == "texture" or not suits_network(example[0].units):
        return False, False
    if earlier and earlier.n_images and earlier.sites and not earlier.patches and settings.features == "auto":
        # It has not seen the earlier images, and would outvote the classifier that has.
        return False, earlier.transfer.lacked_weights
    try:
        weights.load()
    except weights.NoWeights as error:
        if settings.features == "network":
            raise
        warnings.warn(f"The classes were taught on texture alone. {error}", TextureOnlyWarning, stacklevel=2)
        return False, True
    return True, False


def _predict_linearly(training: TrainingSet, scales: Array, fold: Array) -> Array:
    """Return the labels that a logistic model of the other samples gives to those of a fold."""
    samples = training.samples
    values = training.sampled_values(training.tables[-1])
    linear = fit_linear(values[~fold], samples.labels[~fold], samples.weights(~fold)[~fold], scales, training.n_classes)
    return np.asarray(linear.scores(values[fold].T).argmax(axis=0) + 1)


def _average_with_earlier(
    texture: Classifier, shares: Array, n_images: int, earlier: Earlier
) -> tuple[Classifier, Array]:
    """Average what was measured on the new images alone with what was measured on the earlier ones."""
    before = earlier.transfer if shares[NETWORK] else earlier.transfer.without_network()
    counts = [n_images, earlier.n_images]
    accuracy = float(np.average([texture.accuracy, before.texture.accuracy], weights=counts))
    histogram = average_histograms(texture.histogram, before.texture.histogram)
    texture = replace(
        texture, accuracy=accuracy, n_tested=texture.n_tested + before.texture.n_tested, histogram=histogram
    )
    return texture, np.average([shares, before.weights], axis=0, weights=counts)


def _list_ranges(stacks: Sequence[FeatureStack], training: TrainingSet, known: Known) -> Array:
    """Return the exposure of each taught image, earlier or new."""
    listed = np.tile(training.ranges, (max(known.n_images, known.numbers.max() + 1), 1))
    if known.transfer and known.transfer.memory:
        listed[: known.n_images] = known.transfer.memory.ranges
    listed[known.numbers] = [ranges(stack) for stack in stacks]
    return listed


def _draw_reference(table: Table, rng: np.random.Generator) -> Reference:
    """Return the sample of texture features that another image's novelty is measured against."""
    values = table.everywhere.T[rng.permutation(table.everywhere.shape[1])[:_REFERENCES]]
    return Reference.of(values, table.scales, np.ones(len(values), bool))
