"""Where a person should look to check a segmentation: the sampling half of stratified point counting.

Pixels are binned by their uncertainty, and a *cell* is one bin of one label. Neighbouring cells are joined into
strata of one label each. Points are drawn at random within strata, more densely where labels are uncertain. The
segmentation only chooses where to look, so a poor one widens the intervals without moving them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.settings import limits

MAX_POINTS = 10_000
_MIN_POINTS = 10
_MOST_STRATA = 10
_POINTS_IN_STRATUM = 5  # on average, at least
_UNCERTAINTIES = np.geomspace(0.03, 0.5, 32)  # of the bins; no label counts as surer than the first, or less sure
_N_BINS = len(_UNCERTAINTIES)
_BORDER_WIDTH = 3  # pixels from a border at which a label without probabilities counts as half as uncertain

Reader = Callable[[int], tuple[Array, Array | None]]
"""Is given an image's position, and returns its labels and either its (K, ...) probabilities or None."""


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
    _labels: Array = field(repr=False)  # (S,) the label of each stratum, from 1
    _priors: Array = field(repr=False)  # (S, K) the mean probabilities in each stratum
    _labels_now: Array = field(repr=False)  # (n,) the label of each point, after any correction

    def __len__(self) -> int:
        return len(self.coordinates)

    @property
    def n_classes(self) -> int:
        return int(self._priors.shape[1])


def sample_points(result: Any, n_points: int = 100, *, seed: int = 0) -> Points:
    """Choose points at which a person is to name the class, without seeing the label.

    Parameters
    ----------
    result : Result or array of int
        A segmentation, or labels from 1 to K in 2-D or 3-D. Pixels labelled 0 are left out.
    n_points : int
        With 100, intervals of a share are about 8 percentage points wide. Four times as many halve that.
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
    labels = np.asarray(np.ma.filled(getattr(result, "labels", result), 0))
    if labels.dtype.kind not in "iu" or labels.ndim < 2:
        raise ValueError("Points are drawn from a Result, or from an image of whole class numbers from 1.")
    probabilities = getattr(result, "probabilities", None)
    n_classes = max(int(labels.max(initial=0)), 2) if probabilities is None else len(probabilities)
    return sample_images(lambda _: (labels, probabilities), [1], n_classes, n_points, seed)


def sample_images(read: Reader, pixel_areas: Sequence[float], n_classes: int, n_points: int, seed: int) -> Points:
    """Do `sample_points` over several images, of which only one is in memory at a time.

    `read` is called for every image, and again for each that gets a point. `pixel_areas` has the area of a pixel in
    each image, so that an image weighs as its physical area does.
    """
    _check_counts(n_points, n_classes)
    cell_areas, probability_sums = _measure_cells(read, pixel_areas, n_classes)
    if not cell_areas.any():
        raise ValueError("No pixel has a label, so there is nothing to check.")
    n_strata = min(_MOST_STRATA, n_points // _POINTS_IN_STRATUM)
    membership, point_shares = _stratify(cell_areas.sum(axis=0), n_classes, n_strata)
    stratum_areas = cell_areas @ membership.T  # (image, stratum)

    # Each point gets a stratum, then an image, and then a pixel.
    rng = np.random.default_rng(seed)
    strata = _draw_strata(point_shares, n_points, rng)
    image_shares = stratum_areas / stratum_areas.sum(axis=0)
    images = np.array([rng.choice(len(pixel_areas), p=image_shares[:, stratum]) for stratum in strata])
    coordinates: list[Any] = [None] * n_points
    for image in np.unique(images).tolist():
        cells = _assign_cells(*read(image), n_classes)
        for stratum in np.unique(strata[images == image]):
            is_member = np.append(membership[stratum], False)  # the last cell is that of unlabelled pixels
            pixels = np.flatnonzero(is_member[cells])
            for point in np.flatnonzero((images == image) & (strata == stratum)):
                coordinates[point] = np.unravel_index(rng.choice(pixels), cells.shape)
    if len(set(map(len, coordinates))) > 1:
        raise ValueError("Some of the images are planes and others stacks or volumes. Check each kind on its own.")

    stratum_labels = membership.argmax(axis=1) // _N_BINS + 1
    mean_probabilities = membership @ probability_sums
    mean_probabilities /= mean_probabilities.sum(axis=1, keepdims=True)
    return Points(
        coordinates=np.array(coordinates),
        images=images,
        _strata=strata,
        _areas=stratum_areas,
        _labels=stratum_labels,
        _priors=mean_probabilities,
        _labels_now=stratum_labels[strata],
    )


def _check_counts(n_points: int, n_classes: int) -> None:
    if not isinstance(n_points, int | np.integer) or not _MIN_POINTS <= n_points <= MAX_POINTS:
        raise ValueError(
            f"The number of points must be a whole number from {_MIN_POINTS} to {MAX_POINTS:,}, not {n_points!r}."
        )
    _, most_classes = limits("n_classes")
    if n_classes > most_classes:
        raise ValueError(
            f"The labels go up to {n_classes}. A spot check needs classes numbered from 1 to {most_classes}."
        )


def _measure_cells(read: Reader, pixel_areas: Sequence[float], n_classes: int) -> tuple[Array, Array]:
    """Return the (image, cell) areas, and the (cell, K) sums of the probabilities, weighted by area."""
    n_cells = n_classes * _N_BINS
    areas = np.zeros((len(pixel_areas), n_cells))
    probability_sums = np.zeros((n_cells, n_classes))
    for image, pixel_area in enumerate(pixel_areas):
        labels, probabilities = read(image)
        cells = _assign_cells(labels, probabilities, n_classes).ravel()
        areas[image] = pixel_area * np.bincount(cells, minlength=n_cells)[:n_cells]
        if probabilities is None:
            probability_sums += areas[image, :, None] * _assume_probabilities(n_classes)
            continue
        for position, probability in enumerate(probabilities):
            sums = np.bincount(cells, weights=probability.ravel(), minlength=n_cells)
            probability_sums[:, position] += pixel_area * sums[:n_cells]
    return areas, probability_sums


def _assign_cells(labels: Array, probabilities: Array | None, n_classes: int) -> Array:
    """Return each pixel's cell, (label − 1) · bins + bin. Pixels without a label get the number after the last.

    The uncertainty is 1 − the highest probability or, without probabilities, 0.5 · 3 / (3 + distance to a border).
    """
    if labels.max() > n_classes:
        raise ValueError(f"The labels hold the value {labels.max()}, but there are {n_classes} classes.")
    if probabilities is None:
        is_inside = ndimage.minimum_filter(labels, 3) == ndimage.maximum_filter(labels, 3)
        distance = np.inf if is_inside.all() else ndimage.distance_transform_cdt(is_inside).astype(np.float32)
        uncertainty = 0.5 * _BORDER_WIDTH / (_BORDER_WIDTH + distance)
    else:
        uncertainty = 1 - probabilities.max(axis=0)
    bins = np.searchsorted(_UNCERTAINTIES[1:], uncertainty).clip(max=_N_BINS - 1)
    cells = (labels.astype(np.int16) - 1) * _N_BINS + bins.astype(np.int16)
    return np.where(labels > 0, cells, n_classes * _N_BINS)


def _assume_probabilities(n_classes: int) -> Array:
    """Return (cell, K) probabilities, in which each cell's uncertainty is shared among the other classes."""
    uncertainty = np.tile(_UNCERTAINTIES, n_classes)[:, None]
    is_own_class = np.repeat(np.eye(n_classes, dtype=bool), _N_BINS, axis=0)
    return np.where(is_own_class, 1 - uncertainty, uncertainty / max(n_classes - 1, 1))


def _stratify(cell_areas: Array, n_classes: int, n_strata: int) -> tuple[Array, Array]:
    """Join cells into about `n_strata` strata, each of one label, that deserve equally many points.

    A cell of area A and uncertainty u deserves points in proportion to A · √(u (1 − u)), which is Neyman's allocation
    (Cochran, Sampling Techniques, 1977). Return the (stratum, cell) membership, and each stratum's share of the points.
    """
    weights = cell_areas.reshape(n_classes, _N_BINS) * np.sqrt(_UNCERTAINTIES * (1 - _UNCERTAINTIES))
    weights /= weights.sum()
    label_weights = weights.sum(axis=1, keepdims=True)
    strata_of_label = np.maximum(np.round(label_weights * n_strata), 1)

    # The middle of a cell, in its label's cumulative weight from 0 to 1, says which of the label's strata it joins.
    middles = (weights.cumsum(axis=1) - weights / 2) / np.maximum(label_weights, np.finfo(float).tiny)
    label_offsets = np.arange(n_classes)[:, None] * (n_strata + 1)
    cell_strata = np.where(weights > 0, label_offsets + np.floor(middles * strata_of_label), -1).ravel()
    used_strata = np.unique(cell_strata[cell_strata >= 0])
    membership = used_strata[:, None] == cell_strata
    return membership, membership @ weights.ravel()


def _draw_strata(point_shares: Array, n_points: int, rng: np.random.Generator) -> Array:
    """Return the stratum of each point, in an order that does not give away the labels.

    Every stratum comes once at the start. After that, visit n to a stratum with the share w is due at the time
    (n + U) / w, with U uniform from 0 to 1. So any first part of the points has the strata in proportion.
    """
    n_strata = len(point_shares)
    due_times = (np.arange(n_points)[:, None] + rng.random((n_points, n_strata))) / point_shares
    due_times[0] = -rng.random(n_strata)
    earliest = np.argsort(due_times, axis=None)[:n_points]
    return np.asarray(earliest % n_strata)
