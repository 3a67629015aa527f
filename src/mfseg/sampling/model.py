"""What the sampler needs from a model, and the fitted classes that a model leaves behind."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mfseg.analysis.picture import Units
from mfseg.compute import Array
from mfseg.scaling.cumulants import Scaling


@dataclass(frozen=True, eq=False)
class Classes:
    """Fitted classes. Pass them as `classes=`, and class 2 means the same in every image.

    `n_classes`, `model` and `scales` may be read; the rest is private to the model.
    """

    n_classes: int
    model: str
    scales: tuple[int, int]
    _vanishing_moments: int
    _integration: float
    _units: Units
    _granularity: Array
    _arrays: Mapping[str, Array]

    def _settings(self) -> dict[str, Any]:
        """The settings without which these classes would mean something else."""
        return {
            "n_classes": self.n_classes,
            "model": self.model,
            "scales": self.scales,
            "vanishing_moments": self._vanishing_moments,
            "integration": self._integration,
        }


class Parameters(Protocol):
    """One draw of a model's parameters. Never changed, so that a state can be kept and resumed."""

    @property
    def evidence(self) -> Sequence[Array]:
        """(K, h, w) float32 class log-likelihoods for each level of the label pyramid."""

    @property
    def c2(self) -> Array: ...


class Model(Protocol):
    """A model of one picture. Site labels are uint8, 1..K, and 0 where nothing is analysed."""

    name: str
    reason: str
    site_size: int  # pixels, at the finest level
    granularity: Array  # where β starts; its length is the number of levels plus one
    granularity_limit: Array

    def start(self, rng: np.random.Generator) -> Array:
        """Site labels of the finest level to start a chain from."""

    def update(self, previous: Any, labels: Sequence[Array], rng: np.random.Generator, refresh: bool) -> Parameters:
        """The next draw. `previous` is None at first; without `refresh`, old measurements may be reused."""

    def rank(self, parameters: Any, c2: Array) -> Array:
        """A number per class; classes are numbered in its increasing order."""

    def scaling(self, labels: Array, n_classes: int) -> Scaling:
        """c1, the log-cumulants and any doubts about them, for these site labels."""

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        """(K, H, W) probabilities from those of the finest sites, and the evidence there."""

    def describe(self, labels: Array, parameters: Any, order: Array) -> dict[str, Array]:
        """The arrays from which the model can score another picture, with the classes in `order`."""
