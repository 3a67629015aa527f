"""From an image and its scribbles to its model, with examples for the classes that have no stroke."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import get_scale_space
from mfseg.image.grids import pool_labels
from mfseg.image.prepared import PreparedImage
from mfseg.models.edge_model import edge_site_size
from mfseg.models.supervised.histogram import fit_histogram
from mfseg.models.supervised.model import AdoptedModel, ScribbleModel, SupervisedModel
from mfseg.models.supervised.stack import FeatureStack, feature_stack
from mfseg.models.supervised.training_set import gather, learn
from mfseg.models.supervised.unpainted import add_missing_classes, with_rest, with_spare_classes, without_corrected
from mfseg.models.unsupervised.selection import unsupervised_labels
from mfseg.settings import Resolved

Example = tuple[PreparedImage, Array]


def supervised_model(example: Example, settings: Resolved) -> SupervisedModel | None:
    """Return the model of a painted image; None if only one class is painted, and nothing differs from it."""
    prepared, painted_pixels = example
    (stack,), (scribbles,) = on_sites([example], settings)
    adopted = None
    if settings.division == "best":
        (shown,) = with_guesses([example], [stack], [scribbles], settings)
    else:
        adopted = _adopt_suggestion(prepared, stack, scribbles, settings)
        shown = add_missing_classes(scribbles, adopted)
    if len(labels_in([shown])) < 2:
        return None

    space = get_scale_space(prepared, settings.scales)
    histogram = histogram_of([example], settings)
    model: SupervisedModel
    if adopted is None:
        model = ScribbleModel(space, stack, settings, scribbles, shown, histogram)
    else:  # the suggestion labels every site, and trees can take all that in
        painted = sorted(labels_in([scribbles]))
        training = gather([stack], [shown], settings.n_classes, settings.seed, painted, [adopted])
        model = AdoptedModel(space, stack, settings, learn(training, histogram), scribbles)
    model.choose_detail(painted_pixels)
    return model


def _adopt_suggestion(prepared: PreparedImage, stack: FeatureStack, scribbles: Array, settings: Resolved) -> Array:
    """Return the site labels of the chosen suggestion, with 0 where the scribbles contradict a distinct appearance."""
    labels = unsupervised_labels(prepared, settings, stack.lattice, stack.valid)
    if len(settings.numbering) == settings.n_classes:
        labels = np.array([0, *settings.numbering], labels.dtype)[labels]
    return without_corrected(stack, scribbles, labels, np.random.default_rng(settings.seed))


def on_sites(
    examples: Sequence[Example], settings: Resolved, size: int | None = None
) -> tuple[list[FeatureStack], list[Array]]:
    """Return the features and the scribbles of each example, on sites of this size or of one that suits them all."""
    size = size or max(edge_site_size(prepared, settings.scales) for prepared, _ in examples)
    stacks = [feature_stack(prepared, settings.scales, size) for prepared, _ in examples]
    pairs = zip(stacks, examples, strict=True)
    return stacks, [pool_labels(strokes, stack.lattice.factors, settings.n_classes) for stack, (_, strokes) in pairs]


def labels_in(scribbles: Sequence[Array]) -> set[int]:
    """Return the classes that any of these label arrays holds."""
    return {int(label) for marks in scribbles for label in np.unique(marks[marks > 0])}


def histogram_of(examples: Sequence[Example], settings: Resolved) -> Array | None:
    """Return what single voxels' levels say of their class; None for planes."""
    if examples[0][0].valid.ndim == 2:
        return None
    return fit_histogram(examples, settings.n_classes)


def with_guesses(
    examples: Sequence[Example],
    stacks: Sequence[FeatureStack],
    scribbles: Sequence[Array],
    settings: Resolved,
) -> list[Array]:
    """Return the site scribbles, with examples of the classes that have no stroke."""
    count = settings.n_classes
    everywhere = labels_in(scribbles)
    shown = list(scribbles)
    if len(everywhere) >= count:
        return shown
    rng = np.random.default_rng(settings.seed)
    for index, stack in enumerate(stacks):
        if labels_in([scribbles[index]]) != everywhere:  # there, "the rest" would take in a painted class
            continue
        if len(everywhere) == count - 1 == 1:
            shown[index] = with_rest(stack, scribbles[index], rng)
            continue
        division = unsupervised_labels(examples[index][0], settings, stack.lattice, stack.valid)
        shown[index] = with_spare_classes(scribbles[index], division, count)
        break  # the divisions of different images would not correspond
    return shown
