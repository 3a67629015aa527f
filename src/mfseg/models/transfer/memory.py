"""What classes keep of the images that taught them, so that teaching can add to them without those images."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfseg._jit import Array
from mfseg.features.multiscale import Feature
from mfseg.features.pixels import list_pixel_features
from mfseg.image.grids import softmax
from mfseg.models.supervised.classifier import Reading
from mfseg.models.supervised.detail import sample_painted_pixels
from mfseg.models.supervised.exposure import matching
from mfseg.models.supervised.rows import UNKNOWN_IMAGE, Rows, make_rows
from mfseg.models.supervised.training import Example
from mfseg.models.supervised.training_set import EarlierSites
from mfseg.models.transfer.classifier import Memory, Transfer
from mfseg.models.transfer.ridge import ridge_scores

# Earlier rows are thinned to these numbers for each class, so that a file does not grow with every teaching.
_MOST_SITES = 750
_MOST_PATCHES = 400
_MOST_PIXELS = 2000
_LARGEST_VALUE = 6e4  # that float16 holds


@dataclass(frozen=True)
class Earlier:
    """What earlier teaching adds to new examples. What an image showed then is left out if it teaches again."""

    transfer: Transfer
    sites: EarlierSites | None
    patches: Rows | None  # of the network's tokens
    n_images: int  # that do not teach again


def recall(
    transfer: Transfer, features: Sequence[Feature], n_taught: int, retaught: Array, rng: np.random.Generator
) -> Earlier:
    """Return what a classifier keeps of its `n_taught` images, but for those with the `retaught` numbers."""
    n_classes = len(transfer.texture.as_is.linear.offsets)
    n_images = max(n_taught, 1) - int(np.count_nonzero(retaught < n_taught))

    def remaining(rows: Rows | None, most: int) -> Rows | None:
        if rows is None or np.isin(rows.images, retaught).all():
            return None
        return rows.select(~np.isin(rows.images, retaught)).thinned_with_weight(most * n_classes, rng)

    sites = None
    if matched := remaining(_recall_sites(transfer), _MOST_SITES):
        as_is = replace(matched, values=_undo_matching(matched, transfer, features))
        sites = EarlierSites(as_is, matched, transfer.texture.ranges, max(n_images, 1))
    return Earlier(transfer, sites, remaining(_recall_patches(transfer), _MOST_PATCHES), n_images)


def recall_pixels(transfer: Transfer, features: Sequence[Feature], reading: Reading) -> Rows | None:
    """Return the painted pixels that taught, as they would be under the exposure of the image in hand."""
    if transfer.memory is None or transfer.memory.pixels is None:
        return None
    rows = replace(transfer.memory.pixels, values=transfer.memory.pixels.values.astype(np.float32))
    as_is = _undo_matching(rows, transfer, features)
    matched = matching(features, transfer.texture.ranges, reading.ranges)(rows.values.T).T
    return replace(rows, values=matched + np.float32(reading.trust) * (as_is - matched))


def remember(
    examples: Sequence[Example],
    numbers: Array,
    sites: Rows,
    patches: Rows | None,
    earlier: Memory | None,
    ranges: Array,
    first_ranges: Array,
    seed: int,
) -> Memory:
    """Return what a classifier keeps of its teaching.

    Parameters
    ----------
    examples, numbers
        The new examples, and the number of each among all taught images.
    sites, patches : Rows
        What the classifiers were fitted to, earlier rows included.
    earlier : Memory or None
    ranges, first_ranges : array
        The exposure of each taught image, and that which all are matched to.
    seed : int
    """
    rng = np.random.default_rng(seed)
    n_classes = sites.targets.shape[1]
    pixels = None
    if earlier and earlier.pixels:
        pixels = earlier.pixels.select(~np.isin(earlier.pixels.images, numbers))
    for (prepared, scribbles), number in zip(examples, numbers, strict=True):
        if (scribbles * prepared.valid).any():
            rows = sample_painted_pixels(prepared, scribbles * prepared.valid, rng).read(prepared, n_classes)
            match = matching(list_pixel_features(prepared.units), ranges[number], first_ranges)
            rows = replace(rows, values=match(rows.values.T).T, images=rows.images + number)
            pixels = rows.followed_by(pixels)
    if pixels:
        pixels = _halve_precision(pixels.thinned(_MOST_PIXELS * n_classes, rng))
    return Memory(_halve_precision(sites), patches, pixels, ranges)


def _halve_precision(rows: Rows) -> Rows:
    return replace(rows, values=rows.values.clip(-_LARGEST_VALUE, _LARGEST_VALUE).astype(np.float16))


def _recall_sites(transfer: Transfer) -> Rows | None:
    """Return the texture features that taught, with their exposure matched."""
    if transfer.memory:
        return replace(transfer.memory.sites, values=transfer.memory.sites.values.astype(np.float32))
    if transfer.reference is None:
        return None
    # The sample that novelty is measured against stands in for them, under the classifier's own labels.
    values = transfer.reference.restore()
    votes = transfer.texture.matched.votes(np.ascontiguousarray(values.T), foreign=True)
    images = np.full(len(values), UNKNOWN_IMAGE)
    strokes = make_rows(values, votes.argmax(axis=0) + 1, np.ones(len(values)), images, False, len(votes))
    return strokes.followed_by(replace(strokes, anchors=~strokes.anchors)).weighed_by_images()


def _recall_patches(transfer: Transfer) -> Rows | None:
    """Return the network's tokens that taught."""
    if transfer.network is None:
        return None
    reference = transfer.network.reference
    tokens = reference.restore()
    if transfer.memory and transfer.memory.patches:
        return replace(transfer.memory.patches, values=tokens)
    targets = softmax(ridge_scores(reference.distances(tokens), transfer.network.factors).T).T
    count = len(tokens)
    return Rows(tokens, targets, np.ones(count), np.full(count, UNKNOWN_IMAGE), np.ones(count, bool))


def _undo_matching(rows: Rows, transfer: Transfer, features: Sequence[Feature]) -> Array:
    """Return the (n, F) features as they were in their own images."""
    values = rows.values.copy()
    for number in np.unique(rows.images[rows.images != UNKNOWN_IMAGE]):
        assert transfer.memory is not None
        match = matching(features, transfer.memory.ranges[number], transfer.texture.ranges)
        own = rows.images == number
        values[own] = (values[own] - match.offsets) / match.gains
    return values
