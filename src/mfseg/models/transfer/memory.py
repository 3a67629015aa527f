"""What classes keep of the images that taught them, so that teaching can add to them without those images."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfseg._jit import Array
from mfseg.features.multiscale import Feature
from mfseg.features.pixels import list_pixel_features
from mfseg.image.grids import softmax
from mfseg.models.scribbles import Example
from mfseg.models.supervised.detail import sample_painted_pixels
from mfseg.models.supervised.exposure import Exposure, match_exposure
from mfseg.models.supervised.samples import UNKNOWN_IMAGE, Rows, make_rows
from mfseg.models.supervised.training_set import EarlierSites, TrainingSet
from mfseg.models.transfer.classifier import Memory, Transfer
from mfseg.models.transfer.ridge import score_ridge

# Earlier rows are thinned to these numbers for each class, so that a file does not grow with every teaching.
_MOST_SITES = 750
_MOST_PATCHES = 400
_MOST_PIXELS = 2000
_LARGEST_VALUE = 6e4  # a little below the largest float16


@dataclass(frozen=True)
class EarlierTeaching:
    """What earlier teaching adds to new examples. An image that teaches again has no part in it."""

    transfer: Transfer
    sites: EarlierSites | None
    patches: Rows | None  # of the network's tokens
    n_images: int  # that do not teach again


def recall_teaching(
    transfer: Transfer, features: Sequence[Feature], n_taught: int, new_numbers: Array, rng: np.random.Generator
) -> EarlierTeaching:
    """Return what a classifier keeps of its `n_taught` images, but for those whose numbers are among the new ones."""
    n_taught_again = int(np.count_nonzero(new_numbers < n_taught))
    n_images = max(n_taught, 1) - n_taught_again

    sites = None
    matched = _keep_other_images(_recall_sites(transfer), new_numbers, _MOST_SITES, rng)
    if matched is not None:
        as_is = replace(matched, values=_undo_matching(matched, transfer, features))
        sites = EarlierSites(as_is, matched, transfer.texture.ranges, max(n_images, 1))
    patches = _keep_other_images(_recall_patches(transfer), new_numbers, _MOST_PATCHES, rng)
    return EarlierTeaching(transfer, sites, patches, n_images)


def recall_pixels(transfer: Transfer, features: Sequence[Feature], exposure: Exposure) -> Rows | None:
    """Return the painted pixels that taught, as they would be under the exposure of the image in hand."""
    if transfer.memory is None or transfer.memory.pixels is None:
        return None
    rows = _to_float32(transfer.memory.pixels)
    as_is = _undo_matching(rows, transfer, features)
    match = match_exposure(features, transfer.texture.ranges, exposure.ranges)
    matched = match.apply(rows.values.T).T
    return replace(rows, values=matched + np.float32(exposure.trust) * (as_is - matched))


def remember_teaching(
    examples: Sequence[Example],
    numbers: Array,
    training: TrainingSet,
    patches: Rows | None,
    earlier: Memory | None,
    ranges: Array,
) -> Memory:
    """Return what a classifier keeps of its teaching.

    Parameters
    ----------
    examples, numbers
        The new examples, and the number of each among all taught images.
    training : TrainingSet
        What the texture classifier was fitted to, earlier rows included.
    patches : Rows or None
        The same for the network's classifier.
    earlier : Memory or None
    ranges : (images, R) array
        The exposure of each taught image, earlier or new.
    """
    rng = np.random.default_rng(training.seed)
    pixels = None
    if earlier is not None and earlier.pixels is not None:
        pixels = earlier.pixels.select(~np.isin(earlier.pixels.images, numbers))

    for (prepared, scribbles), number in zip(examples, numbers, strict=True):
        scribbles = scribbles * prepared.valid
        if not scribbles.any():
            continue
        rows = sample_painted_pixels(prepared, scribbles, rng).read(prepared, training.n_classes)
        match = match_exposure(list_pixel_features(prepared.units), ranges[number], training.ranges)
        rows = replace(rows, values=match.apply(rows.values.T).T, images=rows.images + number)
        pixels = rows.join(pixels)

    if pixels is not None:
        pixels = _to_float16(pixels.thin(_MOST_PIXELS * training.n_classes, rng))
    return Memory(_to_float16(training.tables[-1].rows), patches, pixels, ranges)


def _to_float16(rows: Rows) -> Rows:
    return replace(rows, values=rows.values.clip(-_LARGEST_VALUE, _LARGEST_VALUE).astype(np.float16))


def _to_float32(rows: Rows) -> Rows:
    return replace(rows, values=rows.values.astype(np.float32))


def _keep_other_images(
    rows: Rows | None, new_numbers: Array, most_per_class: int, rng: np.random.Generator
) -> Rows | None:
    """Return the rows of the images that do not teach again, thinned; or None if there are no such rows."""
    if rows is None:
        return None
    is_kept = ~np.isin(rows.images, new_numbers)
    if not is_kept.any():
        return None
    n_classes = rows.targets.shape[1]
    return rows.select(is_kept).thin_keeping_weight(most_per_class * n_classes, rng)


def _recall_sites(transfer: Transfer) -> Rows | None:
    """Return the texture features that taught, with their exposure matched."""
    if transfer.memory is not None:
        return _to_float32(transfer.memory.sites)
    if transfer.reference is None:
        return None

    # Classes saved by version 0.2 have no memory. The sample that novelty is measured against stands in for both
    # their strokes and their anchors, under the classifier's own labels.
    values = transfer.reference.restore_samples()
    votes = transfer.texture.matched.vote(np.ascontiguousarray(values.T))
    labels = votes.argmax(axis=0) + 1
    images = np.full(len(values), UNKNOWN_IMAGE)
    strokes = make_rows(values, labels, np.ones(len(values)), images, False, len(votes))
    anchors = replace(strokes, anchors=np.ones(len(values), bool))
    return strokes.join(anchors).weigh_by_images()


def _recall_patches(transfer: Transfer) -> Rows | None:
    """Return the network's tokens that taught."""
    if transfer.network is None:
        return None
    reference = transfer.network.reference
    tokens = reference.restore_samples()
    if transfer.memory is not None and transfer.memory.patches is not None:
        return replace(transfer.memory.patches, values=tokens)

    # Without a memory, the tokens count as anchors, under the classifier's own probabilities.
    scores = score_ridge(reference.measure_distances(tokens), transfer.network.factors)
    targets = softmax(scores.T).T
    count = len(tokens)
    return Rows(tokens, targets, np.ones(count), np.full(count, UNKNOWN_IMAGE), np.ones(count, bool))


def _undo_matching(rows: Rows, transfer: Transfer, features: Sequence[Feature]) -> Array:
    """Return the rows' (n, F) features as they were in their own images, where those are known."""
    values = rows.values.copy()
    for number in np.unique(rows.images[rows.images != UNKNOWN_IMAGE]):
        assert transfer.memory is not None
        match = match_exposure(features, transfer.memory.ranges[number], transfer.texture.ranges)
        in_image = rows.images == number
        values[in_image] = (values[in_image] - match.offsets) / match.gains
    return values
