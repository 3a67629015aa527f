"""From images and their strokes to a model or a classifier, and from a classifier to classes that can be saved."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import scale_space
from mfseg.image.grids import pool_labels
from mfseg.image.prepared import PreparedImage
from mfseg.models.edge_model import BETA, edge_site_size
from mfseg.models.supervised.classifier import Classifier, gather, learn
from mfseg.models.supervised.histogram import fit_histogram
from mfseg.models.supervised.model import ClassifierModel, ScribbleModel, SupervisedModel
from mfseg.models.supervised.stack import FeatureStack, feature_stack
from mfseg.models.supervised.stored import classifier_arrays
from mfseg.models.supervised.unpainted import with_adopted, with_rest, with_spare_classes, without_corrected
from mfseg.models.unsupervised.selection import unsupervised_labels
from mfseg.sampling.model import Classes
from mfseg.settings import Resolved

Example = tuple[PreparedImage, Array]


def learn_from(examples: Sequence[Example], settings: Resolved) -> Classifier | None:
    """None if the strokes show only one class, and nothing in the images differs from it."""
    stacks, scribbles = _on_sites(examples, settings)
    painted, adopted = sorted(_labels(scribbles)), None
    if settings.division != "best" and len(examples) == 1:
        adopted = unsupervised_labels(examples[0][0], settings, stacks[0].lattice, stacks[0].valid)
        adopted = without_corrected(stacks[0], scribbles[0], adopted, np.random.default_rng(settings.seed))
        scribbles = [with_adopted(scribbles[0], adopted)]
    else:
        scribbles = _with_guesses(examples, stacks, scribbles, settings)
    if len(_labels(scribbles)) < 2:
        return None
    return learn(
        gather(stacks, scribbles, settings.n_classes, settings.seed, painted, adopted), _histogram(examples, settings)
    )


def supervised_model(example: Example, settings: Resolved) -> SupervisedModel | None:
    """The model for the image that the strokes are on; None as for `learn_from`."""
    (stack,), (scribbles,) = _on_sites([example], settings)
    space = scale_space(example[0], settings.scales)
    if settings.division != "best":  # the suggestion labels every site, and trees can take all that in
        classifier = learn_from([example], settings)
        return None if classifier is None else ClassifierModel(space, stack, settings, classifier, scribbles)
    (shown,) = _with_guesses([example], [stack], [scribbles], settings)
    if len(_labels([shown])) < 2:
        return None
    return ScribbleModel(space, stack, settings, scribbles, shown, _histogram([example], settings))


def _on_sites(examples: Sequence[Example], settings: Resolved) -> tuple[list[FeatureStack], list[Array]]:
    size = max(edge_site_size(prepared, settings.scales) for prepared, _ in examples)
    stacks = [feature_stack(prepared, settings.scales, size) for prepared, _ in examples]
    pairs = zip(stacks, examples, strict=True)
    return stacks, [pool_labels(strokes, stack.lattice.factors, settings.n_classes) for stack, (_, strokes) in pairs]


def _labels(scribbles: Sequence[Array]) -> set[int]:
    return {int(label) for marks in scribbles for label in np.unique(marks[marks > 0])}


def _histogram(examples: Sequence[Example], settings: Resolved) -> Array | None:
    return fit_histogram(examples, settings.n_classes) if examples[0][1].ndim == 3 else None


def _with_guesses(
    examples: Sequence[Example],
    stacks: Sequence[FeatureStack],
    scribbles: Sequence[Array],
    settings: Resolved,
) -> list[Array]:
    """`scribbles` with examples of the classes that have no stroke."""
    count, everywhere, rng = settings.n_classes, _labels(scribbles), np.random.default_rng(settings.seed)
    shown = list(scribbles)
    for index, stack in enumerate(stacks if len(everywhere) < count else ()):
        if _labels([scribbles[index]]) != everywhere:  # there, "the rest" would take in a painted class
            continue
        if len(everywhere) == count - 1 == 1:
            shown[index] = with_rest(stack, scribbles[index], rng)
            continue
        division = unsupervised_labels(examples[index][0], settings, stack.lattice, stack.valid)
        shown[index] = with_spare_classes(scribbles[index], division, count)
        break  # the divisions of different images would not correspond
    return shown


def taught_classes(classifier: Classifier, prepared: PreparedImage, settings: Resolved) -> Classes:
    return Classes(
        settings.n_classes,
        "taught",
        settings.scales,
        settings.vanishing_moments,
        settings.integration,
        prepared.units,
        np.array(BETA),
        classifier_arrays(classifier),
    )
