"""Areas, accuracy and Dice from a person's answers at the points that `sample_points` drew."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg.measure.points import Points
from mfseg.notices import Notice, format_count

SKIPPED = 0  # the answer at a point that the person could not judge
_N_DRAWS = 4000
_PRIOR_WEIGHT = 0.4  # answers in each stratum
_MANY_SKIPPED = 0.1  # the share of skipped points above which a notice is given
_TINY = np.finfo(float).tiny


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
        points_were = format_count(self.n_answered, "point was", "points were")
        return (
            f"{points_were} answered and {self.n_skipped} skipped. The labels are right at "
            f"{self.accuracy:.1%} of the pixels (95% interval {low:.1%} to {high:.1%})."
        )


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

    References
    ----------
    P. Olofsson and others, "Good practices for estimating area and assessing accuracy of land change", Remote
    Sensing of Environment 148 (2014). D. B. Rubin, "The Bayesian bootstrap", Annals of Statistics 9 (1981).

    Examples
    --------
    >>> import numpy as np, mfseg
    >>> truth = np.repeat([[1] * 40 + [2] * 60], 100, axis=0)
    >>> points = mfseg.sample_points(np.repeat([[1] * 30 + [2] * 70], 100, axis=0))
    >>> low, high = mfseg.check_points(points, truth[tuple(points.coordinates.T)]).area_interval[0]
    >>> bool(3000 < low < 4000 < high)
    True
    """
    n_classes = points.n_classes
    answer_values = _check_answers(answers, points)
    stratum_areas = points._areas.sum(axis=0)  # (stratum,)
    total_area = stratum_areas.sum()
    has_label = np.eye(n_classes)[points._labels - 1]  # (stratum, label)
    labelled_shares = has_label * (stratum_areas / total_area)[:, None]

    n_visited = len(answer_values)
    counts = np.zeros((len(stratum_areas), n_classes, n_classes + 1))  # (stratum, label now, answer)
    np.add.at(counts, (points._strata[:n_visited], points._labels_now[:n_visited] - 1, answer_values), 1)
    n_skipped = int(counts[..., SKIPPED].sum())
    counts = counts[..., 1:]
    answers_by_class = counts.sum(axis=(0, 1))
    answers_by_stratum = counts.sum(axis=(1, 2))
    n_answered = int(counts.sum())

    prior = _PRIOR_WEIGHT * (points._priors + 1 / n_classes) / 2  # (stratum, true class)
    posterior = counts + has_label[:, :, None] * prior[:, None, :]
    confusion = _draw_confusion(posterior, labelled_shares)  # (draw, label, true class)
    true_shares = confusion.sum(axis=1)
    right_shares = np.einsum("dkk->dk", confusion)
    accuracies = right_shares.sum(axis=1)
    dice = 2 * right_shares / np.maximum(true_shares + confusion.sum(axis=2), _TINY)

    share_interval = _find_interval(true_shares)
    # Draws never reach 0 or 1, but a class that no answer names may be absent, and one that all name may be all.
    share_interval[answers_by_class == 0, 0] = 0
    share_interval[answers_by_class == n_answered, 1] = 1
    return PointCheck(
        area=true_shares.mean(axis=0) * total_area,
        area_interval=share_interval * total_area,
        share=true_shares.mean(axis=0),
        share_interval=share_interval,
        labelled_share=labelled_shares.sum(axis=0),
        accuracy=float(accuracies.mean()),
        accuracy_interval=_find_interval(accuracies),
        dice=dice.mean(axis=0),
        dice_interval=_find_interval(dice),
        n_answered=n_answered,
        n_skipped=n_skipped,
        notices=_note_doubts(answers_by_stratum[stratum_areas > 0], n_skipped),
    )


def _check_answers(answers: Sequence[int | None] | Array, points: Points) -> Array:
    """Return the answers as integers, with `SKIPPED` in place of None."""
    values = np.array([SKIPPED if answer is None else answer for answer in answers])
    if values.ndim != 1 or len(values) > len(points):
        raise ValueError(f"There are {len(points)} points, so give a list of at most that many answers.")
    for value in values.tolist():
        if value not in range(points.n_classes + 1):
            raise ValueError(
                f"An answer is a class from 1 to {points.n_classes}, or 0 for a skipped point, not {value!r}."
            )
    return values.astype(int)


def _draw_confusion(posterior: Array, labelled_shares: Array) -> Array:
    """Draw the shares of the whole area that have each label and each true class, as (draw, label, true class).

    `posterior` holds the (stratum, label, true class) Dirichlet weights a, and `labelled_shares` the (stratum, label)
    shares of the area when the points were drawn. With W_s the share of stratum s, one draw is

        g_s ~ Gamma(a_s) · W_s / Σ a_s,    confusion = Σ over labels l of  W_l · G_l / Σ G_l,

    where W_l and G_l are the sums of W_s and g_s over the strata of label l. Those strata are normalised together,
    since the sum of their areas is known.
    """
    rng = np.random.default_rng(0)
    answer_weights = labelled_shares.sum(axis=1) / posterior.sum(axis=(1, 2))
    confusion = np.zeros((_N_DRAWS, *posterior.shape[1:]))
    for shares in labelled_shares.T:
        draws = np.zeros_like(confusion)
        for stratum in np.flatnonzero(shares):
            draws += rng.gamma(posterior[stratum], size=draws.shape) * answer_weights[stratum]
        totals = draws.sum(axis=(1, 2), keepdims=True)
        confusion += shares.sum() * draws / np.maximum(totals, _TINY)
    return confusion


def _find_interval(draws: Array) -> Array:
    """Return the central 95% of (draw, ...) values, as (..., 2)."""
    return np.asarray(np.quantile(draws, [0.025, 0.975], axis=0).T)


def _note_doubts(answers_by_stratum: Array, n_skipped: int) -> tuple[Notice, ...]:
    notices = []
    if not answers_by_stratum.all():
        notices.append(Notice("few-points", "Too few points are answered to quote these figures. Answer more."))
    if n_skipped > _MANY_SKIPPED * (n_skipped + answers_by_stratum.sum()):
        points_were = format_count(n_skipped, "point was", "points were")
        message = f"{points_were} skipped. The intervals hold only if skipped points are like the answered ones."
        notices.append(Notice("many-skipped", message))
    return tuple(notices)
