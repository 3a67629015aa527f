"""Reading an image as if it had been exposed like the first one that was taught.

A brighter image may be better lit, or may hold more of a bright class. So it is read both as it is and with its
range of levels matched, and each reading counts by how well it explains the image's grey levels.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from mfseg._jit import Array
from mfseg.features.multiscale import Feature
from mfseg.models.supervised.forest import Forest
from mfseg.models.supervised.logistic import LogisticModel
from mfseg.models.supervised.stack import FeatureStack

N_TONES = 12  # grey levels that describe the taught images
_DECISIVENESS = 2.0  # how many independent sites the comparison of the two readings is worth
_USUAL_MIX = 0.3  # how far an image's mix of tones is expected to follow the taught one, from 0 to 1
_MIXTURE_ROUNDS = 8  # of EM


@dataclass(frozen=True)
class Exposure:
    """What is measured of an image's exposure."""

    ranges: Array  # from `measure_ranges`
    trust: float  # the probability that the image should be read as it is, and not with its exposure matched
    edge_scale: float  # the mean squared step in colour between neighbouring sites


@dataclass(frozen=True)
class ExposureMatch:
    """The change that another exposure makes to the features: each becomes gain · feature + offset."""

    gains: Array  # (F,)
    offsets: Array  # (F,)

    def apply(self, values: Array) -> Array:
        """Return (F, ...) features as they would be under the other exposure."""
        return np.asarray((values.T * self.gains + self.offsets).T)

    def fold_into_logistic(self, model: LogisticModel) -> LogisticModel:
        """Return the model that sees in an image what `model` would see in the matched image."""
        return LogisticModel(model.gains * self.gains, model.score(self.offsets[:, None])[:, 0])

    def fold_into_forest(self, forest: Forest) -> Forest:
        """Return the forest that sees in an image what `forest` would see in the matched image."""
        thresholds = (forest.thresholds - self.offsets[forest.features]) / self.gains[forest.features]
        return replace(forest, thresholds=thresholds)


def measure_ranges(stack: FeatureStack) -> Array:
    """Return the width of the range of grey, followed by the middle of the range of grey and of each band.

    Medians would not do, since they follow the shares of the classes.
    """
    levels = stack.sample[stack.find_features("level") & (stack.reaches == 0)]
    width = np.ptp(np.quantile(levels[0], [0.01, 0.99]))
    middles = np.quantile(levels, [0.05, 0.95], axis=1).mean(axis=0)
    return np.array([max(width, 1e-3), *middles])


def match_exposure(features: Sequence[Feature], own_ranges: Array, wanted_ranges: Array) -> ExposureMatch:
    """Return the change in the features when levels are scaled and shifted from one set of ranges to another.

    Levels, chroma and contrast scale with the image, and log energies shift. No other feature depends on exposure.
    """
    gain = np.clip(wanted_ranges[0] / own_ranges[0], 1e-6, 1e6)
    gains = np.ones(len(features), np.float32)
    offsets = np.zeros(len(features), np.float32)
    for index, feature in enumerate(features):
        if feature.kind == "level":
            middle = 1 + feature.component
            gains[index] = gain
            offsets[index] = wanted_ranges[middle] - gain * own_ranges[middle]
        elif feature.kind in ("chroma", "contrast"):
            gains[index] = gain
        elif feature.kind == "energy":
            offsets[index] = np.log(gain)
    return ExposureMatch(gains, offsets)


def measure_tones(grey: Array) -> Array:
    """Return `N_TONES` grey levels that are equally common in a sample, followed by its standard deviation."""
    quantiles = (np.arange(N_TONES) + 0.5) / N_TONES
    return np.append(np.quantile(grey, quantiles), grey.std() + 1e-3)


def compute_trust(grey: Array, match: ExposureMatch, tones_as_is: Array, tones_matched: Array) -> float:
    """Return the probability that an image needs no matching, given a sample of its grey levels.

    It is the logistic function of twice the mean log-likelihood ratio between the image as it is and as matched.
    """
    gain = match.gains[0]
    fit_as_is = _fit_tones(grey, tones_as_is)
    fit_matched = _fit_tones(grey * gain + match.offsets[0], tones_matched) + np.log(gain)  # with its Jacobian
    return float(expit(_DECISIVENESS * (fit_as_is - fit_matched)))


def _fit_tones(grey: Array, tones: Array) -> float:
    """Return the mean log-density of grey levels, as a mixture of the taught tones in proportions that EM finds.

    Each tone has a Student density with four degrees of freedom.
    """
    centres = tones[:-1, None]
    spread = tones[-1]
    densities = (1 + ((grey - centres) / (0.5 * spread)) ** 2) ** -2.5 / spread + 1e-300
    mix = np.full((N_TONES, 1), 1 / N_TONES)
    for _ in range(_MIXTURE_ROUNDS):
        joint = densities * mix
        memberships = joint / joint.sum(axis=0)
        mix = (1 - _USUAL_MIX) * memberships.mean(axis=1, keepdims=True) + _USUAL_MIX / N_TONES
    return float(np.log((densities * mix).sum(axis=0)).mean())
