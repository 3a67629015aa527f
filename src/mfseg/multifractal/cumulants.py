"""Log-cumulants against scale for each class: the estimate of c1, and whether the scaling law holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.features.leaders import regression_weights
from mfseg.image.grids import pool
from mfseg.notices import Notice

_MIN_BATCHES = 4
TOLERATED_BEND = 0.06  # in ln amplitude: slopes of neighbouring octaves then differ by about 0.26
_BATCH_CORRELATION = 1.6  # neighbouring batches share pixels; set by simulation
_UNKNOWN_C1 = 1.0  # the standard error reported when nothing can be measured
TOO_SMALL = "is too small, thin or flat for c1 and c2 to be measured at these scales"
TOO_SMOOTH = "is too smooth for these filters, which caps c1 and makes c2 look strong"
WHITE = "does not follow a scaling law: these scales lie above its grain, where any texture is like white noise"
BENT = "does not follow a scaling law: its mean log-amplitude bends across scales"
_NEARLY_WHITE, _PAST_THE_GRAIN = 0.7, 0.5  # c1, as a share of that of white noise
_FAINT_C2 = -0.01


@dataclass(frozen=True)
class Cumulant:
    """One log-cumulant of each class against scale; NaN where a class has no data."""

    scales: Array  # (J,) j, for details of about 2^j pixels
    values: Array  # (K, J)
    fitted: Array  # (K, 2) the first and last j of each class's fit

    def line(self, index: int, slope: float, span: Array) -> tuple[Array, Array] | None:
        """The ends of a class's fitted line over the scales `span`; None if it was not fitted."""
        (first, last), values = self.fitted[index], self.values[index]
        used = np.isfinite(values) & (first <= self.scales) & (self.scales <= last)
        if used.sum() < 2:
            return None
        return span, values[used].mean() + slope * np.log(2) * (span - self.scales[used].mean())


@dataclass(frozen=True)
class Scaling:
    c1: Array
    c1_error: Array
    cumulants: tuple[Cumulant, Cumulant]
    failures: list[str]  # for each class, why its scaling law fails; empty if it holds
    ranges: Array  # (K, 2) the finest and coarsest detail measured, in pixels
    flat_shares: Array  # (K,) what was left out as saturated or flat
    notices: tuple[Notice, ...] = ()  # about the estimator


def scaling_notice(label: int, failure: str, pixels: Array) -> Notice | None:
    """Why a class has no exponents, and what its numbers are instead. `pixels` is the range that was fitted."""
    if not failure:
        return None
    if failure == TOO_SMALL:
        return Notice("small-class", f"Class {label} {failure}.", "info", label)
    instead = f"Its c1 and c2 are only descriptors: slopes over {pixels[0]:.0f}–{pixels[1]:.0f} px."
    return Notice("no-scaling-law", f"Class {label} {failure}. {instead}", "info", label)


def is_white(c1: float, c2: float, ndim: int, first_scale: int) -> bool:
    """Whether a range holds only the tail that every texture has above its grain, where c1 is −ndim / 2.

    A range that starts at the pixels cannot have passed a grain, so there a cascade may modulate the noise.
    """
    share = c1 / (-ndim / 2)
    return bool(share > _PAST_THE_GRAIN if first_scale > 1 else share > _NEARLY_WHITE and c2 > _FAINT_C2)


def interior(labels: Array, margin: int) -> Array:
    """`labels` with 0 within `margin` sites of another class, where coarse filters mix the two."""
    size = 2 * margin + 1
    highest = ndimage.maximum_filter(labels, size)
    lowest = ndimage.minimum_filter(np.where(labels == 0, np.uint8(255), labels), size)
    return np.where(highest == lowest, labels, np.uint8(0))


def class_means(fields: Array, labels: Array, n_classes: int) -> Array:
    """(K, J) means of the known values of (J, h, w) fields within each class."""
    members = labels.ravel().astype(np.intp)
    counts = np.bincount(members, None, n_classes + 1)

    def means(field: Array) -> Array:
        unknown = np.isnan(field)
        totals = np.bincount(members, np.where(unknown, 0, field) if unknown.any() else field, n_classes + 1)
        with np.errstate(invalid="ignore"):
            return np.asarray(totals / (counts - np.bincount(members[unknown], None, len(counts))))[1:]

    return np.stack(parallel_map(means, fields.reshape(len(fields), -1), labels.size), axis=1)


def fit_c1(
    fields: Array,
    scales: Sequence[int],
    labels: Array,
    n_classes: int,
    batch: int,
    n_checked: int = 0,
    strict: bool = False,
) -> tuple[Array, Array, list[str]]:
    """c1, its standard error and any failure, from the (J, h, w) log-magnitudes of the fitted scales.

    Sites are correlated, so errors come from the scatter of blocks that are `batch` sites wide.
    The last `n_checked` scales must lie on the line, but do not enter c1. Sampling and blur tilt the finest
    scale most, so the error also counts how far c1 would move with the range shifted onto them.
    `strict` excuses no bend as chance.
    """
    intercept, slope = regression_weights(scales)
    off_line = np.eye(len(scales)) - intercept - np.outer(np.log(2) * np.asarray(scales), slope)
    slope = np.append(regression_weights(scales[: len(scales) - n_checked])[1], np.zeros(n_checked))
    drift = np.roll(slope, n_checked) - slope
    labels = np.where(np.isnan(fields).any(axis=0), 0, labels)
    c1, error = np.zeros(n_classes), np.full(n_classes, _UNKNOWN_C1)
    failures, block = [TOO_SMALL] * n_classes, (batch,) * labels.ndim

    def fit(index: int) -> None:
        member = labels == index + 1
        weights = pool(member, block).ravel().astype(float)
        if np.count_nonzero(weights) < _MIN_BATCHES:
            return
        blocks = pool(np.where(member, fields, np.nan), block).reshape(len(fields), -1)[:, weights > 0]
        weights = weights[weights > 0] / weights.sum()
        mean = (blocks * weights).sum(axis=1)
        scatter = (blocks - mean[:, None]) * weights
        covariance = _BATCH_CORRELATION * np.einsum("in,jn->ij", scatter, scatter) / (1 - np.sum(weights**2))
        c1[index], error[index] = slope @ mean, np.sqrt(max(slope @ covariance @ slope, 0) + (drift @ mean) ** 2)
        bend_error = np.sqrt(np.abs(np.diag(off_line @ covariance @ off_line.T)))
        bent = (np.abs(off_line @ mean) > np.maximum(TOLERATED_BEND, 3 * bend_error * (not strict))).any()
        failures[index] = BENT if bent else ""

    parallel_map(fit, range(n_classes), labels.size)
    return c1, error, failures


def parabolic_spectrum(c1: float, c2: float, ndim: int = 2) -> tuple[Array, Array]:
    """Points (h, D(h)) of the parabola D = ndim + (h - c1)² / (2 c2), down to D = 0."""
    offset = np.linspace(-1, 1, 61)
    return c1 + np.sqrt(-2 * ndim * c2) * offset, ndim * (1 - offset**2)
