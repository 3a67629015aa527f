"""Learning a `Transfer` from scribbles, or from the labels that they or one click led to."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mfseg._jit import Array
from mfseg.features import weights as network_weights
from mfseg.features.network import suits_network
from mfseg.image.grids import choose_labels, pool_labels
from mfseg.image.prepared import PreparedImage
from mfseg.models.scribbles import Example, collect_classes
from mfseg.models.supervised import parameters
from mfseg.models.supervised.classifier import TextureClassifier, fit_texture_classifier
from mfseg.models.supervised.exposure import measure_ranges
from mfseg.models.supervised.logistic import LogisticModel, fit_logistic
from mfseg.models.supervised.pixels import average_histograms, fit_histogram
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.supervised.training import add_guessed_examples, measure_examples
from mfseg.models.supervised.training_set import EarlierSites, TrainingSet, TrainingTable, draw_training_set
from mfseg.models.supervised.unpainted import add_missing_classes
from mfseg.models.transfer.classifier import C2, NETWORK, TEXTURE, Memory, Transfer
from mfseg.models.transfer.memory import EarlierTeaching, recall_teaching, remember_teaching
from mfseg.models.transfer.patch_learning import PatchLearner
from mfseg.models.transfer.refit import can_refit
from mfseg.models.transfer.ridge import Reference, make_reference
from mfseg.models.transfer.weighing import Predictor, choose_test_folds, weigh_evidence
from mfseg.settings import Resolved

_N_REFERENCE_SITES = 150  # whose texture the novelty of another image is measured against


class TextureOnlyWarning(UserWarning):
    """Classes were taught without the pretrained network, whose weights were not available."""


@dataclass(frozen=True)
class KnownClasses:
    """The classes that new examples add to."""

    transfer: Transfer | None  # None if they hold no classifier
    n_images: int  # that taught them
    numbers: Array  # of each new example among all taught images; it is below `n_images` if it taught before

    @property
    def memory(self) -> Memory | None:
        """The samples that their classifier keeps, if any."""
        if self.transfer is None:
            return None
        return self.transfer.memory


def learn_transfer(
    examples: Sequence[Example], labels: Sequence[Array] | None, settings: Resolved, known: KnownClasses | None = None
) -> tuple[Transfer, Array] | None:
    """Learn the classifier of a set of examples. Return None if they show fewer than two classes.

    Parameters
    ----------
    examples : sequence of (image, scribbles)
        The scribbles are all 0 if one click made the labels.
    labels : sequence of array or None
        The pixel labels of each example, if it has been segmented. `known` classes that hold no samples need them.
    settings : Resolved
    known : KnownClasses, optional

    Returns
    -------
    transfer : Transfer
    least_shares : (K,) array
        Each class's least share of any example.
    """
    if known is None:
        known = KnownClasses(None, 0, np.arange(len(examples)))
    rng = np.random.default_rng(settings.seed)

    # Measure the examples, on sites of the size that the known classes use.
    if known.transfer is None:
        stacks, scribbles = measure_examples(examples, settings)
        earlier = None
    else:
        stacks, scribbles = measure_examples(examples, settings, known.transfer.texture.site_size)
        earlier = recall_teaching(known.transfer, stacks[0].features, known.n_images, known.numbers, rng)
    earlier_sites = earlier.sites if earlier else None

    # Find examples of the classes that have no stroke.
    guesses = _guess_site_labels(stacks, scribbles, labels, settings, known)
    if guesses is None:
        shown = add_guessed_examples(examples, stacks, scribbles, settings)
    else:
        shown = _show_missing_classes(scribbles, guesses, earlier_sites)
    if len(_collect_shown_classes(shown, earlier_sites)) < 2:
        return None

    # Fit the texture classifier. Its labels serve from here on, unless fresh classes came with their own.
    painted_classes = sorted(collect_classes(scribbles))
    training = draw_training_set(stacks, shown, settings, painted_classes, guesses, earlier_sites, known.numbers)
    texture = fit_texture_classifier(training, fit_histogram(examples, settings.n_classes))
    if guesses is None or known.transfer is not None:
        guesses = [_label_by_texture(texture, stack) for stack in stacks]

    # Fit the network's classifier, and weigh the kinds of evidence.
    table = training.tables[-1]
    c2_scales = table.scales * stacks[0].find_features("c2")
    predictors: dict[int, Predictor] = {
        TEXTURE: partial(_predict_left_out, training, table.scales),
        C2: partial(_predict_left_out, training, c2_scales),
    }
    images = [prepared for prepared, _ in examples]
    uses_network, lacked_weights = _choose_network(images[0], settings, earlier)
    network = None
    patches = None
    if uses_network:
        learner = PatchLearner(images, guesses, known.numbers, training, earlier, rng)
        predictors[NETWORK] = learner.predict_left_out
        network, patches = learner.fit()
    folds = choose_test_folds(training.samples, shown[0].shape, painted_classes)
    weights = weigh_evidence(predictors, training.samples, folds)
    if earlier is not None and earlier.n_images > 0:
        texture, weights = _average_with_earlier(texture, weights, len(examples), earlier)

    # Refitting to each image is for planes, and only where it can follow the labels that were given.
    refits = stacks[0].valid.ndim == 2
    if known.transfer is not None and known.memory is not None:
        refits = known.transfer.refits
    if refits and labels is not None:
        refits = can_refit(stacks[0], _pool_texture_votes(texture, stacks[0]), guesses[0], settings.seed)

    ranges = _list_ranges(stacks, training, known)
    transfer = Transfer(
        texture=texture,
        weights=weights,
        c2=_fit_c2_model(training, c2_scales) if weights[C2] > 0 else None,
        network=network,
        reference=_draw_reference(table, rng),
        refits=refits,
        lacked_weights=lacked_weights,
        memory=remember_teaching(examples, known.numbers, training, patches, known.memory, ranges),
    )
    return transfer, _measure_least_shares(guesses, settings.n_classes)


def _guess_site_labels(
    stacks: Sequence[FeatureStack],
    scribbles: Sequence[Array],
    labels: Sequence[Array] | None,
    settings: Resolved,
    known: KnownClasses,
) -> list[Array] | None:
    """Return labels for all the sites of each example, or None if there are only its scribbles to go by."""
    if labels is not None:
        pairs = zip(labels, stacks, strict=True)
        return [pool_labels(pixel_labels, stack.lattice.factors, settings.n_classes) for pixel_labels, stack in pairs]
    if known.transfer is None:
        return None

    # The known classes' own labels would not do, since examples are often the images that they get wrong. So a
    # texture classifier learns from the new strokes together with all that is known.
    rng = np.random.default_rng(settings.seed)
    earlier = recall_teaching(known.transfer, stacks[0].features, known.n_images, np.empty(0, int), rng)
    no_anchors = [np.zeros_like(image_scribbles) for image_scribbles in scribbles]
    training = draw_training_set(stacks, scribbles, settings, [], no_anchors, earlier.sites)
    texture = fit_texture_classifier(training, None)
    return [_label_by_texture(texture, stack) for stack in stacks]


def _collect_shown_classes(scribbles: Sequence[Array], earlier: EarlierSites | None) -> set[int]:
    """Return the classes that the scribbles or the earlier rows show."""
    classes = collect_classes(scribbles)
    if earlier is not None:
        classes |= collect_classes([earlier.matched.labels])
    return classes


def _show_missing_classes(
    scribbles: Sequence[Array], guesses: Sequence[Array], earlier: EarlierSites | None
) -> list[Array]:
    """Return the scribbles of each image, with the guessed regions of each class that nothing else shows."""
    shown_classes = list(_collect_shown_classes(scribbles, earlier))
    shown = []
    for image_scribbles, labels in zip(scribbles, guesses, strict=True):
        missing_labels = labels * ~np.isin(labels, shown_classes)
        shown.append(add_missing_classes(image_scribbles, missing_labels))
    return shown


def _label_by_texture(texture: TextureClassifier, stack: FeatureStack) -> Array:
    return choose_labels(_pool_texture_votes(texture, stack), stack.valid)


def _pool_texture_votes(texture: TextureClassifier, stack: FeatureStack) -> Array:
    votes = texture.vote(stack, texture.measure_exposure(stack))
    return stack.edges.smooth(votes, parameters.POOLING)


def _choose_network(prepared: PreparedImage, settings: Resolved, earlier: EarlierTeaching | None) -> tuple[bool, bool]:
    """Return whether to use the network, and whether it was wanted but its weights were not available."""
    if settings.features == "texture" or not suits_network(prepared.units):
        return False, False
    if settings.features == "auto" and earlier is not None and earlier.n_images > 0:
        has_only_texture = earlier.sites is not None and earlier.patches is None
        if has_only_texture:
            # The network has not seen the earlier images, and would outvote the classifier that has.
            return False, earlier.transfer.lacked_weights
    try:
        network_weights.load()
    except network_weights.NoWeights as error:
        if settings.features == "network":
            raise
        warnings.warn(f"The classes were taught on texture alone. {error}", TextureOnlyWarning, stacklevel=2)
        return False, True
    return True, False


def _predict_left_out(training: TrainingSet, scales: Array, fold: Array) -> Array:
    """Return the labels that a logistic model of the other samples predicts for those of a fold."""
    scores = training.score_left_out(training.tables[-1], scales, fold)
    return np.asarray(scores.argmax(axis=0) + 1)


def _fit_c2_model(training: TrainingSet, c2_scales: Array) -> LogisticModel:
    """Fit a logistic model to the strokes. The scales are 0 for every feature but local c2."""
    rows = training.tables[-1].rows
    strokes = rows.select(~rows.anchors)
    weights = strokes.compute_balanced_weights()
    return fit_logistic(strokes.values, strokes.labels, weights, c2_scales, training.n_classes)


def _average_with_earlier(
    texture: TextureClassifier, weights: Array, n_new_images: int, earlier: EarlierTeaching
) -> tuple[TextureClassifier, Array]:
    """Average the accuracy, histogram and weights of evidence, which the new images gave, with the earlier ones."""
    before = earlier.transfer
    if weights[NETWORK] == 0:
        before = before.drop_network()
    counts = [n_new_images, earlier.n_images]
    texture = replace(
        texture,
        accuracy=float(np.average([texture.accuracy, before.texture.accuracy], weights=counts)),
        n_tested=texture.n_tested + before.texture.n_tested,
        histogram=average_histograms(texture.histogram, before.texture.histogram),
    )
    return texture, np.average([weights, before.weights], axis=0, weights=counts)


def _list_ranges(stacks: Sequence[FeatureStack], training: TrainingSet, known: KnownClasses) -> Array:
    """Return the (images, R) exposure of each taught image. One that is not on record gets the first image's."""
    n_images = max(known.n_images, known.numbers.max() + 1)
    ranges = np.tile(training.ranges, (n_images, 1))
    if known.memory is not None:
        ranges[: known.n_images] = known.memory.ranges
    ranges[known.numbers] = [measure_ranges(stack) for stack in stacks]
    return ranges


def _draw_reference(table: TrainingTable, rng: np.random.Generator) -> Reference:
    """Return the sample of texture features that another image's novelty is measured against."""
    drawn = rng.permutation(table.everywhere.shape[1])[:_N_REFERENCE_SITES]
    return make_reference(table.everywhere.T[drawn], table.scales, np.ones(len(drawn), bool))


def _measure_least_shares(labels: Sequence[Array], n_classes: int) -> Array:
    """Return each class's least share of any of these label images."""
    areas = np.array([np.bincount(image_labels.ravel(), minlength=n_classes + 1)[1:] for image_labels in labels])
    shares = areas / areas.sum(axis=1, keepdims=True)
    return np.asarray(shares.min(axis=0))
