"""Learning classes from scribbles on several images."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from mfseg.api.arguments import call_settings, checked_scribbles, whole_numbers
from mfseg.image.prepared import PreparedImage, check_size, prepare
from mfseg.models.registry import MODELS
from mfseg.models.supervised.training import learn_from, taught_classes
from mfseg.sampling.model import Classes
from mfseg.settings import (
    Settings,
    coarsest_scale,
    is_auto,
    limits,
    resolve,
)


def teach(
    examples: Iterable[tuple[Any, Any]],
    n_classes: int | None = None,
    *,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    **settings: Any,
) -> Classes:
    """Learn classes from strokes on several images, for `segment(..., classes=...)`.

    `examples` are pairs of an image and its scribbles. Images may differ in size and exposure, and need
    not each show every class. `n_classes` defaults to the highest label painted, and at least 2.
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
    settings, painted = replace(resolve(chosen, smallest, chosen.n_classes), open_scales=False), []
    for number, (prepared, scribbles) in enumerate(examples, 1):
        with _naming(number):
            check_size(prepared.valid.shape, settings)
            if (checked := checked_scribbles(scribbles, prepared, settings.n_classes)) is not None:
                painted.append((prepared, checked))
    if not painted or (classifier := learn_from(painted, settings)) is None:
        raise ValueError("There is nothing to learn from. Paint scribbles of at least two classes.")
    return taught_classes(classifier, painted[0][0], settings)


@contextmanager
def _naming(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise type(error)(f"In example {number}: {error}") from error
