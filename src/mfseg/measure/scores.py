"""Agreement between a segmentation and the truth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from mfseg._jit import Array

_MAX_TABLE = 4_000_000
_CHUNK = 1 << 20


@dataclass(frozen=True, eq=False)
class Score:
    """Scores under the best one-to-one matching of labels to true classes.

    Attributes
    ----------
    dice, iou : (T,) ndarray
        The Dice coefficient, and the intersection over union, of each true class.
    hausdorff95 : (T,) ndarray
        The 95% Hausdorff distance between the outlines of each true class and its label, in the unit of `spacing`:
        the larger of the two directed 95th percentiles. Infinite for a class that has no label.
    mean_dice : float
        The mean of `dice`.
    error : float
        The fraction of scored pixels that are wrong.
    n_left_out : int
        The pixels that the truth marks, but which were not analysed and so are not scored.
    truth_values : (T,) ndarray
        The true classes, in increasing order.
    matches : (T,) ndarray
        The label matched to each; 0 if none is left for it.
    label_values : (L,) ndarray
        The labels found on scored pixels, in increasing order.
    confusion : (T, L) ndarray
        Pixel counts.

    Examples
    --------
    >>> import mfseg
    >>> mfseg.score([[1, 1, 2, 2]], [[1, 2, 2, 2]]).iou.round(2).tolist()
    [0.5, 0.67]
    """

    dice: Array
    error: float
    truth_values: Array
    matches: Array
    label_values: Array
    confusion: Array
    n_left_out: int
    _images: tuple[Array, Array, Array] = field(repr=False)  # labels, truth and spacing

    @property
    def mean_dice(self) -> float:
        return float(self.dice.mean())

    @property
    def iou(self) -> Array:
        return self.dice / (2 - self.dice)

    @cached_property
    def hausdorff95(self) -> Array:  # on demand, since it costs far more than the counts
        labels, truth, spacing = self._images
        scored = truth >= self.truth_values[0]
        return np.array(
            [
                _hausdorff95(truth == value, (labels == match) & scored, spacing) if match else np.inf
                for value, match in zip(self.truth_values, self.matches, strict=True)
            ]
        )


def score(
    labels: Any, truth: Any, *, unlabelled: str = "ignore", spacing: float | Sequence[float] | None = None
) -> Score:
    """Score a segmentation against the truth.

    Parameters
    ----------
    labels : Result or array_like of int
        Label 0 marks pixels that were not analysed, such as a data bar, and these are not scored. But in an array
        that has fewer positive labels than the truth has classes, such as a binary mask, 0 is a class.
    truth : array_like of int
        Of the same shape, apart from axes of length 1. Negative values are never scored.
    unlabelled : {"ignore", "background"}
        Whether pixels where the truth is 0 are left out, or form a class of their own.
    spacing : float or sequence of float, optional
        The size of a pixel, for `hausdorff95`: one number, or one for each axis. Two numbers for a stack keep its
        planes apart. Without it, distances are in pixels.

    Returns
    -------
    Score

    Examples
    --------
    >>> import mfseg
    >>> found = mfseg.score([[1, 1, 2, 2]], [[5, 5, 9, 9]], spacing=0.5)
    >>> found.mean_dice, found.hausdorff95.tolist()
    (1.0, [0.0, 0.0])
    """
    is_result = hasattr(labels, "labels")
    return score_labels(getattr(labels, "labels", labels), truth, unlabelled, spacing, is_result)


def score_labels(
    labels: Any, truth: Any, unlabelled: str, spacing: float | Sequence[float] | None, is_segmentation: bool
) -> Score:
    """Do what `score` does. In one of our own segmentations, 0 is never a class."""
    if unlabelled not in ("ignore", "background"):
        raise ValueError(f'unlabelled must be "ignore" or "background", not {unlabelled!r}.')
    labels, truth = _integers(labels, "labels"), _integers(truth, "truth")
    if labels.squeeze().shape != truth.squeeze().shape:
        raise ValueError(f"The labels have shape {labels.shape} and the truth {truth.shape}. They must match.")
    if not (truth >= (unlabelled == "ignore")).any():
        raise ValueError("The truth is empty: it marks no pixel with a positive value.")
    truth = truth.reshape(labels.shape)
    is_marked = truth >= (unlabelled == "ignore")
    if not is_segmentation and _is_zero_a_class(labels, truth[is_marked]):
        labels = np.where(labels == 0, int(labels.max()) + 1, labels.astype(np.int64))
    is_left_out = is_marked & (labels <= 0)
    n_left_out = int(np.count_nonzero(is_left_out))
    if n_left_out == np.count_nonzero(is_marked):
        raise ValueError("The truth marks only pixels that were not analysed, so there is nothing to score.")
    if n_left_out:
        truth = np.where(is_left_out, -1, truth.astype(np.result_type(truth, np.int8)))
    truth_values, label_values, confusion = _confusion(truth.ravel(), labels.ravel())
    scored = truth_values >= (1 if unlabelled == "ignore" else 0)
    truth_values, confusion = truth_values[scored], confusion[scored]
    label_values, confusion = label_values[confusion.any(axis=0)], confusion[:, confusion.any(axis=0)]

    candidates = np.flatnonzero(label_values > 0)
    rows, picked = linear_sum_assignment(confusion[:, candidates], maximize=True)
    columns = candidates[picked]
    hits = confusion[rows, columns]
    dice, matches = np.zeros(len(truth_values)), np.zeros(len(truth_values), label_values.dtype)
    dice[rows] = 2 * hits / (confusion.sum(axis=1)[rows] + confusion.sum(axis=0)[columns])
    matches[rows] = label_values[columns]
    images = np.atleast_1d(labels.squeeze()).copy(), np.atleast_1d(truth.squeeze()).copy(), _steps(spacing, labels)
    error = float(1 - hits.sum() / confusion.sum())
    return Score(dice, error, truth_values, matches, label_values, confusion, n_left_out, images)


def _is_zero_a_class(labels: Array, true_values: Array) -> bool:
    """Return whether another tool's labels need their 0 to have as many classes as the truth."""
    if labels.all():
        return False
    return len(np.unique(labels[labels > 0])) < len(np.unique(true_values)) or true_values.max() == 0


def find_object_row(result: Score) -> int | None:
    """The row of the object, where the truth is one object on a background of 0."""
    return 1 if len(result.truth_values) == 2 and result.truth_values[0] == 0 else None


def _steps(spacing: float | Sequence[float] | None, labels: Array) -> Array:
    """The steps along the last axes, without those of length 1."""
    steps = np.array(1.0 if spacing is None else spacing, float).ravel()
    if not (0 < len(steps) <= max(labels.ndim, 1) and np.isfinite(steps).all() and (steps > 0).all()):
        raise ValueError(f"spacing must be one positive number, or one for each axis, not {spacing!r}.")
    if len(steps) == 1:
        return np.repeat(steps, max(labels.squeeze().ndim, 1))
    return steps[np.array(labels.shape[-len(steps) :]) > 1]


def _hausdorff95(first: Array, second: Array, steps: Array) -> float:
    n_stacked = first.ndim - len(steps)
    cross = ndimage.generate_binary_structure(len(steps), 1)[(None,) * n_stacked]
    # Planes lie a diagonal apart, so that an outline is compared within its own plane wherever that has one.
    scale = [np.linalg.norm(first.shape[n_stacked:] * steps)] * n_stacked + steps.tolist()
    one, other = (np.argwhere(mask & ~ndimage.binary_erosion(mask, cross)) * scale for mask in (first, second))
    return float(max(np.percentile(KDTree(to).query(start)[0], 95) for start, to in ((one, other), (other, one))))


def find_wrong_pixels(result: Score) -> Array:
    """Return True at the scored pixels that count as wrong, without any axes of length 1."""
    labels, truth, _ = result._images
    row = np.minimum(np.searchsorted(result.truth_values, truth), len(result.truth_values) - 1)
    return np.asarray((result.truth_values[row] == truth) & (result.matches[row] != labels))


def _integers(values: Any, name: str) -> Array:
    array = np.asarray(values)
    if array.dtype.kind in "iu":
        return array
    if array.dtype.kind == "b" or (array.dtype.kind == "f" and np.isfinite(array).all() and (array % 1 == 0).all()):
        return array.astype(np.int64)
    raise ValueError(f"The {name} must hold whole numbers, one for each class.")


def _confusion(truth: Array, labels: Array) -> tuple[Array, Array, Array]:
    (truth_values, rows), (label_values, columns) = _indexed(truth), _indexed(labels)
    size = len(truth_values) * len(label_values)
    if size > _MAX_TABLE:
        raise ValueError(
            f"The truth has {len(truth_values)} distinct values and the labels {len(label_values)}: "
            "too many for classes. Is one of them an image?"
        )
    counts = np.zeros(size, np.int64)
    for first in range(0, len(rows), _CHUNK):
        part = slice(first, first + _CHUNK)
        counts += np.bincount(
            rows[part].astype(np.intp) * len(label_values) + columns[part].astype(np.intp), minlength=size
        )
    table = counts.reshape(len(truth_values), -1)
    return truth_values[table.any(axis=1)], label_values, table[table.any(axis=1)]


def _indexed(values: Array) -> tuple[Array, Array]:
    """Candidate values and each element's index among them; small labels need no sort."""
    if values.min() >= 0 and values.max() < 256:
        return np.arange(int(values.max()) + 1), values
    distinct, index = np.unique(values, return_inverse=True)
    return distinct, index
