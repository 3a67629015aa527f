"""The models that have one Student density for each class, over a set of features."""

from __future__ import annotations

from functools import reduce

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import run_on_rows
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.derivatives import N_DIRECTIONS, count_directions
from mfseg.image.edges import weigh_axes
from mfseg.image.grids import enlarge, one_hot, pool, pool_any, pool_valid, shrink_shape, softmax, sum_planes
from mfseg.image.smoothing import blur
from mfseg.models.builder import read_array
from mfseg.models.scribbles import compute_memberships, pool_scribbles
from mfseg.models.site_model import FITTED_BEFOREHAND, Appearance, SiteModel, SiteParameters
from mfseg.models.unsupervised import parameters
from mfseg.models.unsupervised.borders import refine_borders
from mfseg.models.unsupervised.candidates import Candidate
from mfseg.models.unsupervised.gaussians import Gaussians, fit_gaussians, measure_correlation_area
from mfseg.models.unsupervised.start import StartSearch, choose_block_size, label_sites_by_beliefs, relax_beliefs
from mfseg.models.unsupervised.student_features import FEATURE_SETS, get_damping, get_student_features
from mfseg.sampling.model import Classes
from mfseg.sampling.potts import frame_weights
from mfseg.settings import Resolved

_FEWEST_OBSERVATIONS = 10  # that a class's mean is taken to rest on, however small the class is
# The start of saved classes is a mean-field relaxation with these constants.
_FIXED_START_GAIN = 4  # the factor on the evidence of a block
_FIXED_START_BLUR = 1.5  # the σ, in blocks, of the blur that gives the first beliefs
_FIXED_START_ROUNDS = 12


class StudentModel(SiteModel):
    """The features, the prior and the way to pixels. Subclasses say where the classes come from.

    Parameters
    ----------
    space, settings
    name : str
        The name of the feature set, which is also the model's.
    scribbles : array or None
        On pixels.
    saved_damping : array, optional
        The correction of the features of c2 that saved classes were fitted with.
    """

    def __init__(
        self,
        space: ScaleSpace,
        settings: Resolved,
        name: str,
        scribbles: Array | None,
        saved_damping: Array | None = None,
    ) -> None:
        super().__init__(space, settings)
        self.name = name
        self._feature_set = FEATURE_SETS[name]
        self._features = get_student_features(space, name, saved_damping)
        self._saved_damping = saved_damping
        self._scribbles = pool_scribbles(scribbles, self.lattice, settings.n_classes)

        if space.valid.ndim == 2:
            self.granularity = self._list_betas(*parameters.BETA)
            self.granularity_limit = self._list_betas(*parameters.BETA_LIMIT)
        else:
            # Estimating β runs away in a volume: faint evidence frays the labels, and frayed labels lower β.
            self.granularity = self._list_betas(*parameters.VOLUME_BETA)
            if len(set(self.lattice.steps)) > 1:
                axis_weights = weigh_axes(self.lattice)
                shapes = self._list_level_shapes()
                self.pair_weights = [frame_weights(axis_weights * np.ones(shape, np.float32)) for shape in shapes]

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        """Return a mixture of the blurred label frequencies, and of the softmax of the blurred evidence.

        A chain stays near its start, and so is too sure of whole regions. The evidence alone is not.
        """
        prepared = self._space.prepared
        is_plane = prepared.valid.ndim == 2
        narrowing = 1 if is_plane else 0.5  # a blur wears away a ball twice as fast as a disc
        frequencies = blur(probabilities, self.lattice.sigmas(narrowing * parameters.FREQUENCY_BLUR))
        local_evidence = blur(evidence, self.lattice.sigmas(narrowing * parameters.LOCAL_BLUR))
        local_probabilities = softmax(np.float32(parameters.LOCAL_GAIN) * local_evidence)
        local_part = np.float32(parameters.LOCAL_SHARE) * local_probabilities
        chain_share = np.float32(1 - parameters.LOCAL_SHARE)
        if self._feature_set.measures_c2 or not is_plane:
            return enlarge(chain_share * frequencies + local_part, self.lattice.factors, prepared.valid.shape)

        pixels = refine_borders(frequencies, prepared, self._space.valid, self.lattice.size)
        for class_pixels, class_part in zip(pixels, local_part, strict=True):  # in turn, since memory is at its peak
            class_pixels *= chain_share
            class_pixels += enlarge(class_part, self.lattice.factors, class_pixels.shape)
        return pixels

    def describe(self, labels: Array, parameters: SiteParameters, order: Array) -> dict[str, Array]:
        fitted = fit_gaussians(self._features, one_hot(labels, len(order)), self._feature_set.sharing)
        arrays = {
            "means": fitted.means,
            "covariances": fitted.covariances,
            "weight": np.array(parameters.appearance.weight),
        }
        if self._saved_damping is not None:
            arrays["damping"] = self._saved_damping
        elif self._feature_set.measures_c2:
            arrays["damping"] = get_damping(self._space)
        return arrays

    def _list_betas(self, across_scales: float, within_scale: float) -> Array:
        """Return a granularity: β across scales, and then β within each level."""
        return np.array([across_scales] + [within_scale] * len(self._space.scales))

    def _list_level_shapes(self) -> list[tuple[int, ...]]:
        """Return the shape of each level of the label pyramid, the finest first."""
        valid = self._space.valid
        return [shrink_shape(valid.shape, (2**level,) * valid.ndim) for level in range(len(self._space.scales))]

    def _measure_weight(self, fitted: Gaussians, labels: Array) -> float:
        """Return the factor on the log-likelihood, which allows for the pixels that neighbouring sites share."""
        weight = parameters.LIKELIHOOD_WEIGHT
        if self._feature_set.measures_c2 and labels.ndim == 3:
            weight *= parameters.VOLUME_GAIN
        return weight / measure_correlation_area(self._features, fitted, labels)

    def _rank_classes(self, fitted: Gaussians) -> Array:
        """Return what the classes are numbered by: the mean of their features, or of those of the finest contrast."""
        means = fitted.means
        if self._feature_set.starts_with_directions:
            means = means[:, :N_DIRECTIONS]
        return np.asarray(means.mean(axis=1))

    def _share_among_levels(self, evidence: Array, weight: float) -> list[Array]:
        """Share the (K, *sites) evidence, times `weight`, among the levels, so that it counts once in all."""
        valid = self._space.valid
        is_masked = not valid.all()
        shapes = self._list_level_shapes()
        n_levels = len(shapes)
        gains = _compute_level_gains(n_levels, valid.ndim) * np.float32(weight / self._settings.smoothness)
        levels = [np.empty((len(evidence), *shape), np.float32) for shape in shapes]

        def fill_rows(first: int, end: int) -> None:
            """Fill all levels under these rows of the coarsest one."""
            rows = [slice(first * 2**finer, end * 2**finer) for finer in reversed(range(n_levels))]
            part = evidence[:, rows[0]]
            part = part - reduce(np.maximum, part)  # this is quicker than `max` over a short axis
            if is_masked:
                part *= valid[rows[0]]
            for level in range(n_levels):
                if level > 0:
                    part = pool(part, (2,) * valid.ndim)
                np.multiply(part, gains[level], out=levels[level][:, rows[level]])

        n_coarsest_rows = shapes[-1][0]
        run_on_rows(fill_rows, (n_coarsest_rows, valid.size // n_coarsest_rows))
        return levels


def _compute_level_gains(n_levels: int, ndim: int) -> Array:
    """Return the factor on the mean evidence of a site at each level: the level's share, times its number of sites."""
    if n_levels == 1:
        return np.ones(1, np.float32)
    gains = [1 - parameters.COARSE_SHARE]
    for level in range(1, n_levels):
        gains.append(parameters.COARSE_SHARE / (n_levels - 1) * 2 ** (ndim * level))
    return np.array(gains, np.float32)


class MixtureModel(StudentModel):
    """A Student model whose classes are learnt from the image while it is sampled.

    It starts from the `candidate`, or searches afresh if that is None.
    """

    learns_classes = True

    def __init__(
        self, space: ScaleSpace, settings: Resolved, name: str, scribbles: Array | None, candidate: Candidate | None
    ) -> None:
        super().__init__(space, settings, name, scribbles)
        self._candidate = candidate

    def start(self, rng: np.random.Generator) -> Array:
        block_size = choose_block_size(self._space, self.name)
        search = StartSearch(self._space, self.name, self._settings, self._scribbles, block_size)
        if self._candidate is None:
            beliefs = search.find_best(rng)
        else:
            beliefs = search.polish(self._candidate.resample(search.lattice, search.valid))
        return label_sites_by_beliefs(beliefs, self._space.valid, search.lattice.per_site(self.lattice))

    def _draw_appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        """Fit the classes, and draw each mean from N(μ, Σ / n), where n counts its independent observations."""
        memberships = compute_memberships(labels, self._scribbles, self._settings.n_classes)
        fitted = fit_gaussians(self._features, memberships, self._feature_set.sharing)
        weight = self._measure_weight(fitted, labels) if previous is None else previous.weight

        n_observations = np.maximum(weight * sum_planes(memberships), _FEWEST_OBSERVATIONS)
        roots = np.linalg.cholesky(fitted.covariances)
        noise = np.einsum("kij,kj->ki", roots, rng.standard_normal(fitted.means.shape))
        drawn = Gaussians(fitted.means + noise / np.sqrt(n_observations)[:, None], fitted.covariances)
        evidence = self._share_among_levels(drawn.compute_log_densities(self._features), weight)
        return Appearance(evidence, weight, self._rank_classes(fitted))


class FixedStudentModel(StudentModel):
    """A Student model whose classes were fitted to another image, and stay as they are."""

    def __init__(self, space: ScaleSpace, settings: Resolved, scribbles: Array | None, classes: Classes) -> None:
        arrays = classes._arrays
        super().__init__(space, settings, classes.model, scribbles, arrays.get("damping"))
        self.notices = [FITTED_BEFOREHAND]
        saved = Gaussians(arrays["means"], arrays["covariances"])
        self._evidence = saved.compute_log_densities(self._features) * np.float32(arrays["weight"])

    def start(self, rng: np.random.Generator) -> Array:
        valid = self._space.valid
        blocks = self.lattice.at(self._feature_set.block_size * self.lattice.size)
        factors = blocks.per_site(self.lattice)
        evidence = pool_valid(self._evidence - self._evidence.max(axis=0), valid, factors)
        evidence = evidence * np.float32(_FIXED_START_GAIN / self._settings.smoothness)
        first_beliefs = softmax(_FIXED_START_GAIN * blur(evidence, blocks.sigmas(_FIXED_START_BLUR)))
        beliefs = relax_beliefs(evidence, first_beliefs, pool_any(valid, factors), _FIXED_START_ROUNDS)
        return label_sites_by_beliefs(beliefs, valid, factors)

    def _draw_appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        if previous is not None:
            return previous
        # The evidence has the saved weight in it already. This fit only describes the classes in this image.
        memberships = compute_memberships(labels, self._scribbles, len(self._evidence))
        fitted = fit_gaussians(self._features, memberships, self._feature_set.sharing)
        evidence = self._share_among_levels(self._evidence, 1.0)
        return Appearance(evidence, self._measure_weight(fitted, labels), self._rank_classes(fitted))


def check_student_classes(classes: Classes) -> None:
    """Raise `ValueError` unless Student classes from a file have whole arrays, and positive definite covariances."""
    n_scales = classes.scales[1] - classes.scales[0] + 1
    source_sizes = {
        "multifractality": n_scales,
        "roughness": n_scales,
        "orientation": n_scales * count_directions(classes._units.ndim),
        "brightness": len(classes._units.bands),
    }
    n_features = sum(source_sizes[name] for name in classes.model.split("+"))
    arrays = classes._arrays
    covariances = read_array(arrays, "covariances", (classes.n_classes, n_features, n_features))
    read_array(arrays, "means", (classes.n_classes, n_features))
    read_array(arrays, "weight", ())
    if FEATURE_SETS[classes.model].measures_c2:
        read_array(arrays, "damping", (n_scales + 1,))
    np.linalg.cholesky(covariances)  # its error is a ValueError
