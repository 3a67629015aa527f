"""c1, c2 and the log-cumulants of given classes: the estimator that all Student models share."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg._parallel import stacked
from mfseg.features.leaders import regression_weights
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.pyramid import N_DIRECTIONS, octave_offset
from mfseg.multifractal.cascade import CascadePosterior, cascade_posteriors
from mfseg.multifractal.cumulants import (
    TOO_SMALL,
    TOO_SMOOTH,
    WHITE,
    Cumulant,
    Scaling,
    class_means,
    fit_c1,
    interior,
    is_white,
)
from mfseg.multifractal.filters import at_exponents, corrected_slope, mean_offsets
from mfseg.multifractal.flat import flat_sites
from mfseg.multifractal.variances import log_magnitude_variances
from mfseg.settings import in_pixels

SMOOTHEST = 1.45  # c1; past it, the Laplacian of a Gaussian field is correlated enough to look like a cascade
_LEAST_LEFT = 0.5  # stronger damping is not undone in full, since its size is then a guess
_CHOICE_ERROR, _DAMPING_ERROR = 0.06, 0.35  # set by simulation


class ScalingLaws:
    def __init__(self, space: ScaleSpace) -> None:
        self.space, self._n_chosen = space, len(space.scales)
        self.amplitude = space.once("site amplitude", lambda: space.pooled(space.amplitude, least=2))
        self._scales = list(range(space.scales[0], space.scales[-1] + 3))
        self._n_fitted = max(self._n_chosen, 2)

    @cached_property
    def flat(self) -> Array:
        """The sites whose filters reach a saturated or flat patch."""
        flat = flat_sites(self.space.prepared, self.space.lattice)
        return np.asarray(ndimage.maximum_filter(flat, 3)) if flat.any() else flat

    def cascades(self, labels: Array, n_classes: int) -> list[CascadePosterior]:
        found = cascade_posteriors(self.amplitude, labels, n_classes, self._n_chosen, self.space.lattice)
        if self.space.scales[0] == 1:
            return [replace(one, leeway=_CHOICE_ERROR / 2) for one in found]
        left = np.nan_to_num(class_means(self.damping[None], labels, n_classes)[:, 0], nan=1).clip(_LEAST_LEFT, 1)
        return [
            replace(one, damping=share, leeway=float(np.hypot(_CHOICE_ERROR, _DAMPING_ERROR * np.log(share))))
            for one, share in zip(found, left, strict=True)
        ]

    @cached_property
    def damping(self) -> Array:
        """The share of each site's c2 that noise leaves, if the faintest pixel-scale detail is all noise."""
        space = self.space
        if space.scales[0] == 1:
            return np.ones(space.valid.shape, np.float32)
        pixels, own = space.lattice.at(1), space.lattice.at(1 << (space.scales[0] - 1))
        finest = space.octaves.energy(1, 16)[:N_DIRECTIONS].mean(axis=0)
        faintest = np.quantile(finest[finest > 0], 0.03) if (finest > 0).any() else 0
        gain = np.exp(2 * (octave_offset(own, white := -space.valid.ndim / 2) - octave_offset(pixels, white)))
        energy = space.octaves.energy(space.scales[0], space.lattice.size)[:N_DIRECTIONS].mean(axis=0)
        noise = np.float32(faintest * gain / np.prod(own.factors))
        return np.asarray((1 - np.minimum(noise / (space.lattice.smooth(energy, 0.7) + np.float32(1e-30)), 0.9)) ** 2.5)

    def failures(self, labels: Array, cascades: list[CascadePosterior], strict: bool) -> list[str]:
        """For each class, why its scaling law fails; empty if it holds."""
        return self._fit(labels, cascades, strict)[-1]

    def _fit(
        self, labels: Array, cascades: list[CascadePosterior], strict: bool
    ) -> tuple[Array, Array, Array, Array, list[str]]:
        """The corrected log-magnitudes, the labels less their borders, c1, its standard error and the failures."""
        n_classes, end = len(cascades), self._n_fitted + 1  # one more scale than is fitted must lie on the line
        logs, inside = self.log_magnitudes, interior(labels, 1 << max(self._n_chosen - 2, 0))
        offsets, members = self._offsets(inside, n_classes), labels.astype(np.intp)
        fields = stacked(lambda index: logs[index] - offsets[index].take(members), range(len(logs)), labels.shape)
        c1, error, bends = fit_c1(fields[:end], self._scales[:end], inside, n_classes, 1 << self._n_chosen, 1, strict)
        return fields, inside, c1, error, list(map(self._failure, c1, cascades, bends))

    def _failure(self, c1: float, cascade: CascadePosterior, bend: str) -> str:
        if not cascade.freedom:
            return TOO_SMALL
        if bend:
            return bend
        if c1 > SMOOTHEST:
            return TOO_SMOOTH
        if is_white(c1, cascade.quantile(0.975), self.space.valid.ndim, self._scales[0]):
            return WHITE
        return "" if cascade.fits else "does not follow a scaling law: its contrast is not equally patchy at all scales"

    def scaling(self, labels: Array, n_classes: int) -> Scaling:
        flat_shares = np.nan_to_num(class_means(self.flat[None].astype(np.float32), labels, n_classes)[:, 0])
        labels = labels * ~self.flat
        fields, inside, c1, error, failures = self._fit(labels, self.cascades(labels, n_classes), False)
        scales, pair = np.array(self._scales), (self._scales[0], self._scales[self._n_fitted - 1])
        fitted = np.tile(pair, (n_classes, 1))
        first = Cumulant(scales, class_means(fields, inside, n_classes), fitted)
        second = Cumulant(scales, log_magnitude_variances(self.space, self._scales, inside, c1), fitted)
        return Scaling(c1, error, (first, second), failures, np.tile(in_pixels(pair), (n_classes, 1)), flat_shares)

    @property
    def log_magnitudes(self) -> Array:
        space = self.space
        return space.once("log magnitudes", lambda: stacked(space.log_magnitude, self._scales, space.valid.shape))

    def _offsets(self, labels: Array, n_classes: int) -> Array:
        """(J, 1 + K) corrections for the filters, at a first estimate of each label's exponent."""
        means = class_means(self.log_magnitudes[: self._n_fitted], labels, n_classes)
        slopes = np.append(0, means @ regression_weights(self._scales[: self._n_fitted])[1])
        c1 = corrected_slope(np.nan_to_num(slopes), self.space.lattice, self._scales[: self._n_fitted])
        return at_exponents(mean_offsets(self.space.lattice, self._scales), c1).astype(np.float32)
