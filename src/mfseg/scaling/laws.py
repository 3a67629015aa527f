"""c1, c2 and the log-cumulants of given classes: the estimator that all cue models share."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from mfseg.analysis.cues import Cues
from mfseg.analysis.leaders import regression_weights
from mfseg.analysis.pyramid import octave_offset
from mfseg.compute import Array, parallel_map
from mfseg.scaling.cascade import CascadePosterior, cascade_posteriors
from mfseg.scaling.cumulants import TOO_SMALL, Cumulant, Scaling, class_means, fit_c1, interior

_USUAL_SHORTFALL = 0.08  # of a slope that is not corrected for the pyramid's filters


class ScalingLaws:
    def __init__(self, cues: Cues) -> None:
        self._cues, self._n_chosen = cues, len(cues.scales)
        self._amplitude = cues.pooled(cues.amplitude, least=2)
        self._scales = list(range(cues.scales[0], cues.scales[-1] + 3))
        self._fitted = slice(1, max(self._n_chosen, 2) + 1)  # the finest octave depends on how pixels were sampled

    def cascades(self, labels: Array, n_classes: int) -> list[CascadePosterior]:
        return cascade_posteriors(self._amplitude, labels, n_classes, self._n_chosen, self._cues.lattice)

    def scaling(self, labels: Array, n_classes: int) -> Scaling:
        scales, end = self._scales, self._fitted.stop
        inside = interior(labels, 1 << max(self._n_chosen - 2, 0))
        fields = self._log_magnitudes - self._offsets(inside, n_classes)[:, labels]
        c1, error, doubts = fit_c1(fields[:end], scales[:end], inside, n_classes, 1 << self._n_chosen, skipped=1)
        cascades = self.cascades(labels, n_classes)
        for index, cascade in enumerate(cascades):
            if not cascade.freedom:
                doubts[index] = TOO_SMALL
            elif not cascade.fits and not doubts[index]:
                doubts[index] = "does not follow a scaling law: its contrast is not equally patchy at all scales"
        drops = np.log(2) * np.cumsum([np.append(0, cascade.octave_c2) for cascade in cascades], axis=1)
        first = Cumulant(np.array(scales), class_means(fields, inside, n_classes), (scales[1], scales[end - 1]))
        return Scaling(c1, error, (first, Cumulant(np.array(scales[1:]), drops, (scales[1], scales[-1]))), doubts)

    @cached_property
    def _log_magnitudes(self) -> Array:
        return np.stack(parallel_map(self._cues.log_magnitude, self._scales))

    def _offsets(self, labels: Array, n_classes: int) -> Array:
        """(J, 1 + K) corrections for the filters, at a first estimate of each label's exponent."""
        means = class_means(self._log_magnitudes[self._fitted], labels, n_classes)
        slopes = np.append(0, means @ regression_weights(self._scales[self._fitted])[1])
        exponents = np.clip(np.nan_to_num(slopes + _USUAL_SHORTFALL), -1, 1.5).round(1).tolist()
        lattices = [self._cues.lattice.at(1 << (scale - 1)) for scale in self._scales]
        return np.array([[octave_offset(own, hurst) for hurst in exponents] for own in lattices], np.float32)
