"""The texture classifier: trees and a logistic model over the multiscale features, which allow for exposure."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mfseg._jit import Array
from mfseg.models.supervised.ensemble import Ensemble, Linear
from mfseg.models.supervised.exposure import Match, matching, ranges, trust_as_is
from mfseg.models.supervised.stack import FeatureStack

_NEGLIGIBLE = 0.03


@dataclass(frozen=True)
class Reading:
    """An image's exposure."""

    ranges: Array
    trust: float  # in the image as it is, rather than with its exposure matched
    edge_scale: float  # the mean squared step in colour between neighbouring sites


@dataclass(frozen=True)
class Classifier:
    site_size: int
    as_is: Ensemble
    matched: Ensemble
    ranges: Array  # of the first taught image
    tones: Array  # of the taught images as they are, then matched
    accuracy: float  # on strokes that were left out
    n_tested: int  # how many those were
    histogram: Array | None = None  # for volumes

    def read(self, stack: FeatureStack) -> Reading:
        """Measure an image's exposure, and how far to trust the image as it is."""
        own = ranges(stack)
        match = matching(stack.features, own, self.ranges)
        trust = trust_as_is(stack.sample[0], match, *self.tones)
        return Reading(own, trust, stack.edges.scale)

    def votes(self, stack: FeatureStack, reading: Reading) -> Array:
        """Return (K, *sites) class probabilities from appearance alone."""
        if reading.trust > 1 - _NEGLIGIBLE:
            return self.as_is.votes(stack.values, foreign=True)
        match = matching(stack.features, reading.ranges, self.ranges)
        matched = _compose_ensemble(self.matched, match).votes(stack.values, foreign=True)
        if reading.trust < _NEGLIGIBLE:
            return matched
        return matched + np.float32(reading.trust) * (self.as_is.votes(stack.values, foreign=True) - matched)


def _compose_ensemble(ensemble: Ensemble, match: Match) -> Ensemble:
    """Return the ensemble that sees in an image what `ensemble` would see in the matched one."""
    forest = ensemble.forest
    thresholds = (forest.thresholds - match.offsets[forest.features]) / match.gains[forest.features]
    return Ensemble(replace(forest, thresholds=thresholds), compose_linear(ensemble.linear, match))


def compose_linear(linear: Linear, match: Match) -> Linear:
    """Return the logistic model that sees in an image what `linear` would see in the matched one."""
    return Linear(linear.gains * match.gains, linear.scores(match.offsets[:, None])[:, 0])
