"""Classes that are patches of like colour, level or roughness: a round Gaussian or two each, over pooled features."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace, get_site_size
from mfseg.image.edges import find_borders
from mfseg.image.grids import choose_labels, count_overlaps
from mfseg.models.edge_model import EdgeModel
from mfseg.models.scribbles import memberships, numbered_by_scribbles, on_sites
from mfseg.models.site_model import FITTED_BEFOREHAND, Appearance, SiteParameters
from mfseg.models.unsupervised import parameters as p
from mfseg.models.unsupervised.candidates import Candidate, patch_features
from mfseg.models.unsupervised.gaussians import scatter, weighted_moments
from mfseg.models.unsupervised.patch_features import PatchFeatures, feature_sizes
from mfseg.models.unsupervised.recipes import RECIPES, feature_weights, weighted_planes
from mfseg.sampling.model import Classes, checked_arrays
from mfseg.settings import Resolved, name_and_merge


@dataclass(frozen=True)
class _Centres(Appearance):
    means: Array
    variance: float
    odds: Array


class PatchModel(EdgeModel):
    name = "patches"

    def __init__(
        self, space: ScaleSpace, settings: Resolved, source: Candidate | Classes, scribbles: Array | None
    ) -> None:
        self._source, self.learns_classes = source, isinstance(source, Candidate)
        if isinstance(source, Classes):
            saved = source._arrays
            patches = PatchFeatures(space, int(saved["site_size"]), saved["reference"])
            self._weights, self._pooling = saved["weights"], float(saved["pooling"])
        else:
            patches, recipe = patch_features(space), RECIPES[name_and_merge(source.name)[0]]
            thickness = np.count_nonzero(source.labels) / (np.count_nonzero(find_borders(source.labels)) + 1)
            pooling = recipe.pooling if thickness * source.labels.ndim > p.THIN else min(recipe.pooling, 2 * p.NARROW)
            self._weights, self._pooling = feature_weights(patches, recipe), pooling * settings.smoothness
        self._parts, self._owners = None, np.arange(settings.n_classes)  # the class of each Gaussian
        if isinstance(source, Classes):
            self._owners = source._arrays.get("owners", self._owners).astype(int)
        elif source.parts is not None and scribbles is None:
            self._parts = source.parts
            self._owners = count_overlaps(source.parts, source.labels, source.n_classes + 1).argmax(axis=1)
        super().__init__(space, settings, patches.edges)
        self._scribbles = on_sites(scribbles, self.lattice, settings.n_classes)
        self.notices = [FITTED_BEFOREHAND]
        self._reference, self._planes = patches.reference, weighted_planes(patches, self._weights, self._pooling)

    def start(self, rng: np.random.Generator) -> Array:
        source = self._source
        if isinstance(source, Classes):
            return choose_labels(
                self._centres(source._arrays["means"], float(source._arrays["variance"])).odds, self._valid
            )
        return (
            source.labels
            if self._scribbles is None
            else numbered_by_scribbles(source.labels, self._scribbles, source.n_classes)
        )

    def _appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        if isinstance(source := self._source, Classes):
            return previous or self._centres(source._arrays["means"], float(source._arrays["variance"]))
        members = memberships(labels if self._parts is None else self._parts, self._scribbles, len(self._owners))
        moments = weighted_moments(self._planes, members)
        counts = moments[:, 0, 0]
        means = moments[:, 0, 1:] / np.maximum(counts, 1e-9)[:, None]
        if isinstance(previous, _Centres):
            means[counts == 0], variance = previous.means[counts == 0], previous.variance
        else:  # only the spread along the lines between classes bears on a label
            apart = (means - counts @ means / counts.sum()) * np.sqrt(counts)[:, None]
            within = np.einsum("kf,fg,kg->", apart, scatter(moments).sum(axis=0), apart) / counts.sum()
            variance = float(max(within, 0) / (np.square(apart).sum() + 1e-12) + 1e-4)
        independent = np.maximum(counts / self._pooling, 10)
        return self._centres(
            means + rng.standard_normal(means.shape) * np.sqrt(variance / independent)[:, None], variance
        )

    def _centres(self, means: Array, variance: float) -> _Centres:
        odds = np.einsum("kf,f...->k...", (means / variance).astype(np.float32), self._planes)
        odds = (odds.T - (np.square(means).sum(axis=1) / (2 * variance)).astype(np.float32)).T
        odds -= odds.max(axis=0)
        classes = [self._owners == index for index in range(self._settings.n_classes)]
        odds = np.stack([odds[own].max(axis=0, initial=-p.MOST_ODDS) for own in classes]) * self._valid
        rank = np.array([means[own, 0].min(initial=np.inf) for own in classes])
        return _Centres(self._spread(odds), 1.0, rank, means, variance, odds)

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        return self._sharpened(np.float32(p.PATCH_GAIN) * (2 * evidence + probabilities))

    def describe(self, labels: Array, parameters: SiteParameters, order: Array) -> dict[str, Array]:
        centres = parameters.appearance
        assert isinstance(centres, _Centres)
        numbers = {"site_size": self.lattice.size, "pooling": self._pooling, "variance": centres.variance}
        arrays = {"weights": self._weights, "reference": self._reference, "means": centres.means}
        arrays["owners"] = np.argsort(order)[self._owners]
        return {**{name: np.array(value, float) for name, value in numbers.items()}, **arrays}


def check_patch_classes(classes: Classes) -> None:
    arrays: Mapping[str, Array] = classes._arrays
    sizes = list(feature_sizes(classes._units, classes.scales[1] - classes.scales[0] + 1).values())
    shapes = {"site_size": (), "pooling": (), "variance": (), "weights": (len(sizes),), "reference": (2,)}
    size, pooling, variance, weights, reference = checked_arrays(arrays, shapes)
    owners = arrays.get("owners", np.arange(classes.n_classes))
    if (
        owners.ndim != 1
        or len(owners) - classes.n_classes not in (0, 1)
        or not np.isin(owners, range(classes.n_classes)).all()
    ):
        raise ValueError("owners should give a class for each row of means")
    checked_arrays(arrays, {"means": (len(owners), int(np.dot(sizes, weights != 0)))})
    if size not in (get_site_size(classes.scales), get_site_size(classes.scales) // 2):
        raise ValueError("site_size does not suit the scales")
    if not (weights.any() and 0 < pooling < 1e4 and variance >= 1e-6 and reference[0] >= 1e-12):
        raise ValueError("weights, pooling, variance or reference are out of range")
