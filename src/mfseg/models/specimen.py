"""Deciding whether a part of the image that was left out as an instrument's mark is specimen after all.

`mfseg.image.marks` finds frames, data bars and the like, from the pixels alone. One is taken back if the user painted
or labelled it, or if it is a plain area without which the rest is one texture, as with an object on black.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfseg._jit import Array
from mfseg.image.marks.finding import PLAIN, list_kinds
from mfseg.image.prepared import PreparedImage
from mfseg.image.units import NothingToAnalyse
from mfseg.models.scribbles import Example, list_classes
from mfseg.models.unsupervised.count import is_one_texture
from mfseg.settings import Settings, resolve

_LEAST_CLASS_SHARE = 0.05  # of the image; a smaller plain area is never taken for a class


def keep_painted_marks(prepared: PreparedImage, scribbles: Array | None) -> PreparedImage:
    """Return the image with every kind of mark that the scribbles touch analysed again."""
    if prepared.left_out is None or scribbles is None:
        return prepared
    return prepared.keep_marks(list_kinds(prepared.left_out[scribbles > 0]))


def keep_specimen_marks(prepared: PreparedImage, settings: Settings, scribbles: Array | None) -> PreparedImage:
    """Return the image that classes are fitted to: with its painted marks, and with a plain area that is a class."""
    prepared = keep_painted_marks(prepared, scribbles)
    if prepared.left_out is None:
        return prepared
    if scribbles is not None and len(list_classes(scribbles)) > 1:
        return prepared  # the scribbles say what the classes are

    n_plain = np.count_nonzero(prepared.left_out >= min(PLAIN))
    n_analysed = np.count_nonzero(prepared.valid)
    if n_plain < _LEAST_CLASS_SHARE * (n_plain + n_analysed):
        return prepared
    if _has_regions(prepared, settings.seed):
        return prepared
    return prepared.keep_marks(PLAIN)


def _has_regions(prepared: PreparedImage, seed: int) -> bool:
    """Return whether what is analysed holds more than one texture.

    No other setting bears on the answer, so the settings of a result give the same answer again.
    """
    two_classes = resolve(Settings(seed=seed), prepared.valid.shape, 2)
    try:
        return not is_one_texture(prepared, two_classes)
    except NothingToAnalyse:
        return False


def keep_taught_marks(examples: Sequence[Example]) -> list[PreparedImage]:
    """Return the images with the marks that are painted in each, in units that know all their flat classes."""
    given_images = [prepared for prepared, _ in examples]
    images = [keep_painted_marks(prepared, scribbles) for prepared, scribbles in examples]
    if all(image is given for image, given in zip(images, given_images, strict=True)):
        return images
    flat_colours = {colour for image in images for colour in image.flat_colours}
    units = replace(images[0].units, flat_classes=tuple(sorted(flat_colours)))
    return [image.keep_marks((), units) for image in images]


def keep_labelled_marks(prepared: PreparedImage, labels: Array) -> PreparedImage:
    """Return the image with the marks that make up most of a labelled region.

    A region that only runs over a mark loses that part.
    """
    if prepared.left_out is None:
        return prepared
    labels_on_marks = labels[(prepared.left_out > 0) & (labels > 0)]
    mostly_marks = []
    for label, n_on_marks in zip(*np.unique(labels_on_marks, return_counts=True), strict=True):
        n_analysed = np.count_nonzero(prepared.valid[labels == label])
        if n_on_marks > n_analysed:
            mostly_marks.append(label)

    if not mostly_marks:
        return prepared
    if (labels == mostly_marks[0]).all():
        return prepared  # one label over the whole image says nothing about its marks
    return keep_painted_marks(prepared, np.isin(labels, mostly_marks))
