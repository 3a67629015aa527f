"""c1, c2 and the log-cumulants of given classes: the estimator that all Student models share."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import stacked
from mfseg.features.leaders import regression_weights
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.pyramid import N_DIRECTIONS, octave_offset
from mfseg.multifractal.cascade import CascadePosterior, cascade_posteriors
from mfseg.multifractal.cumulants import TOO_SMALL, Cumulant, Scaling, class_means, fit_c1, interior
from mfseg.settings import in_pixels

_USUAL_SHORTFALL = 0.08  # of a slope that is not corrected for the pyramid's filters
_LEAST_LEFT = 0.5  # stronger damping is not undone in full, since its size is then a guess
_CHOICE_ERROR, _DAMPING_ERROR = 0.06, 0.35  # set by simulation


class ScalingLaws:
    def __init__(self, space: ScaleSpace) -> None:
        self.space, self._n_chosen = space, len(space.scales)
        self.amplitude = space.once("site amplitude", lambda: space.pooled(space.amplitude, least=2))
        self._scales = list(range(space.scales[0], space.scales[-1] + 3))
        self._fitted = slice(1, max(self._n_chosen, 2) + 1)  # the finest octave depends on how pixels were sampled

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

    def bends(self, labels: Array, n_classes: int, strict: bool) -> list[str]:
        """For each class, why c1 does not hold; empty if it does."""
        return self._fit(labels, n_classes, strict)[2][2]

    def _fit(self, labels: Array, n_classes: int, strict: bool) -> tuple[Array, Array, tuple[Array, Array, list[str]]]:
        end, margin = self._fitted.stop, 1 << max(self._n_chosen - 2, 0)
        logs, inside = self.log_magnitudes, interior(labels, margin)
        offsets, members = self._offsets(inside, n_classes), labels.astype(np.intp)
        fields = stacked(lambda index: logs[index] - offsets[index].take(members), range(len(logs)), labels.shape)
        return (
            fields,
            inside,
            fit_c1(fields[:end], self._scales[:end], inside, n_classes, 1 << self._n_chosen, 1, strict),
        )

    def scaling(self, labels: Array, n_classes: int) -> Scaling:
        scales, end = self._scales, self._fitted.stop
        fields, inside, (c1, error, failures) = self._fit(labels, n_classes, False)
        cascades = self.cascades(labels, n_classes)
        for index, cascade in enumerate(cascades):
            if not cascade.freedom:
                failures[index] = TOO_SMALL
            elif not cascade.fits and not failures[index]:
                failures[index] = "does not follow a scaling law: its contrast is not equally patchy at all scales"
        drops = np.log(2) * np.cumsum([np.append(0, one.octave_c2 / one.damping) for one in cascades], axis=1)
        fitted = np.tile([scales[0], scales[end - 1]], (n_classes, 1))
        first = Cumulant(np.array(scales), class_means(fields, inside, n_classes), fitted)
        second = Cumulant(np.array(scales[:-1]), drops, fitted)
        return Scaling(c1, error, (first, second), failures, np.tile(in_pixels(self.space.pair), (n_classes, 1)))

    @property
    def log_magnitudes(self) -> Array:
        space = self.space
        return space.once("log magnitudes", lambda: stacked(space.log_magnitude, self._scales, space.valid.shape))

    def _offsets(self, labels: Array, n_classes: int) -> Array:
        """(J, 1 + K) corrections for the filters, at a first estimate of each label's exponent."""
        means = class_means(self.log_magnitudes[self._fitted], labels, n_classes)
        slopes = np.append(0, means @ regression_weights(self._scales[self._fitted])[1])
        exponents = np.clip(np.nan_to_num(slopes + _USUAL_SHORTFALL), -1, 1.5).round(1).tolist()
        lattices = [self.space.lattice.at(1 << (scale - 1)) for scale in self._scales]
        return np.array([[octave_offset(own, hurst) for hurst in exponents] for own in lattices], np.float32)
