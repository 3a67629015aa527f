"""Whether a mark is a class after all: the user painted it, or what remains without it is one texture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfseg._jit import Array
from mfseg.image.marks.finding import PLAIN, list_kinds
from mfseg.image.prepared import PreparedImage
from mfseg.image.units import NothingToAnalyse
from mfseg.models.unsupervised.count import is_one_texture
from mfseg.settings import Settings, resolve

_LEAST_CLASS = 0.05  # of the image


def keep_painted_marks(prepared: PreparedImage, scribbles: Array | None) -> PreparedImage:
    if prepared.left_out is None or scribbles is None:
        return prepared
    return prepared.keeping(list_kinds(prepared.left_out[scribbles > 0]))


def keep_specimen_marks(prepared: PreparedImage, settings: Settings, scribbles: Array | None) -> PreparedImage:
    """The image that classes are fitted to."""
    prepared = keep_painted_marks(prepared, scribbles)
    if prepared.left_out is None or (scribbles is not None and len(np.unique(scribbles[scribbles > 0])) > 1):
        return prepared
    plain = np.count_nonzero(prepared.left_out >= min(PLAIN))
    if plain < _LEAST_CLASS * (plain + np.count_nonzero(prepared.valid)):
        return prepared
    # The same question whatever the settings, so that those of a result give it again.
    two = resolve(Settings(seed=settings.seed), prepared.valid.shape, 2)
    try:
        return prepared.keeping(PLAIN) if is_one_texture(prepared, two) else prepared
    except NothingToAnalyse:
        return prepared.keeping(PLAIN)


def keep_taught_marks(examples: Sequence[tuple[PreparedImage, Array]]) -> list[PreparedImage]:
    """The images with what is painted in each, in units that know all their flat classes."""
    images = [keep_painted_marks(*example) for example in examples]
    if all(prepared is example[0] for prepared, example in zip(images, examples, strict=True)):
        return images
    flat = {colour for prepared in images for colour in prepared.flat_colours}
    units = replace(images[0].units, flat_classes=tuple(sorted(flat)))
    return [prepared.keeping((), units) for prepared in images]


def keep_labelled_marks(prepared: PreparedImage, labels: Array) -> PreparedImage:
    """With the marks that make up most of a region. A region that only runs over a mark loses that part."""
    if prepared.left_out is None:
        return prepared
    covered = labels * (prepared.left_out > 0)
    names, counts = np.unique(covered[covered > 0], return_counts=True)
    whole = [
        name
        for name, count in zip(names, counts, strict=True)
        if count > np.count_nonzero(prepared.valid[labels == name])
    ]
    # One label over the whole image says nothing about its marks.
    if not whole or (labels == whole[0]).all():
        return prepared
    return keep_painted_marks(prepared, np.isin(labels, whole))
