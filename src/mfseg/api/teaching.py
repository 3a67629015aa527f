"""Learn classes from scribbles on several images."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any, cast

import numpy as np

from mfseg._jit import Array
from mfseg.api.arguments import build_settings, check_scribbles, check_whole_numbers
from mfseg.image.acquisition import describe_channel_difference, describe_size_difference
from mfseg.image.checks import check_size
from mfseg.image.prepared import PreparedImage, prepare
from mfseg.models.problems import choose_builder, make_problem, run_briefly
from mfseg.models.registry import FITTED, MODELS
from mfseg.models.scribbles import marks_every_class
from mfseg.models.specimen import keep_painted_marks, keep_taught_marks
from mfseg.models.supervised.unpainted import add_missing_classes
from mfseg.models.transfer.classes import (
    average_classes,
    extend_classes,
    holds_samples,
    learn_classifier_now,
    set_features,
    teach_classes,
)
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Result
from mfseg.settings import Resolved, Settings, class_count_range, coarsest_scale, limits, resolve

_NOTHING_TO_LEARN = "There is nothing to learn from. Paint scribbles of at least two classes."

Example = tuple[PreparedImage, Array]
"""An image and its scribbles."""


def teach(
    examples: Iterable[tuple[Any, Any]],
    n_classes: int | None = None,
    *,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    classes: Classes | None = None,
    **settings: Any,
) -> Classes:
    """Learn classes from scribbles on one or more images, for `segment(..., classes=...)`.

    Parameters
    ----------
    examples : iterable of (image, scribbles)
        As in `segment`. Images may differ in size and exposure, and need not each show every class.
    n_classes : int, optional
        By default the highest label painted, and at least 2.
    classes : Classes, optional
        Classes to add to. What they were taught is kept, with their names and colours, and their first images are not
        needed. If an example is one of those, its scribbles are added to those that it had.
    channel_axis, spacing, **settings
        As in `segment`. The setting `features` says whether a pretrained network is used. By default it is,
        and its weights (88 MB) are downloaded on first need.

    Returns
    -------
    Classes

    Warns
    -----
    UserWarning
        If the weights cannot be had, so that the classes rest on texture alone.

    Examples
    --------
    >>> import mfseg
    >>> import numpy as np
    >>> image = np.random.default_rng(0).normal(size=(96, 96)) * np.repeat([1, 3], 48)
    >>> scribbles = np.zeros((96, 96), int)
    >>> scribbles[20:70, 15:20], scribbles[20:70, 75:80] = 1, 2
    >>> classes = mfseg.teach([(image, scribbles)], features="texture")
    >>> mfseg.segment(image.T, classes=classes, n_iter=40).labels[[10, 85], 48].tolist()
    [1, 2]
    """
    pairs = list(examples)
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise ValueError("teach needs a list of pairs: [(image, scribbles), ...].")
    highest = max(check_whole_numbers(np.asarray(scribbles), "The scribbles").max(initial=0) for _, scribbles in pairs)
    if classes is None and n_classes in (None, "auto"):
        n_classes = int(np.clip(highest, *limits("n_classes")))
    chosen = build_settings(n_classes, classes, settings)
    if classes is not None and highest > classes.n_classes:
        raise ValueError(
            f"The scribbles hold the value {highest:g}, but there are {classes.n_classes} classes to add to. "
            "Repaint those scribbles or, for more classes, teach afresh."
        )

    units = None if classes is None else classes._units
    prepared_pairs = []
    for number, (image, scribbles) in enumerate(pairs, 1):
        with _blame_example(number):
            prepared = prepare(image, chosen, None, channel_axis, units, spacing)
        units = prepared.units
        prepared_pairs.append((prepared, scribbles))
    return teach_prepared(prepared_pairs, chosen, classes)


def teach_prepared(
    examples: Sequence[tuple[PreparedImage, Any]], chosen: Settings, known: Classes | None = None
) -> Classes:
    """Run `teach` on images that were prepared in the same units, and keep their measurements.

    With `known` classes, those decide the model, the scales and the number of classes, whatever `chosen` says.
    """
    if known is not None:
        chosen = replace(build_settings(None, known, asdict(chosen)), model="auto", division="best")
        examples = [(_read_as_known(prepared, known), scribbles) for prepared, scribbles in examples]
    if not MODELS[chosen.model].teaches:
        raise ValueError(f"The {chosen.model} model cannot learn from several images. Leave the model on auto.")
    smallest = min((prepared.valid.shape for prepared, _ in examples), key=coarsest_scale)
    settings = resolve(chosen, smallest, class_count_range(chosen)[0])

    painted = []
    for number, (prepared, scribbles) in enumerate(examples, 1):
        with _blame_example(number):
            check_size(prepared.valid.shape, settings)
            if known is not None:
                _check_comparable(prepared, known)
            checked = check_scribbles(scribbles, prepared, settings.n_classes)
        if checked is not None:
            painted.append((prepared, checked))
    if not painted:
        raise ValueError(_NOTHING_TO_LEARN)

    if known is None:
        classes = _teach_afresh(painted, settings)
    else:
        classes = _add_to_known(known, painted, settings)
    if classes is None:
        raise ValueError(_NOTHING_TO_LEARN)
    return classes


def _teach_afresh(examples: Sequence[Example], settings: Resolved) -> Classes | None:
    """Return new classes, or None if the scribbles teach nothing."""
    all_scribbles = [scribbles for _, scribbles in examples]
    examples = list(zip(keep_taught_marks(examples), all_scribbles, strict=True))
    if len(examples) == 1:
        return _teach_on_one(examples[0], settings)
    fits = _fit_by_c2(examples, settings)
    if fits:
        return average_classes(fits, examples)
    return teach_classes(examples, replace(settings, open_scales=False))


def _teach_on_one(example: Example, settings: Resolved) -> Classes | None:
    """Return the classes that `segment` gives with these scribbles."""
    result = _segment(example, settings)
    if FITTED[result.model].by_c2:
        return result.classes
    if not FITTED[result.model].teaches:
        return None
    return learn_classifier_now(result.classes, example, result.labels, replace(settings, scales=result.classes.scales))


def _add_to_known(known: Classes, examples: Sequence[Example], settings: Resolved) -> Classes | None:
    """Return classes that know all that `known` was taught, and the examples too."""
    if settings.features != "auto":
        known = set_features(known, settings.features)
    merged = []
    for prepared, scribbles in examples:
        prepared = keep_painted_marks(prepared, scribbles)
        taught = known._origin.find_image(prepared)
        if taught:  # The classes were taught on this very image, so its earlier scribbles still count.
            scribbles = cast(Array, taught.merge_scribbles(prepared, known.n_classes, scribbles))
        merged.append((prepared, scribbles))
    if holds_samples(known):
        return extend_classes(known, merged, None, settings)

    # What other classes know can only be shown on the new images, where those are not painted.
    applying = replace(settings, model=known.model)
    labels = []
    for prepared, scribbles in merged:
        problem = make_problem(prepared, applying, scribbles, known._adapted_to(prepared.acquisition))
        labels.append(run_briefly(problem).labels)
    if known.model == "multifractality":
        completed = [
            (prepared, add_missing_classes(scribbles, guess))
            for (prepared, scribbles), guess in zip(merged, labels, strict=True)
        ]
        fits = _fit_by_c2(completed, settings)
        if fits:
            return average_classes(fits, merged, known)
    return extend_classes(known, merged, labels, settings)


def _read_as_known(prepared: PreparedImage, known: Classes) -> PreparedImage:
    """Return the image in the units of the classes, with its channels in their order."""
    return prepared.keep_marks((), known._adapted_to(prepared.acquisition)._units)


def _check_comparable(prepared: PreparedImage, known: Classes) -> None:
    """Refuse an image whose features would not compare with those that the classes hold."""
    adapted = known._adapted_to(prepared.acquisition)
    taught = adapted._origin.acquisition
    difference = describe_channel_difference(taught, prepared.acquisition)
    if not difference and adapted._zoom == 1:
        difference = describe_size_difference(taught, prepared.acquisition)
    if difference:
        raise ValueError(f"{difference} Such an image cannot add to them. Teach new classes on it.")


def _segment(example: Example, settings: Resolved) -> Result:
    prepared, scribbles = example
    return run_briefly(make_problem(prepared, settings, scribbles, None))


def _fit_by_c2(examples: Sequence[Example], settings: Resolved) -> list[Classes]:
    """Return the classes of each example that shows them all, if each on its own would be segmented by c2 alone.

    Brightness and contrast drift in such images, and so predict nearby strokes by chance.
    """
    complete = [example for example in examples if marks_every_class(example[1], settings.n_classes)]
    for prepared, scribbles in complete:
        chosen = choose_builder(settings).choose(prepared, replace(settings, division="best"), scribbles)
        if chosen.division not in MODELS or not MODELS[chosen.division].by_c2:
            return []
        settings = replace(chosen, open_scales=False)  # all at the first one's scales
    return [_segment(example, settings).classes for example in complete]


@contextmanager
def _blame_example(number: int) -> Iterator[None]:
    """Put the number of an example before the message of any bad input."""
    try:
        yield
    except ValueError as error:
        raise type(error)(f"In example {number}: {error}") from error
