"""Learning classes from scribbles on several images."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.api.arguments import call_settings, checked_scribbles, whole_numbers
from mfseg.image.prepared import PreparedImage, check_size, prepare
from mfseg.models.problems import builder_for, make_problem, run_briefly
from mfseg.models.registry import FITTED, MODELS
from mfseg.models.scribbles import marks_every_class
from mfseg.models.specimen import to_teach
from mfseg.models.transfer.classes import averaged, learnt, taught_classes
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Result
from mfseg.settings import Resolved, Settings, coarsest_scale, is_auto, limits, resolve

_NOTHING = "There is nothing to learn from. Paint scribbles of at least two classes."

Example = tuple[PreparedImage, Array]


def teach(
    examples: Iterable[tuple[Any, Any]],
    n_classes: int | None = None,
    *,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    **settings: Any,
) -> Classes:
    """Learn classes from scribbles on one or more images, for `segment(..., classes=...)`.

    Parameters
    ----------
    examples : iterable of (image, scribbles)
        As in `segment`. Images may differ in size and exposure, and need not each show every class.
    n_classes : int, optional
        By default the highest label painted, and at least 2.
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
    if n_classes in (None, "auto") or is_auto(n_classes):
        highest = max(whole_numbers(np.asarray(scribbles), "The scribbles").max(initial=0) for _, scribbles in pairs)
        n_classes = int(np.clip(highest, *limits("n_classes")))
    chosen, images = call_settings(n_classes, None, settings), list[PreparedImage]()
    for number, (image, _) in enumerate(pairs, 1):
        with _naming(number):
            images.append(prepare(image, chosen, None, channel_axis, images[0].units if images else None, spacing))
    return teach_prepared([(prepared, pair[1]) for prepared, pair in zip(images, pairs, strict=True)], chosen)


def teach_prepared(examples: Sequence[tuple[PreparedImage, Any]], chosen: Settings) -> Classes:
    """`teach` on images that were prepared in the same units, and keep their measurements."""
    if not MODELS[chosen.model].teaches:
        raise ValueError(f"The {chosen.model} model cannot learn from several images. Leave the model on auto.")
    smallest = min((prepared.valid.shape for prepared, _ in examples), key=coarsest_scale)
    settings, painted = resolve(chosen, smallest, chosen.n_classes), []
    for number, (prepared, scribbles) in enumerate(examples, 1):
        with _naming(number):
            check_size(prepared.valid.shape, settings)
            if (checked := checked_scribbles(scribbles, prepared, settings.n_classes)) is not None:
                painted.append((prepared, checked))
    if not painted:
        raise ValueError(_NOTHING)
    painted = list(zip(to_teach(painted), (scribbles for _, scribbles in painted), strict=True))
    if len(painted) == 1:
        return _from_one(painted[0], settings)
    classes = _by_c2(painted, settings) or taught_classes(painted, replace(settings, open_scales=False))
    if classes is None:
        raise ValueError(_NOTHING)
    return classes


def _segmented(example: Example, settings: Resolved) -> Result:
    return run_briefly(make_problem(example[0], settings, example[1], None))


def _from_one(example: Example, settings: Resolved) -> Classes:
    """The classes that `segment` gives with these scribbles."""
    result = _segmented(example, settings)
    if FITTED[result.model].by_c2:
        return result.classes
    if not FITTED[result.model].teaches:
        raise ValueError(_NOTHING)
    return learnt(result.classes, example, result.labels, replace(settings, scales=result.classes.scales))


def _by_c2(examples: Sequence[Example], settings: Resolved) -> Classes | None:
    """Classes that differ in c2 alone, if that is how each image would be segmented on its own.

    Brightness and contrast drift in such images, and so predict nearby strokes by chance.
    """
    whole = [example for example in examples if marks_every_class(example[1], settings.n_classes)]
    for prepared, scribbles in whole:
        chosen = builder_for(settings).choose(prepared, replace(settings, division="best"), scribbles)
        if chosen.division not in MODELS or not MODELS[chosen.division].by_c2:
            return None
        settings = replace(chosen, open_scales=False)  # all at the first one's scales
    return averaged([_segmented(example, settings).classes for example in whole], examples) if whole else None


@contextmanager
def _naming(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise type(error)(f"In example {number}: {error}") from error
