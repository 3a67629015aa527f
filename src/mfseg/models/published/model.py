"""The published model, in which classes differ in the variance of their log-leaders.

At scale j, a log-leader less the mean of its whole scale is N(0, c2⁰ + c2·j·ln 2), with the c2⁰ and c2 of its class.
Those two are drawn from the Whittle likelihood of the class's region. See León-López, Halimi, Tourneret and Wendt,
"Bayesian multifractal image segmentation", IEEE Trans. Image Processing 34, 2025.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.features.leaders import PATCH_STRIDE, Leaders, regress_patches
from mfseg.features.scale_space import get_scale_space
from mfseg.image.grids import average_by_class, choose_labels, enlarge, pool, pool_any, repeat
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import fill_gaps
from mfseg.image.units import NothingToAnalyse
from mfseg.models.kmeans import kmeans
from mfseg.models.published import parameters as constants
from mfseg.models.published.laws import measure_law
from mfseg.models.published.whittle import SpectralGrid, Spectrum
from mfseg.models.scribbles import pool_scribbles, renumber_by_scribbles
from mfseg.multifractal.flat import find_flat_sites
from mfseg.multifractal.laws import Law
from mfseg.notices import Notice
from mfseg.sampling.model import Classes
from mfseg.settings import Resolved


class _Scale:
    """The log-leaders of one scale, on their own sites.

    `field` holds them on the `finest` sites. They are centred on `centre` or, given None, on their own mean.
    """

    def __init__(self, field: Array, finest: Lattice, scale: int, centre: float | None) -> None:
        lattice = finest.at(2**scale)
        self.leaders = field[tuple(slice(None, None, step) for step in lattice.per_site(finest))].copy()
        self.known = ~np.isnan(self.leaders)
        if centre is None:
            centre = float(self.leaders[self.known].mean()) if self.known.any() else 0.0
        self.centre = centre
        self.grid = SpectralGrid(lattice.shape, scale, lattice.steps)
        # Every level of labels halves thick slices too, so one label may cover several leaders.
        label_factors = np.multiply(finest.factors, lattice.size // finest.size)
        self._cover = tuple((label_factors // lattice.factors).tolist())
        squares = np.square(self.leaders - np.float32(centre))
        self._statistics = np.stack([np.nan_to_num(squares), self.known], dtype=np.float32)
        if max(self._cover) > 1:
            self._statistics = pool(self._statistics, self._cover) * np.float32(np.prod(self._cover))

    def find_region(self, labels: Array, label: int) -> Array:
        """Return where one class has known leaders, given this scale's level of labels."""
        inside = labels == label
        if max(self._cover) > 1:
            inside = repeat(inside, self._cover, self.known.shape)
        return np.asarray(inside & self.known)

    def compute_evidence(self, variances: Array, weight: float) -> Array:
        """Return the (K, *sites) log-likelihoods of (K,) variances v: −½ (ℓ² / v + ln v), times `weight`.

        An unknown leader ℓ gives 0, which favours no class.
        """
        factors = np.float32(-0.5 * weight) * np.array([1 / variances, np.log(variances)], np.float32)
        return np.asarray(np.einsum("sk,s...->k...", factors, self._statistics))


@dataclass(frozen=True)
class _ClassSpectra:
    """The spectra of one class at each scale, the regions that they were measured on, and all of them joined."""

    regions: list[Array]
    by_scale: list[Array]
    joined: Spectrum | None


@dataclass(frozen=True)
class LeadersParameters:
    """One draw of the parameters of K classes."""

    c2: Array
    intercept: Array  # c2⁰
    spectra: list[_ClassSpectra]
    evidence: Sequence[Array]
    recent_c2: Array  # a moving average, so that the order of the classes does not flicker


class LeadersModel:
    """The published model of one image. Its methods are those of `sampling.model.Model`."""

    name = "leaders"
    numbered = False
    learns_classes = False
    fixed_evidence = False
    calibration: Callable[[Array, Array, Lattice], Array] | None = None
    pair_weights: Sequence[Array] | None = None

    def __init__(
        self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes | None
    ) -> None:
        finest, coarsest = settings.scales
        self._scale_numbers = list(range(finest, coarsest + 1))
        self.lattice = prepared.lattice(2**finest)
        self.notices = [Notice("model", "The published model was asked for.", "info")]
        within_levels = [constants.START_GRANULARITY_WITHIN] * len(self._scale_numbers)
        self.granularity = np.array([constants.START_GRANULARITY_ACROSS, *within_levels])
        self.granularity_limit: Array | None = np.full_like(self.granularity, constants.GRANULARITY_LIMIT)

        self._settings = settings
        self._scribbles = pool_scribbles(scribbles, self.lattice, settings.n_classes)
        self._classes = classes
        self._valid = pool_any(prepared.valid, self.lattice.factors)
        self._flat = find_flat_sites(prepared, self.lattice)
        self._patch_factors = (PATCH_STRIDE,) * self._valid.ndim

        source = Leaders(settings.vanishing_moments, settings.integration)
        self._fields = source.compute(get_scale_space(prepared, settings.scales), self.lattice)
        self._scales = []
        for index, number in enumerate(self._scale_numbers):
            centre = None if classes is None else classes._arrays["centres"][index]
            self._scales.append(_Scale(self._fields[index], self.lattice, number, centre))
        if not self._scales[0].known.any():
            raise NothingToAnalyse(
                "The analysed area is too thin or scattered for wavelets at these scales. "
                "Widen the mask, or use a finer first scale or fewer vanishing moments."
            )

        self._saved_evidence = None
        if classes is not None:
            self._saved_evidence = self._compute_evidence(classes._arrays["variances"])

    def start(self, rng: np.random.Generator) -> Array:
        """Return the labels to start from, which divide the patches by their c2⁰."""
        valid = pool_any(self._valid, self._patch_factors)
        n_classes = self._settings.n_classes
        if self._classes is None:
            patch_labels = kmeans(self._patch_intercepts[None], valid, n_classes, rng)
        else:
            differences = np.subtract.outer(self._classes._arrays["intercepts"], self._patch_intercepts)
            patch_labels = choose_labels(-np.abs(differences), valid)
        labels = repeat(patch_labels, self._patch_factors, self._valid.shape) * self._valid
        if self._scribbles is None or self._classes is not None:
            return labels
        return renumber_by_scribbles(labels, self._scribbles, n_classes)

    @cached_property
    def _patch_intercepts(self) -> Array:
        """The smoothed c2⁰ of each patch. A patch holds too few leaders of any scale past the third."""
        numbers = self._scale_numbers[:3]
        intercepts, _ = regress_patches(self._fields[: len(numbers)], numbers)
        valid = pool_any(self._valid, self._patch_factors)
        smooth = self.lattice.smooth(np.where(valid, intercepts, np.nan), constants.START_SMOOTHING)
        return fill_gaps(smooth, valid)

    def update(
        self, previous: LeadersParameters | None, labels: Sequence[Array], rng: np.random.Generator, refresh: bool
    ) -> LeadersParameters:
        """Draw each class's c2 and c2⁰, given the labels of every level."""
        n_classes = self._settings.n_classes
        if previous is None:
            c2 = np.full(n_classes, constants.START_C2)
            intercept = np.full(n_classes, constants.START_INTERCEPT)
            n_draws = constants.WARM_UP_DRAWS
        else:
            c2 = previous.c2.copy()
            intercept = previous.intercept.copy()
            n_draws = 1

        if previous is None or refresh:
            spectra = parallel_map(lambda index: self._measure_spectra(labels, index, previous), range(n_classes))
        else:
            spectra = previous.spectra
        for index, own in enumerate(spectra):
            if own.joined is None:  # an empty class keeps its values, so that it can come back
                continue
            for _ in range(n_draws):
                c2[index], intercept[index] = own.joined.draw(c2.item(index), intercept.item(index), rng)

        recent_c2 = c2
        if previous is not None:
            recent_c2 = previous.recent_c2 + constants.NEWEST_SHARE * (c2 - previous.recent_c2)
        evidence = self._saved_evidence or self._compute_evidence(self._compute_variances(c2, intercept))
        return LeadersParameters(c2, intercept, spectra, evidence, recent_c2)

    def _measure_spectra(
        self, labels: Sequence[Array], index: int, previous: LeadersParameters | None
    ) -> _ClassSpectra:
        """Return the spectra of the class with this index. A scale at which its region is unchanged keeps its own."""
        regions = []
        by_scale = []
        for level, scale in enumerate(self._scales):
            region = scale.find_region(labels[level], index + 1)
            regions.append(region)
            if previous is not None and np.array_equal(region, previous.spectra[index].regions[level]):
                by_scale.append(previous.spectra[index].by_scale[level])
            else:
                by_scale.append(scale.grid.measure(scale.leaders, region))
        return _ClassSpectra(regions, by_scale, Spectrum.join(by_scale))

    def _compute_variances(self, c2: Array, intercept: Array) -> Array:
        """Return the (K, J) variances of the log-leaders."""
        log_sizes = np.log(2) * np.array(self._scale_numbers)
        return np.asarray(np.maximum(intercept[:, None] + c2[:, None] * log_sizes, constants.MIN_VARIANCE))

    def _compute_evidence(self, variances: Array) -> list[Array]:
        weight = 1 / self._settings.smoothness
        return [scale.compute_evidence(own, weight) for scale, own in zip(self._scales, variances.T, strict=True)]

    def rank(self, parameters: LeadersParameters) -> Array:
        """Order the classes from the least multifractal to the most."""
        return -parameters.recent_c2

    def measure_laws(self, labels: Array, c2_draws: Array) -> list[Law]:
        """Return each class's law, from the labels of the finest sites and the (draws, K) kept draws of c2."""
        leaders = self._fields[: max(len(self._scales), 2)]
        return [
            measure_law(leaders, labels == number, self._flat, draws, self._settings)
            for number, draws in enumerate(c2_draws.T, 1)
        ]

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        """Interpolate the probabilities of the finest sites."""
        return enlarge(probabilities, self.lattice.factors, self.lattice.pixels)

    def describe(self, labels: Array, parameters: LeadersParameters, order: Array) -> dict[str, Array]:
        """Return the arrays that saved classes hold."""
        site_intercepts = repeat(self._patch_intercepts, self._patch_factors, labels.shape)
        intercepts = average_by_class(site_intercepts[None], labels, len(order))[:, 0]
        return {
            "centres": np.array([scale.centre for scale in self._scales]),
            "variances": self._compute_variances(parameters.c2, parameters.intercept)[order],
            "intercepts": np.nan_to_num(intercepts, nan=1e6),  # so that no patch starts in an empty class
        }
