"""The default family of models: one heavy-tailed Gaussian per class over the features of a cue."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfseg.analysis.cues import measure, site_size
from mfseg.analysis.grids import block_means, blur, enlarge, one_hot, pool, pool_any, softmax
from mfseg.analysis.picture import Picture
from mfseg.analysis.pyramid import N_DIRECTIONS
from mfseg.analysis.scaling import Scaling
from mfseg.compute import Array
from mfseg.inference.borders import refine_borders
from mfseg.inference.cascade import CascadePosterior
from mfseg.inference.choice import choose_cue
from mfseg.inference.cue_scaling import ScalingLaws
from mfseg.inference.dabs import marks_every_class
from mfseg.inference.damping import fit_damping, undamped
from mfseg.inference.directions import principal_component
from mfseg.inference.gaussians import Gaussians, correlation_area, fit_gaussians
from mfseg.inference.model import Classes
from mfseg.inference.objects import compact_classes, object_evidence
from mfseg.inference.start import Search, mean_field, to_sites
from mfseg.inference.traits import TRAITS, Traits
from mfseg.settings import Settings

_BETA = (0.2, 1.3)  # across scales, and within one
_BETA_LIMIT = (0.3, 1.6)  # stronger coupling freezes borders along the grid
_TEMPER = 2.7  # the likelihood's weight is this over the features' correlation area
_COARSE_SHARE = 0.5  # of the evidence, for the levels above the finest
_SITE_BLUR = 1.5
_HEDGE = 0.3  # the share of the final probabilities that comes from local evidence alone
_HEDGE_BLUR = 5.0
_HEDGE_GAIN = 18.0
_CONVINCING = 0.92  # agreement with the dabs above which appearance alone is trusted
_OBJECT_WEIGHT = 0.3
_DAB_SHARE = 0.2


@dataclass(frozen=True)
class CueParameters:
    c2: Array
    labels: Array  # the finest sites when the rest was measured
    cascades: list[CascadePosterior]
    evidence: Sequence[Array]
    weight: float
    contrast: Array


class CueModel:
    def __init__(self, picture: Picture, settings: Settings, dabs: Array | None, classes: Classes | None) -> None:
        self._cues = cues = measure(picture, settings.scales)
        self._settings, self._dabs, self._classes = settings, dabs, classes
        self.site_size = cues.site_size
        self.granularity = np.array([_BETA[0]] + [_BETA[1]] * len(cues.scales))
        self.granularity_limit = np.array([_BETA_LIMIT[0]] + [_BETA_LIMIT[1]] * len(cues.scales))
        self._laws = ScalingLaws(cues)
        if settings.model == "auto":
            self.name, self.reason = choose_cue(cues, settings.n_classes)
        else:
            self.name = settings.model
            self.reason = "The classes were fitted beforehand." if classes else "This cue was asked for."
        self._features = cues.features(self.name)
        self._calibration: dict[str, Array] = {}  # what else, besides the classes, another picture needs
        if self._traits.measures_c2:
            level = cues.level()
            damping = classes._arrays["damping"] if classes else fit_damping(self._features, level, cues.valid)
            self._features, self._calibration = undamped(self._features, level, damping), {"damping": damping}
        self._fixed: Array | None = None  # site evidence that the labels do not change
        if classes:
            fitted = Gaussians(classes._arrays["means"], classes._arrays["covariances"])
            self._fixed = fitted.log_density(self._features) * np.float32(classes._arrays["weight"])
        elif dabs is not None and settings.model == "auto" and self._traits.finds_objects:
            self._look_for_objects(dabs)

    @property
    def _traits(self) -> Traits:
        return TRAITS[self.name]

    @staticmethod
    def site_size_for(settings: Settings) -> int:
        return site_size(settings.scales)

    def _search(self, rng: np.random.Generator) -> tuple[Search, Array]:
        settings, cues = self._settings, self._cues
        search = Search(self._features, cues.valid, settings.n_classes, self._traits, settings.smoothness, self._dabs)
        if self._traits.measures_c2:
            return search, search.best(None, rng)
        if self._traits.coloured:
            level = principal_component(search.features[-len(cues.picture.bands) :], search.valid)
        else:
            level = search.features[:N_DIRECTIONS].mean(axis=0)
        return search, search.best(level, rng)

    def _look_for_objects(self, dabs: Array) -> None:
        n_classes, cues = self._settings.n_classes, self._cues
        if not (objects := compact_classes(dabs, cues.valid, n_classes)):
            return
        search, beliefs = self._search(np.random.default_rng(self._settings.seed))
        assert search.dabs is not None
        if search.dab_agreement(beliefs).min() >= _CONVINCING or not marks_every_class(search.dabs, n_classes):
            return
        looks = ["orientation+brightness", "brightness"]
        appearance = [block_means(cues.features(cue), cues.valid) for cue in looks]
        evidence = object_evidence(appearance, search.dabs, search.valid, n_classes, objects)
        self._fixed = enlarge(evidence, 2, cues.valid.shape) * np.float32(_OBJECT_WEIGHT)
        self.name, self._features = looks[0], cues.features(looks[0])
        self.reason = (
            f"The dabs of class {', '.join(map(str, objects))} lie close together and its appearance is not "
            "distinct, so it is outlined as one object around them."
        )

    def start(self, rng: np.random.Generator) -> Array:
        valid, block = self._cues.valid, self._traits.block
        if self._fixed is None:
            return to_sites(self._search(rng)[1], valid, block)
        evidence = block_means(self._fixed - self._fixed.max(axis=0), valid, block) * np.float32(
            4 / self._settings.smoothness
        )
        beliefs = mean_field(evidence, softmax(4 * blur(evidence, 1.5)), pool_any(valid, block), 12)
        return to_sites(beliefs, valid, block)

    def update(
        self, previous: CueParameters | None, labels: Sequence[Array], rng: np.random.Generator, refresh: bool
    ) -> CueParameters:
        if previous is None or (refresh and not np.array_equal(labels[0], previous.labels)):
            previous = self._measure(previous, labels[0], rng)
        c2 = np.array([cascade.draw(rng) for cascade in previous.cascades])
        return CueParameters(
            c2, previous.labels, previous.cascades, previous.evidence, previous.weight, previous.contrast
        )

    def _measure(self, previous: CueParameters | None, labels: Array, rng: np.random.Generator) -> CueParameters:
        n_classes = self._settings.n_classes
        cascades = self._laws.cascades(labels, n_classes)
        if previous and self._fixed is not None:
            return CueParameters(previous.c2, labels, cascades, previous.evidence, previous.weight, previous.contrast)
        members = self._members(labels)
        fitted = fit_gaussians(self._features, members, self._traits.sharing)
        weight = previous.weight if previous else _TEMPER / correlation_area(self._features, fitted, labels)
        if self._fixed is None:
            roots = np.linalg.cholesky(fitted.covariances)
            effective = np.maximum(weight * members.sum(axis=(1, 2)), 10)
            noise = np.einsum("kij,kj->ki", roots, rng.standard_normal(fitted.means.shape))
            drawn = Gaussians(fitted.means + noise / np.sqrt(effective)[:, None], fitted.covariances)
            evidence = drawn.log_density(self._features) * np.float32(weight)
        else:
            evidence = self._fixed
        contrast = fitted.means[:, : N_DIRECTIONS if self._traits.directed else None].mean(axis=1)
        return CueParameters(np.zeros(n_classes), labels, cascades, self._spread(evidence), weight, contrast)

    def _members(self, labels: Array) -> Array:
        """Class memberships, in which the dabs keep a set share however large their class grows."""
        members = one_hot(labels, self._settings.n_classes)
        if self._dabs is not None:
            dabbed = one_hot(self._dabs, len(members))
            boost = _DAB_SHARE * members.sum(axis=(1, 2)) / np.maximum(dabbed.sum(axis=(1, 2)), 1)
            members += dabbed * boost[:, None, None]
        return members

    def _spread(self, evidence: Array) -> list[Array]:
        """Share the sites' evidence among the levels, so that it counts once in all."""
        n_levels = len(self._cues.scales)
        coarse_share = _COARSE_SHARE if n_levels > 1 else 0
        evidence = (evidence - evidence.max(axis=0)) * (self._cues.valid / np.float32(self._settings.smoothness))
        levels = [evidence * np.float32(1 - coarse_share)]
        for up in range(1, n_levels):
            evidence = pool(evidence, 2)
            levels.append(evidence * np.float32(4**up * coarse_share / (n_levels - 1)))
        return levels

    def rank(self, parameters: CueParameters, c2: Array) -> Array:
        return -c2 if self._traits.measures_c2 else parameters.contrast

    def scaling(self, labels: Array, n_classes: int) -> Scaling:
        return self._laws.scaling(labels, n_classes)

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        picture, size = self._cues.picture, self.site_size
        probabilities = blur(probabilities, _SITE_BLUR)
        if self._traits.measures_c2:
            pixels = enlarge(probabilities, size, picture.valid.shape)
        else:
            pixels = refine_borders(probabilities, picture, self._cues.valid, size)
        # A chain stays near its start, and is too sure of whole regions. Evidence alone is not.
        doubt = softmax(np.float32(_HEDGE_GAIN) * blur(evidence, _HEDGE_BLUR))
        for plane, alone in zip(pixels, doubt, strict=True):
            plane *= np.float32(1 - _HEDGE)
            plane += enlarge(np.float32(_HEDGE) * alone, size, plane.shape)
        return pixels

    def describe(self, labels: Array, parameters: CueParameters, order: Array) -> dict[str, Array]:
        fitted = fit_gaussians(self._features, one_hot(labels, len(order)), self._traits.sharing)
        return {
            "means": fitted.means,
            "covariances": fitted.covariances,
            "weight": np.array(parameters.weight),
            **self._calibration,
        }
