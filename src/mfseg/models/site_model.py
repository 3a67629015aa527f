"""What every model but the published one shares: an appearance for each class, on the sites of the features.

`mfseg.sampling.model.Model` says what each attribute and public method means.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import enlarge
from mfseg.image.lattice import Lattice
from mfseg.models.registry import UNIFORM
from mfseg.notices import Notice
from mfseg.settings import Resolved

FITTED_BEFOREHAND = Notice("model", "The classes were fitted beforehand.", "info")
_ONE_TEXTURE = Notice(
    "one-texture",
    "The image is one texture: no split of it stands out from chance. "
    "To divide it anyway, give the number of classes or paint scribbles.",
)


@dataclass(frozen=True)
class Appearance:
    """One draw of how the classes look."""

    evidence: Sequence[Array]  # (K, *sites) log-likelihoods for each level of the label pyramid
    weight: float  # the factor on the log-likelihood, which allows for the pixels that neighbouring sites share
    rank: Array  # (K,) values by which the classes are numbered, unless scribbles number them


@dataclass(frozen=True)
class SiteParameters:
    """An appearance, with the labels of the finest sites that it was measured from."""

    labels: Array
    appearance: Appearance

    @property
    def evidence(self) -> Sequence[Array]:
        """The log-likelihoods that the sampler draws labels from."""
        return self.appearance.evidence


class SiteModel(ABC):
    """A model whose parameters are the appearance of its classes, which is drawn again when the labels change."""

    numbered = False
    learns_classes = False
    fixed_evidence = False
    calibration: Callable[[Array, Array, Lattice], Array] | None = None
    pair_weights: Sequence[Array] | None = None
    granularity_limit: Array | None = None

    def __init__(self, space: ScaleSpace, settings: Resolved) -> None:
        self._space = space
        self._settings = settings
        self.lattice = space.lattice
        self.notices: list[Notice] = []

    @abstractmethod
    def _draw_appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        """Return the next draw of the classes' appearance, given the labels of the finest sites."""

    def update(
        self, previous: SiteParameters | None, labels: Sequence[Array], rng: np.random.Generator, refresh: bool
    ) -> SiteParameters:
        """Return new parameters at first, and at each refresh that finds the finest labels changed."""
        finest_labels = labels[0]
        if previous is None:
            return SiteParameters(finest_labels, self._draw_appearance(None, finest_labels, rng))
        if refresh and not np.array_equal(finest_labels, previous.labels):
            return SiteParameters(finest_labels, self._draw_appearance(previous.appearance, finest_labels, rng))
        return previous

    def rank(self, parameters: SiteParameters) -> Array:
        """Return the values in whose increasing order the classes are numbered."""
        return parameters.appearance.rank


class UniformModel(SiteModel):
    """The model of an image that is one texture: every site has the one class."""

    name = UNIFORM

    def __init__(self, space: ScaleSpace, settings: Resolved) -> None:
        super().__init__(space, settings)
        self.granularity = np.zeros(2)
        self.notices = [_ONE_TEXTURE]

    def start(self, rng: np.random.Generator) -> Array:
        return self._space.valid.astype(np.uint8)

    def _draw_appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        n_classes = self._settings.n_classes
        no_evidence = np.zeros((n_classes, *labels.shape), np.float32)
        return Appearance([no_evidence], 1.0, np.arange(n_classes))

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        return enlarge(probabilities, self.lattice.factors, self._space.prepared.valid.shape)

    def describe(self, labels: Array, parameters: SiteParameters, order: Array) -> dict[str, Array]:
        return {}
