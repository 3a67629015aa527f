"""The models whose classes are patches of like colour, level or roughness.

Each class is a round Gaussian over pooled features, and all share one variance. A class that was merged from two
keeps a Gaussian for each, so every Gaussian has an *owner*: the index of its class, from 0.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.edges import find_borders
from mfseg.image.grids import choose_labels, count_overlaps
from mfseg.models.builder import read_array, read_site_size
from mfseg.models.edge_model import FINE_WEIGHT, EdgeModel
from mfseg.models.scribbles import compute_memberships, pool_scribbles, renumber_by_scribbles
from mfseg.models.site_model import FITTED_BEFOREHAND, Appearance, SiteParameters
from mfseg.models.unsupervised import parameters
from mfseg.models.unsupervised.candidates import Candidate
from mfseg.models.unsupervised.gaussians import compute_scatter, sum_moments
from mfseg.models.unsupervised.patch_features import RECIPES, PatchFeatures, count_feature_planes, get_patch_features
from mfseg.sampling.model import Classes
from mfseg.settings import Resolved, name_and_merge

_FEWEST_OBSERVATIONS = 10  # that a Gaussian's mean is taken to rest on, however few sites it has


@dataclass(frozen=True)
class _PatchAppearance(Appearance):
    means: Array  # (G, F), one row for each Gaussian
    variance: float
    odds: Array  # (K, *sites)


class PatchModel(EdgeModel):
    """The features and the way to pixels. Subclasses say where the Gaussians come from.

    Parameters
    ----------
    space, settings
    features : PatchFeatures
    weights : array
        The factor on each of the features.
    pooling : float
        The σ, in sites, over which they are pooled.
    owners : (G,) array
    """

    name = "patches"

    def __init__(
        self,
        space: ScaleSpace,
        settings: Resolved,
        features: PatchFeatures,
        weights: Array,
        pooling: float,
        owners: Array,
    ) -> None:
        super().__init__(space, settings, features.edges)
        self._weights = weights
        self._pooling = pooling
        self._owners = owners
        self._reference = features.reference
        self._planes = features.combine(weights, pooling)

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        odds = evidence / np.float32(FINE_WEIGHT)  # the finest level holds only this share of the evidence
        return self._compute_pixel_probabilities(np.float32(parameters.PATCH_GAIN) * (odds + probabilities))

    def describe(self, labels: Array, parameters: SiteParameters, order: Array) -> dict[str, Array]:
        appearance = parameters.appearance
        assert isinstance(appearance, _PatchAppearance)
        return {
            "site_size": np.array(self.lattice.size, float),
            "pooling": np.array(self._pooling, float),
            "variance": np.array(appearance.variance, float),
            "weights": self._weights,
            "reference": self._reference,
            "means": appearance.means,
            "owners": np.argsort(order)[self._owners],
        }

    def _make_appearance(self, means: Array, variance: float) -> _PatchAppearance:
        """Return the appearance whose log-odds are −‖x − μ‖² / 2σ², at most MOST_ODDS below the best class's.

        The term in ‖x‖² is the same for every Gaussian, and is left out.
        """
        gains = (means / variance).astype(np.float32)
        offsets = (np.square(means).sum(axis=1) / (2 * variance)).astype(np.float32)
        scores = (np.einsum("kf,f...->k...", gains, self._planes).T - offsets).T
        scores -= scores.max(axis=0)

        class_odds = []
        rank = []
        for index in range(self._settings.n_classes):
            is_owned = self._owners == index
            class_odds.append(scores[is_owned].max(axis=0, initial=-parameters.MOST_ODDS))
            rank.append(means[is_owned, 0].min(initial=np.inf))
        odds = np.stack(class_odds) * self._valid
        return _PatchAppearance(self._spread_over_levels(odds), 1.0, np.array(rank), means, variance, odds)


class LearningPatchModel(PatchModel):
    """A patch model that starts from a candidate, and learns its Gaussians from the image while it is sampled."""

    learns_classes = True

    def __init__(self, space: ScaleSpace, settings: Resolved, candidate: Candidate, scribbles: Array | None) -> None:
        features = get_patch_features(space)
        recipe_name, _ = name_and_merge(candidate.name)
        recipe = RECIPES[recipe_name]
        pooling = recipe.pooling
        if _measure_thickness(candidate.labels) <= parameters.THIN_REGIONS:
            pooling = min(pooling, 2 * parameters.NARROW_POOLING)

        # The Gaussians of a merged candidate stay on the parts that it was merged from. Scribbles overrule those.
        self._parts = candidate.parts if scribbles is None else None
        if self._parts is None:
            owners = np.arange(settings.n_classes)
        else:
            owners = count_overlaps(self._parts, candidate.labels, candidate.n_classes + 1).argmax(axis=1)

        weights = features.compute_weights(recipe)
        super().__init__(space, settings, features, weights, pooling * settings.smoothness, owners)
        self._candidate = candidate
        self._scribbles = pool_scribbles(scribbles, self.lattice, settings.n_classes)

    def start(self, rng: np.random.Generator) -> Array:
        if self._scribbles is None:
            return self._candidate.labels
        return renumber_by_scribbles(self._candidate.labels, self._scribbles, self._candidate.n_classes)

    def _draw_appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        """Draw each mean from N(μ, σ² / n), where n counts its independent observations. σ² is measured only once."""
        if self._parts is not None:
            labels = self._parts
        moments = sum_moments(self._planes, compute_memberships(labels, self._scribbles, len(self._owners)))
        counts = moments[:, 0, 0]
        means = moments[:, 0, 1:] / np.maximum(counts, 1e-9)[:, None]
        if isinstance(previous, _PatchAppearance):
            is_empty = counts == 0
            means[is_empty] = previous.means[is_empty]
            variance = previous.variance
        else:
            variance = _measure_variance(moments, means)

        n_observations = np.maximum(counts / self._pooling, _FEWEST_OBSERVATIONS)
        noise = rng.standard_normal(means.shape) * np.sqrt(variance / n_observations)[:, None]
        return self._make_appearance(means + noise, variance)


class FixedPatchModel(PatchModel):
    """A patch model whose Gaussians were fitted to another image, and stay as they are."""

    def __init__(self, space: ScaleSpace, settings: Resolved, classes: Classes) -> None:
        arrays = classes._arrays
        features = PatchFeatures(space, int(arrays["site_size"]), arrays["reference"])
        owners = _get_saved_owners(classes).astype(int)
        super().__init__(space, settings, features, arrays["weights"], float(arrays["pooling"]), owners)
        self.notices = [FITTED_BEFOREHAND]
        self._fixed_appearance = self._make_appearance(arrays["means"], float(arrays["variance"]))

    def start(self, rng: np.random.Generator) -> Array:
        return choose_labels(self._fixed_appearance.odds, self._valid)

    def _draw_appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        return self._fixed_appearance


def _measure_thickness(labels: Array) -> float:
    """Return about how many sites the regions are across, from their area over the length of their borders."""
    border_length = np.count_nonzero(find_borders(labels))
    return float(np.count_nonzero(labels) / (border_length + 1) * labels.ndim)


def _measure_variance(moments: Array, means: Array) -> float:
    """Return the variance within the Gaussians along the lines between their means, since only that bears on a label.

    `moments` are those of `sum_moments`, and `means` are the (G, F) means.
    """
    counts = moments[:, 0, 0]
    overall_mean = counts @ means / counts.sum()
    directions = (means - overall_mean) * np.sqrt(counts)[:, None]
    scatter = compute_scatter(moments).sum(axis=0)
    within = np.einsum("kf,fg,kg->", directions, scatter, directions) / counts.sum()
    return float(max(within, 0) / (np.square(directions).sum() + 1e-12) + 1e-4)


def _get_saved_owners(classes: Classes) -> Array:
    """Return the class of each saved Gaussian. Files of earlier releases list none, and have one for each class."""
    return classes._arrays.get("owners", np.arange(classes.n_classes))


def check_patch_classes(classes: Classes) -> None:
    """Raise `ValueError` unless patch classes from a file have whole arrays."""
    arrays = classes._arrays
    n_scales = classes.scales[1] - classes.scales[0] + 1
    plane_counts = list(count_feature_planes(classes._units, n_scales).values())
    read_site_size(arrays, classes.scales)
    pooling = read_array(arrays, "pooling", ())
    variance = read_array(arrays, "variance", ())
    weights = read_array(arrays, "weights", (len(plane_counts),))
    edge_scale, _ = read_array(arrays, "reference", (2,))

    owners = _get_saved_owners(classes)
    has_usual_shape = owners.shape in ((classes.n_classes,), (classes.n_classes + 1,))
    if not has_usual_shape or not np.isin(owners, range(classes.n_classes)).all():
        raise ValueError("owners should give a class for each row of means")
    n_planes = int(np.dot(plane_counts, weights != 0))
    read_array(arrays, "means", (len(owners), n_planes))
    if not (weights.any() and 0 < pooling < 1e4 and variance >= 1e-6 and edge_scale >= 1e-12):
        raise ValueError("weights, pooling, variance or reference are out of range")
