"""The published model: classes differ in the variance of their log-leaders."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfseg._jit import Array, kernel
from mfseg._parallel import parallel_map
from mfseg.features.leaders import PATCH_STRIDE, Leaders, regress_patches
from mfseg.features.scale_space import get_scale_space
from mfseg.image.grids import average_by_class, choose_labels, enlarge, pool, pool_any, repeat
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import blur_known, fill_gaps
from mfseg.image.units import NothingToAnalyse
from mfseg.models.kmeans import kmeans
from mfseg.models.published import parameters as constants
from mfseg.models.published.laws import measure_law
from mfseg.models.published.whittle import Spectrum, make_spectral_grid
from mfseg.models.scribbles import numbered_by_scribbles, on_sites
from mfseg.multifractal.flat import find_flat_sites
from mfseg.multifractal.laws import Law
from mfseg.notices import Notice
from mfseg.sampling.model import Classes
from mfseg.settings import Resolved


@dataclass(frozen=True)
class _Measured:
    """The spectra of one class, with the regions they were taken on."""

    regions: list[Array]
    scales: list[Array]
    spectrum: Spectrum | None


@dataclass(frozen=True)
class LeadersParameters:
    c2: Array
    intercept: Array  # c2⁰
    measured: list[_Measured]
    evidence: Sequence[Array]
    recent_c2: Array  # a moving average, so that the order of the classes does not flicker


class LeadersModel:
    name = "leaders"
    numbered = learns_classes = fixed_evidence = False
    calibration: Callable[[Array, Array, Lattice], Array] | None = None
    pair_weights: Sequence[Array] | None = None

    def __init__(
        self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes | None
    ) -> None:
        finest, coarsest = settings.scales
        self.lattice = prepared.lattice(1 << finest)
        self.notices = [Notice("model", "The published model was asked for.", "info")]
        scribbles = on_sites(scribbles, self.lattice, settings.n_classes)
        self._settings, self._scribbles, self._classes, self._shape = settings, scribbles, classes, prepared.valid.shape
        self._valid = pool_any(prepared.valid, self.lattice.factors)
        self._flat = find_flat_sites(prepared, self.lattice)
        self._scales = np.arange(finest, coarsest + 1)
        self._log_sizes = np.log(2) * self._scales
        self.granularity = np.array(
            [constants.START_GRANULARITY_ACROSS] + [constants.START_GRANULARITY_WITHIN] * len(self._scales)
        )
        self.granularity_limit: Array | None = np.full_like(self.granularity, constants.GRANULARITY_LIMIT)

        self._lattices = [prepared.lattice(1 << scale) for scale in range(finest, coarsest + 1)]
        source = Leaders(settings.vanishing_moments, settings.integration)
        self._fields = source.compute(get_scale_space(prepared, settings.scales), self.lattice)
        self._leaders = [  # each on its own sites
            field[tuple(slice(None, None, step) for step in own.per_site(self.lattice))].copy()
            for field, own in zip(self._fields, self._lattices, strict=False)
        ]
        self._known = [~np.isnan(level) for level in self._leaders]
        if not self._known[0].any():
            raise NothingToAnalyse("The analysed area is too thin or scattered for wavelets at these scales.")
        means = [
            level[known].mean() if known.any() else 0 for level, known in zip(self._leaders, self._known, strict=True)
        ]
        self._centres = classes._arrays["centres"] if classes else np.array(means, float)
        self._squares = np.concatenate(
            [
                np.square(level - np.float32(centre)).ravel()
                for level, centre in zip(self._leaders, self._centres, strict=True)
            ]
        )
        self._ends = np.cumsum([0, *(level.size for level in self._leaders)])
        self._grids = [make_spectral_grid(lattice) for lattice in self._lattices]
        self._patch = (PATCH_STRIDE,) * self._valid.ndim
        # Every level of labels halves thick slices too, so one label may cover several leaders.
        self._covers = [
            tuple((first << up) // own for first, own in zip(self.lattice.factors, lattice.factors, strict=True))
            for up, lattice in enumerate(self._lattices)
        ]
        self._saved_evidence = self._evidence(classes._arrays["variances"]) if classes else None

    def start(self, rng: np.random.Generator) -> Array:
        valid, intercepts = pool_any(self._valid, self._patch), self._patch_intercepts
        if self._classes:
            patches = choose_labels(
                -np.abs(intercepts - self._classes._arrays["intercepts"].reshape(-1, *[1] * valid.ndim)), valid
            )
        else:
            patches = kmeans(intercepts[None], valid, self._settings.n_classes, rng)
        labels = repeat(patches, self._patch, self._valid.shape) * self._valid
        if self._scribbles is None or self._classes:
            return labels
        return numbered_by_scribbles(labels, self._scribbles, self._settings.n_classes)

    @cached_property
    def _patch_intercepts(self) -> Array:
        """The smoothed c2⁰ of patches, which hold too few leaders of any scale past the third."""
        valid = pool_any(self._valid, self._patch)
        intercepts = regress_patches(self._fields[:-1][:3], self._scales[:3].tolist())[0]
        return fill_gaps(
            blur_known(np.where(valid, intercepts, np.nan), self.lattice.sigmas(constants.START_SMOOTHING)), valid
        )

    def update(
        self, previous: LeadersParameters | None, labels: Sequence[Array], rng: np.random.Generator, refresh: bool
    ) -> LeadersParameters:
        n_classes = self._settings.n_classes
        if previous is None:
            c2, intercept = np.full(n_classes, constants.START_C2), np.full(n_classes, constants.START_INTERCEPT)
        else:
            c2, intercept = previous.c2.copy(), previous.intercept.copy()
        if previous is None or refresh:
            measured = parallel_map(
                lambda index: self._measure(labels, index + 1, previous.measured[index] if previous else None),
                range(n_classes),
            )
        else:
            measured = previous.measured
        for index, one in enumerate(measured):
            if one.spectrum is not None:  # an empty class keeps its values, so it can come back
                for _ in range(1 if previous else constants.WARM_UP_DRAWS):
                    c2[index], intercept[index] = one.spectrum.draw(c2.item(index), intercept.item(index), rng)
        evidence = self._saved_evidence or self._evidence(self._variances(c2, intercept))
        recent_c2 = c2 if previous is None else previous.recent_c2 + constants.NEWEST_SHARE * (c2 - previous.recent_c2)
        return LeadersParameters(c2, intercept, measured, evidence, recent_c2)

    def _measure(self, labels: Sequence[Array], label: int, old: _Measured | None) -> _Measured:
        regions = [
            (level == label if max(cover) == 1 else repeat(level == label, cover, known.shape)) & known
            for level, known, cover in zip(labels, self._known, self._covers, strict=True)
        ]
        scales = [
            old.scales[up]
            if old and np.array_equal(region, old.regions[up])
            else self._grids[up].spectrum(self._leaders[up], region)
            for up, region in enumerate(regions)
        ]
        return _Measured(regions, scales, Spectrum.join(scales))

    def _variances(self, c2: Array, intercept: Array) -> Array:
        """(K, J) variance of the log-leaders."""
        return np.asarray(np.maximum(intercept[:, None] + c2[:, None] * self._log_sizes, constants.MIN_VARIANCE))

    def _evidence(self, variances: Array) -> list[Array]:
        densities = np.empty(len(variances) * len(self._squares), np.float32)
        _normal_log_densities(self._squares, self._ends, variances, 1 / self._settings.smoothness, densities)
        levels, ends = [], (len(variances) * self._ends).tolist()
        for up, (leaders, cover) in enumerate(zip(self._leaders, self._covers, strict=True)):
            density = densities[ends[up] : ends[up + 1]].reshape(-1, *leaders.shape)
            levels.append(density if max(cover) == 1 else pool(density, cover) * np.float32(np.prod(cover)))
        return levels

    def rank(self, parameters: LeadersParameters) -> Array:
        return -parameters.recent_c2

    def measure_laws(self, labels: Array, c2_draws: Array) -> list[Law]:
        """Return each class's law, from the labels of the finest sites and the (draws, K) kept draws of c2."""
        leaders = self._fields[: max(len(self._scales), 2)]
        return [
            measure_law(leaders, labels == number, self._flat, draws, self._settings)
            for number, draws in enumerate(c2_draws.T, 1)
        ]

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        return enlarge(probabilities, self.lattice.factors, self._shape)

    def describe(self, labels: Array, parameters: LeadersParameters, order: Array) -> dict[str, Array]:
        intercepts = average_by_class(
            repeat(self._patch_intercepts, self._patch, labels.shape)[None], labels, len(order)
        )
        return {
            "centres": self._centres,
            "variances": self._variances(parameters.c2, parameters.intercept)[order],
            "intercepts": np.nan_to_num(intercepts[:, 0], nan=1e6),  # no patch starts in an empty class
        }


@kernel
def _normal_log_densities(squares: Array, ends: Array, variances: Array, weight: float, out: Array) -> None:
    """Weighted ln N(0, variance), by level and then by class; 0, which favours none, where the leader is unknown."""
    done = 0
    for level in range(len(ends) - 1):
        own = squares[ends[level] : ends[level + 1]]
        for variance in variances[:, level]:
            slope, offset = np.float32(-0.5 * weight / variance), np.float32(-0.5 * weight * np.log(variance))
            line, done = out[done:], done + len(own)
            for site in range(len(own)):
                line[site] = np.float32(0) if np.isnan(own[site]) else offset + slope * own[site]
