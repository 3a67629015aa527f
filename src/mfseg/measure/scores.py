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

_MAX_TABLE = 4_000_000  # cells of a confusion matrix
_CHUNK = 2**20  # pixels that are counted at a time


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
    _labels: Array = field(repr=False)  # this and the truth have no axes of length 1
    _truth: Array = field(repr=False)  # negative where a pixel was left out
    _steps: Array = field(repr=False)  # the size of a pixel along each of the last axes

    @property
    def mean_dice(self) -> float:
        return float(self.dice.mean())

    @property
    def iou(self) -> Array:
        return self.dice / (2 - self.dice)

    @cached_property
    def hausdorff95(self) -> Array:
        """The distance for each true class. It is computed on demand, since it costs far more than the counts."""
        is_scored = self._truth >= self.truth_values[0]
        distances = np.full(len(self.truth_values), np.inf)
        for row, label in enumerate(self.matches):
            if label:
                true_region = self._truth == self.truth_values[row]
                labelled_region = (self._labels == label) & is_scored
                distances[row] = _measure_hausdorff95(true_region, labelled_region, self._steps)
        return distances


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
    >>> score = mfseg.score([[1, 1, 2, 2]], [[5, 5, 9, 9]], spacing=0.5)
    >>> score.mean_dice, score.hausdorff95.tolist()
    (1.0, [0.0, 0.0])
    """
    if hasattr(labels, "labels"):
        return score_labels(labels.labels, truth, unlabelled, spacing, is_segmentation=True)
    return score_labels(labels, truth, unlabelled, spacing, is_segmentation=False)


def score_labels(
    labels: Any, truth: Any, unlabelled: str, spacing: float | Sequence[float] | None, is_segmentation: bool
) -> Score:
    """Do what `score` does. In one of our own segmentations, 0 is never a class."""
    if unlabelled not in ("ignore", "background"):
        raise ValueError(f'unlabelled must be "ignore" or "background", not {unlabelled!r}.')
    labels = _check_integers(labels, "labels")
    truth = _check_integers(truth, "truth")
    if labels.squeeze().shape != truth.squeeze().shape:
        raise ValueError(f"The labels have shape {labels.shape} and the truth {truth.shape}. They must match.")
    truth = truth.reshape(labels.shape)

    lowest_class = 1 if unlabelled == "ignore" else 0
    is_marked = truth >= lowest_class
    if not is_marked.any():
        raise ValueError("The truth is empty: it marks no pixel with a positive value.")
    if not is_segmentation and _is_zero_a_class(labels, truth[is_marked]):
        labels = np.where(labels == 0, int(labels.max()) + 1, labels.astype(np.int64))

    is_left_out = is_marked & (labels <= 0)
    n_left_out = int(np.count_nonzero(is_left_out))
    if n_left_out == np.count_nonzero(is_marked):
        raise ValueError("The truth marks only pixels that were not analysed, so there is nothing to score.")
    if n_left_out:
        signed_truth = truth.astype(np.result_type(truth, np.int8))
        truth = np.where(is_left_out, -1, signed_truth)

    truth_values, label_values, confusion = _count_confusion(truth.ravel(), labels.ravel(), lowest_class)
    matches, dice, error = _match_classes(confusion, label_values)
    return Score(
        dice=dice,
        error=error,
        truth_values=truth_values,
        matches=matches,
        label_values=label_values,
        confusion=confusion,
        n_left_out=n_left_out,
        _labels=np.atleast_1d(labels.squeeze()).copy(),
        _truth=np.atleast_1d(truth.squeeze()).copy(),
        _steps=_check_spacing(spacing, labels),
    )


def find_object_row(score: Score) -> int | None:
    """Return the row of the object if the truth is one object on a background of 0, or else None."""
    if len(score.truth_values) == 2 and score.truth_values[0] == 0:
        return 1
    return None


def find_wrong_pixels(score: Score) -> Array:
    """Return True at the scored pixels that count as wrong, without any axes of length 1."""
    rows = np.searchsorted(score.truth_values, score._truth).clip(max=len(score.truth_values) - 1)
    is_scored = score.truth_values[rows] == score._truth
    return np.asarray(is_scored & (score.matches[rows] != score._labels))


def _check_integers(values: Any, name: str) -> Array:
    """Return an array as integers, and refuse one that holds anything but whole numbers."""
    array = np.asarray(values)
    if array.dtype.kind in "iu":
        return array
    is_whole = array.dtype.kind == "f" and np.isfinite(array).all() and (array % 1 == 0).all()
    if is_whole or array.dtype.kind == "b":
        return array.astype(np.int64)
    raise ValueError(f"The {name} must hold whole numbers, one for each class.")


def _check_spacing(spacing: float | Sequence[float] | None, labels: Array) -> Array:
    """Return the size of a pixel along each of the last axes of the labels, without the axes of length 1."""
    if spacing is None:
        spacing = 1.0
    steps = np.array(spacing, float).ravel()
    has_right_length = 0 < len(steps) <= max(labels.ndim, 1)
    if not (has_right_length and np.isfinite(steps).all() and (steps > 0).all()):
        raise ValueError(f"spacing must be one positive number, or one for each axis, not {spacing!r}.")
    if len(steps) == 1:
        return np.repeat(steps, max(labels.squeeze().ndim, 1))
    sizes = np.array(labels.shape[-len(steps) :])
    return steps[sizes > 1]


def _is_zero_a_class(labels: Array, true_values: Array) -> bool:
    """Return whether another tool's labels need their 0 to have as many classes as the truth."""
    if labels.all():
        return False
    return len(np.unique(labels[labels > 0])) < len(np.unique(true_values)) or true_values.max() == 0


def _count_confusion(truth: Array, labels: Array, lowest_class: int) -> tuple[Array, Array, Array]:
    """Count the pixels of each true class from `lowest_class` up that have each label.

    Return the (T,) true classes and the (L,) labels that occur, and the (T, L) counts.
    """
    truth_values, rows = _index_values(truth)
    label_values, columns = _index_values(labels)
    n_cells = len(truth_values) * len(label_values)
    if n_cells > _MAX_TABLE:
        raise ValueError(
            f"The truth has {len(truth_values)} distinct values and the labels have {len(label_values)}, which is "
            "too many for classes. Check that neither is an image in place of a mask."
        )
    counts = np.zeros(n_cells, np.int64)
    for start in range(0, len(rows), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        cells = rows[chunk].astype(np.intp) * len(label_values) + columns[chunk].astype(np.intp)
        counts += np.bincount(cells, minlength=n_cells)
    confusion = counts.reshape(len(truth_values), len(label_values))

    is_scored_class = (truth_values >= lowest_class) & confusion.any(axis=1)
    confusion = confusion[is_scored_class]
    is_used_label = confusion.any(axis=0)
    return truth_values[is_scored_class], label_values[is_used_label], confusion[:, is_used_label]


def _index_values(values: Array) -> tuple[Array, Array]:
    """Return sorted values that include all those of an array, and the index of each element among them."""
    if values.min() >= 0 and values.max() < 256:  # small labels are their own indices, and need no sorting
        return np.arange(int(values.max()) + 1), values
    distinct_values, indices = np.unique(values, return_inverse=True)
    return distinct_values, indices


def _match_classes(confusion: Array, label_values: Array) -> tuple[Array, Array, float]:
    """Match labels to true classes one to one, so that the most pixels agree (the assignment problem).

    With n the (T, L) confusion matrix and l the label that is matched to the class t,

        Dice_t = 2 n_tl / (Σ_l' n_tl' + Σ_t' n_t'l),    error = 1 − Σ_t n_tl / Σ n.

    Return each class's label and its Dice, which are both 0 if no label is left for it, and the error.
    """
    rows, columns = linear_sum_assignment(confusion, maximize=True)
    n_right = confusion[rows, columns]
    n_true = confusion.sum(axis=1)[rows]
    n_labelled = confusion.sum(axis=0)[columns]

    matches = np.zeros(len(confusion), label_values.dtype)
    matches[rows] = label_values[columns]
    dice = np.zeros(len(confusion))
    dice[rows] = 2 * n_right / (n_true + n_labelled)
    return matches, dice, float(1 - n_right.sum() / confusion.sum())


def _measure_hausdorff95(first: Array, second: Array, steps: Array) -> float:
    """Return the 95% Hausdorff distance between the outlines A and B of two boolean arrays.

        max(P95 over a in A of min_b |a − b|,  P95 over b in B of min_a |a − b|)

    This is the partial distance of Huttenlocher, Klanderman and Rucklidge (1993). `steps` is the size of a pixel
    along the last axes. Any axes before those stack planes.
    """
    n_stack_axes = first.ndim - len(steps)
    cross = ndimage.generate_binary_structure(len(steps), 1)
    cross = np.expand_dims(cross, tuple(range(n_stack_axes)))
    # Planes lie a diagonal apart, so that an outline is compared within its own plane wherever that has one.
    diagonal = np.linalg.norm(first.shape[n_stack_axes:] * steps)
    scale = np.concatenate([np.full(n_stack_axes, diagonal), steps])

    first_outline = np.argwhere(first & ~ndimage.binary_erosion(first, cross)) * scale
    second_outline = np.argwhere(second & ~ndimage.binary_erosion(second, cross)) * scale
    to_second, _ = KDTree(second_outline).query(first_outline)
    to_first, _ = KDTree(first_outline).query(second_outline)
    return float(max(np.percentile(to_second, 95), np.percentile(to_first, 95)))
