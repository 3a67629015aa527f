"""Areas, accuracy and Dice from a person's answers at random points: stratified point counting.

Pixels are binned by label and uncertainty, and the bins are joined into strata of one label each. Points are drawn
at random within strata, more densely where labels are uncertain. The segmentation only chooses where to look, so a
poor one widens the intervals without moving them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.notices import Notice
from mfseg.settings import limits

MAX_POINTS = 10_000
SKIPPED = 0
_N_STRATA = 10
_N_BINS = 32
_UNCERTAINTY = (0.03, 0.5)  # no label counts as surer than this, or as less sure
_BORDER_WIDTH = 3  # pixels from a border at which a label without probabilities counts as half as uncertain
_N_DRAWS = 4000
_PRIOR_WEIGHT = 0.4  # points in each stratum
_MANY_SKIPPED = 0.1


@dataclass(frozen=True, eq=False)
class Points:
    """Where to look, in the order to look.

    Attributes
    ----------
    coordinates : (n, ndim) ndarray of int
        Indices into the labels.
    images : (n,) ndarray of int
        Which of several images each point is in; all 0 for one image.
    """

    coordinates: Array
    images: Array = field(repr=False)
    _strata: Array = field(repr=False)  # (n,) the stratum of each point
    _areas: Array = field(repr=False)  # (images, S) the area of each stratum in each image
    _labels: Array = field(repr=False)  # (S,) from 1
    _priors: Array = field(repr=False)  # (S, K) mean probabilities
    _labels_now: Array = field(repr=False)  # (n,) that of a point's stratum, unless it has been corrected since

    def __len__(self) -> int:
        return len(self.coordinates)

    @property
    def n_classes(self) -> int:
        return int(self._priors.shape[1])


@dataclass(frozen=True, eq=False)
class PointCheck:
    """What the answers say of the true classes. Row k describes class k + 1, and intervals are 95%.

    Attributes
    ----------
    area, area_interval : (K,) and (K, 2) ndarray
        In pixels or voxels, or in the unit of a study.
    share, share_interval : (K,) and (K, 2) ndarray
        The same, as shares of all labelled pixels.
    labelled_share : (K,) ndarray
        The shares in the segmentation that was checked.
    accuracy, accuracy_interval : float and (2,) ndarray
        The share of pixels whose label is right.
    dice, dice_interval : (K,) and (K, 2) ndarray
    n_answered, n_skipped : int
    notices : tuple of Notice
    """

    area: Array
    area_interval: Array
    share: Array
    share_interval: Array
    labelled_share: Array
    accuracy: float
    accuracy_interval: Array
    dice: Array
    dice_interval: Array
    n_answered: int
    n_skipped: int
    notices: tuple[Notice, ...]

    def __str__(self) -> str:
        low, high = self.accuracy_interval
        return (
            f"{self.n_answered} points were answered and {self.n_skipped} skipped. The labels are right at "
            f"{self.accuracy:.1%} of the pixels (95% interval {low:.1%} to {high:.1%})."
        )


def sample_points(result: Any, n_points: int = 100, *, seed: int = 0) -> Points:
    """Choose points at which a person is to name the class, without seeing the label.

    Parameters
    ----------
    result : Result or array of int
        A segmentation, or labels from 1 to K in 2-D or 3-D. Pixels labelled 0 are left out.
    n_points : int
        With 100, intervals of a share are about 8 points wide. Four times as many halve that.
    seed : int

    Returns
    -------
    Points
        Any first part of them is a valid sample too, so the person may stop early.

    Examples
    --------
    >>> import numpy as np, mfseg
    >>> labels = np.repeat([[1] * 30 + [2] * 70], 100, axis=0)
    >>> mfseg.sample_points(labels, 50).coordinates.shape
    (50, 2)
    """
    labels, probabilities = _checked(getattr(result, "labels", result)), getattr(result, "probabilities", None)
    n_classes = max(int(labels.max(initial=0)), 2) if probabilities is None else len(probabilities)
    return sample_images(lambda _: (labels, probabilities), [1], n_classes, n_points, seed)


def sample_images(
    read: Callable[[int], tuple[Array, Array | None]],
    pixel_areas: Sequence[float],
    n_classes: int,
    n_points: int,
    seed: int,
) -> Points:
    """`sample_points` over several images, of which one is held at a time.

    `read` gives an image's labels and its probabilities or None. It is called again for each image that gets a point.
    `pixel_areas` has the area of a pixel in each image, so that an image weighs as its physical area does.
    """
    if isinstance(n_points, bool) or not isinstance(n_points, int | np.integer) or not 10 <= n_points <= MAX_POINTS:
        raise ValueError(f"The number of points must be a whole number from 10 to {MAX_POINTS:,}, not {n_points!r}.")
    if n_classes > (most := limits("n_classes")[1]):
        raise ValueError(f"The labels go up to {n_classes}. A spot check needs classes numbered from 1 to {most}.")
    n_cells = n_classes * _N_BINS
    n_images = len(pixel_areas)
    counts = np.zeros((n_images, n_cells))
    sums = np.zeros((n_cells, n_classes))
    for image, pixel_area in enumerate(pixel_areas):
        labels, probabilities = read(image)
        cells = _cells(labels, probabilities, n_classes).ravel()
        counts[image] = pixel_area * np.bincount(cells, minlength=n_cells + 1)[:n_cells]
        if probabilities is None:
            sums += counts[image, :, None] * _nominal_probabilities(n_classes)
        else:
            sums += pixel_area * np.transpose(
                [np.bincount(cells, one.ravel(), n_cells + 1)[:n_cells] for one in probabilities]
            )
    if not counts.any():
        raise ValueError("No pixel has a label, so there is nothing to check.")

    rng = np.random.default_rng(seed)
    members, weights = _stratify(counts.sum(axis=0), n_classes, min(_N_STRATA, n_points // 5))
    sizes = counts @ members.T  # (images, strata)
    strata = _visiting_order(weights, n_points, rng)
    images = np.array([rng.choice(n_images, p=sizes[:, one] / sizes[:, one].sum()) for one in strata])
    coordinates: list[Any] = [None] * n_points
    for image in np.unique(images).tolist():
        cells = _cells(*read(image), n_classes)
        for stratum in np.unique(strata[images == image]):
            pixels = np.flatnonzero(np.append(members[stratum], False)[cells])
            for point in np.flatnonzero((images == image) & (strata == stratum)):
                coordinates[point] = np.unravel_index(rng.choice(pixels), cells.shape)
    if len(set(map(len, coordinates))) > 1:
        raise ValueError("Some of the images are planes and others stacks or volumes. Check each kind on its own.")
    priors = members @ sums
    stratum_labels = members.argmax(axis=1) // _N_BINS + 1
    priors /= priors.sum(axis=1, keepdims=True)
    return Points(np.array(coordinates), images, strata, sizes, stratum_labels, priors, stratum_labels[strata])


def check_points(points: Points, answers: Sequence[int | None] | Array) -> PointCheck:
    """Estimate the true areas, and the accuracy of the labels, from the classes that a person named.

    Parameters
    ----------
    points : Points
        From `sample_points`.
    answers : sequence of int
        The class at each point, in order; 0 or None for a skipped one. It may be shorter than `points`.

    Returns
    -------
    PointCheck

    Notes
    -----
    The intervals are from a Bayesian bootstrap within each label, in which an answer stands for its part of its
    stratum. So they hold even while a stratum has too few answers to show its own variance. Each stratum also has
    a prior worth 0.4 answers: half its mean probabilities, and half even shares.

    Examples
    --------
    >>> import numpy as np, mfseg
    >>> truth = np.repeat([[1] * 40 + [2] * 60], 100, axis=0)
    >>> points = mfseg.sample_points(np.repeat([[1] * 30 + [2] * 70], 100, axis=0))
    >>> low, high = mfseg.check_points(points, truth[tuple(points.coordinates.T)]).area_interval[0]
    >>> bool(3000 < low < 4000 < high)
    True
    """
    given, n_classes = np.array([SKIPPED if one is None else one for one in answers]), points.n_classes
    if given.ndim != 1 or len(given) > len(points):
        raise ValueError(f"There are {len(points)} points, so give a list of at most that many answers.")
    if wrong := [one for one in given.tolist() if one not in range(n_classes + 1)]:
        raise ValueError(f"An answer is a class from 1 to {n_classes}, or 0 for a skipped point, not {wrong[0]!r}.")
    sizes = points._areas.sum(axis=0)
    total = sizes.sum()
    own_label = np.eye(n_classes)[points._labels - 1]  # (stratum, label)
    labelled = own_label * (sizes / total)[:, None]

    counts = np.zeros((len(sizes), n_classes, n_classes + 1))  # (stratum, label now, answer)
    np.add.at(counts, (points._strata[: len(given)], points._labels_now[: len(given)] - 1, given.astype(int)), 1)
    n_skipped = int(counts[..., SKIPPED].sum())
    counts = counts[..., 1:]
    tally = counts.sum(axis=1)
    answered = tally.sum(axis=1)[sizes > 0]

    prior = _PRIOR_WEIGHT * (points._priors + 1 / n_classes) / 2
    joint = _draw_confusion(counts + own_label[:, :, None] * prior[:, None], labelled)
    true = joint.sum(axis=1)
    right = np.einsum("dkk->dk", joint)
    dice = 2 * right / np.maximum(true + joint.sum(axis=2), np.finfo(float).tiny)
    # Draws never reach 0, which is the truth for a class that no answer names and that may be absent.
    bounds = _interval(true)
    bounds[tally.sum(axis=0) == 0, 0] = 0
    bounds[tally.sum(axis=0) == tally.sum(), 1] = 1
    return PointCheck(
        area=true.mean(axis=0) * total,
        area_interval=bounds * total,
        share=true.mean(axis=0),
        share_interval=bounds,
        labelled_share=labelled.sum(axis=0),
        accuracy=float(right.sum(axis=1).mean()),
        accuracy_interval=_interval(right.sum(axis=1)),
        dice=dice.mean(axis=0),
        dice_interval=_interval(dice),
        n_answered=int(tally.sum()),
        n_skipped=n_skipped,
        notices=_notices(answered, n_skipped),
    )


def _draw_confusion(posterior: Array, labelled: Array) -> Array:
    """Draw the shares of the whole area that have each label and each true class, as (draws, label, true class).

    `posterior` is (stratum, label, true class) Dirichlet weights. `labelled` is the (stratum, label) share of the
    area as the points were drawn. Strata of one such label are normalised together, since their sum is known.
    """
    rng = np.random.default_rng(0)
    weights = labelled.sum(axis=1) / posterior.sum(axis=(1, 2))
    joint = np.zeros((_N_DRAWS, *posterior.shape[1:]))
    for shares in labelled.T:
        strata = np.flatnonzero(shares)
        if len(strata):
            draws = sum(rng.gamma(posterior[stratum], size=joint.shape) * weights[stratum] for stratum in strata)
            joint += shares.sum() * draws / np.maximum(np.sum(draws, axis=(1, 2), keepdims=True), np.finfo(float).tiny)
    return joint


def _interval(draws: Array) -> Array:
    return np.asarray(np.quantile(draws, [0.025, 0.975], axis=0).T)


def _notices(answered: Array, n_skipped: int) -> tuple[Notice, ...]:
    notices = []
    if not answered.all():
        notices.append(Notice("few-points", "Too few points are answered to quote these figures. Answer more."))
    if n_skipped > _MANY_SKIPPED * (n_skipped + answered.sum()):
        message = f"{n_skipped} points were skipped. The intervals hold only if those are like the answered ones."
        notices.append(Notice("many-skipped", message))
    return tuple(notices)


def _checked(labels: Any) -> Array:
    labels = np.asarray(np.ma.filled(labels, 0))
    if labels.dtype.kind not in "iu" or labels.ndim < 2:
        raise ValueError("Points are drawn from a Result, or from an image of whole class numbers from 1.")
    return labels


def _cells(labels: Array, probabilities: Array | None, n_classes: int) -> Array:
    """Each pixel's bin of label and uncertainty; one past the last where it has no label."""
    if labels.max() > n_classes:
        raise ValueError(f"The labels hold the value {labels.max()}, but there are {n_classes} classes.")
    if probabilities is None:
        inside = ndimage.minimum_filter(labels, 3) == ndimage.maximum_filter(labels, 3)
        depth = np.inf if inside.all() else ndimage.distance_transform_cdt(inside).astype(np.float32)
        uncertainty = _UNCERTAINTY[1] * _BORDER_WIDTH / (_BORDER_WIDTH + depth)
    else:
        uncertainty = 1 - probabilities.max(axis=0)
    bins = np.searchsorted(np.geomspace(*_UNCERTAINTY, _N_BINS)[1:], uncertainty).clip(max=_N_BINS - 1)
    return np.where(labels > 0, (labels.astype(np.int16) - 1) * _N_BINS + bins.astype(np.int16), n_classes * _N_BINS)


def _nominal_probabilities(n_classes: int) -> Array:
    """(cells, K): each bin's uncertainty, shared among the other classes."""
    uncertainty = np.tile(np.geomspace(*_UNCERTAINTY, _N_BINS), n_classes)[:, None]
    own = np.repeat(np.eye(n_classes, dtype=bool), _N_BINS, axis=0)
    return np.where(own, 1 - uncertainty, uncertainty / max(n_classes - 1, 1))


def _stratify(counts: Array, n_classes: int, n_strata: int) -> tuple[Array, Array]:
    """(S, cells) membership, and each stratum's share of the points: its sum of √(u(1 − u)), after Neyman."""
    uncertainty = np.geomspace(*_UNCERTAINTY, _N_BINS)
    weights = counts.reshape(n_classes, _N_BINS) * np.sqrt(uncertainty * (1 - uncertainty))
    weights /= weights.sum()
    of_label = weights.sum(axis=1, keepdims=True)
    middles = (weights.cumsum(axis=1) - weights / 2) / np.maximum(of_label, np.finfo(float).tiny)
    parts = np.floor(middles * np.maximum(np.round(of_label * n_strata), 1))
    strata = np.where(weights > 0, np.arange(n_classes)[:, None] * (n_strata + 1) + parts, -1).ravel()
    members = np.unique(strata[strata >= 0])[:, None] == strata
    return members, members @ weights.ravel()


def _visiting_order(weights: Array, n_points: int, rng: np.random.Generator) -> Array:
    """Each point's stratum: every stratum once, then in proportion all along, in an order that hides the label."""
    due = (np.arange(n_points)[:, None] + rng.random((n_points, len(weights)))) / weights
    due[0] = -rng.random(len(weights))
    return np.asarray(np.argsort(due, axis=None)[:n_points] % len(weights))
