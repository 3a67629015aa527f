"""Reading an image as if it had been exposed like the first one that was taught.

A brighter image may be better lit, or may hold more of a bright class. So it is read both as it is and
with its range matched, and each reading counts by how well it explains the image's grey levels.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mfseg._jit import Array
from mfseg.features.multiscale import Feature
from mfseg.models.supervised.stack import FeatureStack

N_TONES = 12
_DECISIVENESS = 2.0  # how many independent sites the comparison is worth
_USUAL_MIX = 0.3  # how far an image's mix of tones is expected to follow the taught one


def ranges(stack: FeatureStack) -> Array:
    """The spread of grey, then the middle of its range and each band's. Medians would follow the classes' shares."""
    levels = stack.sample[stack.where("level") & (stack.reaches == 0)]
    return np.array(
        [
            max(np.ptp(np.quantile(levels[0], [0.01, 0.99])), 1e-3),
            *np.quantile(levels, [0.05, 0.95], axis=1).mean(axis=0),
        ]
    )


@dataclass(frozen=True)
class Match:
    """Each feature of the matched image is `gains` × feature + `offsets`."""

    gains: Array
    offsets: Array

    def __call__(self, values: Array) -> Array:
        """For (F, ...) features."""
        return np.asarray((values.T * self.gains + self.offsets).T)


def matching(features: Sequence[Feature], own: Array, taught: Array) -> Match:
    """What gives an image with the ranges `own` those of the taught image."""
    gain = np.clip(taught[0] / own[0], 1e-6, 1e6)
    gains, offsets = np.ones(len(features), np.float32), np.zeros(len(features), np.float32)
    for index, (kind, component, _) in enumerate(features):
        if kind in ("level", "chroma", "contrast"):
            gains[index] = gain
        if kind == "level":
            offsets[index] = taught[1 + component] - gain * own[1 + component]
        elif kind == "energy":
            offsets[index] = np.log(gain)
    return Match(gains, offsets)


def tones(grey: Array) -> Array:
    """Grey levels that are equally common in the taught images, then their spread."""
    return np.append(np.quantile(grey, (np.arange(N_TONES) + 0.5) / N_TONES), grey.std() + 1e-3)


def trust_as_is(grey: Array, match: Match, taught_as_is: Array, taught_matched: Array) -> float:
    """The probability that the image needs no matching."""
    matched = _fit(grey * match.gains[0] + match.offsets[0], taught_matched) + np.log(match.gains[0])
    return float(expit(_DECISIVENESS * (_fit(grey, taught_as_is) - matched)))


def _fit(grey: Array, taught: Array) -> float:
    """The mean log-density of the levels, as a mixture of the taught tones in any proportions."""
    density = (1 + ((grey - taught[:-1, None]) / (0.5 * taught[-1])) ** 2) ** -2.5 / taught[-1] + 1e-300
    mix = np.full((N_TONES, 1), 1 / N_TONES)
    for _ in range(8):
        members = density * mix / (density * mix).sum(axis=0)
        mix = (1 - _USUAL_MIX) * members.mean(axis=1, keepdims=True) + _USUAL_MIX / N_TONES
    return float(np.log((density * mix).sum(axis=0)).mean())
