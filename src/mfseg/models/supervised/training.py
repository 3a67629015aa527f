"""From an image and its scribbles to its model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import get_scale_space
from mfseg.image.grids import pool_labels
from mfseg.image.prepared import PreparedImage
from mfseg.models.edge_model import choose_edge_site_size
from mfseg.models.scribbles import Example, collect_classes, list_classes
from mfseg.models.supervised.classifier import fit_texture_classifier
from mfseg.models.supervised.model import AdoptedModel, ScribbleModel, SupervisedModel
from mfseg.models.supervised.pixels import fit_histogram
from mfseg.models.supervised.stack import FeatureStack, get_feature_stack
from mfseg.models.supervised.training_set import draw_training_set
from mfseg.models.supervised.unpainted import (
    add_missing_classes,
    add_opposite_class,
    add_unclaimed_regions,
    remove_contradicted_parts,
)
from mfseg.models.unsupervised.selection import guess_unsupervised_labels
from mfseg.settings import Resolved


def build_supervised_model(example: Example, settings: Resolved) -> SupervisedModel | None:
    """Return the model of a painted image, or None if only one class is painted and nothing differs from it."""
    prepared, pixel_scribbles = example
    (stack,), (scribbles,) = measure_examples([example], settings)
    if settings.division == "best":
        adopted = None
        (shown,) = add_guessed_examples([example], [stack], [scribbles], settings)
    else:
        adopted = _adopt_suggestion(prepared, stack, scribbles, settings)
        shown = add_missing_classes(scribbles, adopted)
    if len(list_classes(shown)) < 2:
        return None

    space = get_scale_space(prepared, settings.scales)
    histogram = fit_histogram([example], settings.n_classes)
    model: SupervisedModel
    if adopted is None:
        model = ScribbleModel(space, stack, settings, scribbles, shown, histogram)
    else:
        # The suggestion labels every site, which is more than a Gaussian process can take in. Trees can.
        training = draw_training_set([stack], [shown], settings, list_classes(scribbles).tolist(), [adopted])
        model = AdoptedModel(space, stack, settings, fit_texture_classifier(training, histogram), scribbles)
    model.choose_detail(pixel_scribbles)
    return model


def _adopt_suggestion(prepared: PreparedImage, stack: FeatureStack, scribbles: Array, settings: Resolved) -> Array:
    """Return the site labels of the chosen suggestion, with 0 where the scribbles contradict a distinct appearance."""
    labels = guess_unsupervised_labels(prepared, settings, stack.lattice, stack.valid)
    if len(settings.numbering) == settings.n_classes:
        labels = np.array([0, *settings.numbering], labels.dtype)[labels]
    return remove_contradicted_parts(stack, scribbles, labels, np.random.default_rng(settings.seed))


def measure_examples(
    examples: Sequence[Example], settings: Resolved, site_size: int | None = None
) -> tuple[list[FeatureStack], list[Array]]:
    """Return the features and the scribbles of each example, on sites of this size or of one that suits them all."""
    if site_size is None:
        site_size = max(choose_edge_site_size(prepared, settings.scales) for prepared, _ in examples)
    stacks = []
    site_scribbles = []
    for prepared, scribbles in examples:
        stack = get_feature_stack(prepared, settings.scales, site_size)
        stacks.append(stack)
        site_scribbles.append(pool_labels(scribbles, stack.lattice.factors, settings.n_classes))
    return stacks, site_scribbles


def add_guessed_examples(
    examples: Sequence[Example], stacks: Sequence[FeatureStack], scribbles: Sequence[Array], settings: Resolved
) -> list[Array]:
    """Return the scribbles on the sites of each image, with examples of the classes that no image has a stroke of."""
    painted_classes = collect_classes(scribbles)
    shown = list(scribbles)
    if len(painted_classes) >= settings.n_classes:
        return shown

    rng = np.random.default_rng(settings.seed)
    for index, stack in enumerate(stacks):
        if collect_classes([scribbles[index]]) != painted_classes:
            continue  # what is unpainted in this image may be a class that is painted in another
        if settings.n_classes == 2 and len(painted_classes) == 1:
            shown[index] = add_opposite_class(stack, scribbles[index], rng)
        else:
            prepared, _ = examples[index]
            labels = guess_unsupervised_labels(prepared, settings, stack.lattice, stack.valid)
            shown[index] = add_unclaimed_regions(scribbles[index], labels, settings.n_classes)
            break  # the classes that one click finds in another image would not correspond
    return shown
