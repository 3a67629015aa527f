"""The model whose classes are ranges of grey level, decided at each pixel."""

from __future__ import annotations

from dataclasses import asdict, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import choose_labels, count_overlaps, enlarge, pool_valid, softmax
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import blur
from mfseg.models.edge_model import BETA
from mfseg.models.site_model import FITTED_BEFOREHAND, Appearance, SiteModel, SiteParameters
from mfseg.models.unsupervised import parameters as p
from mfseg.models.unsupervised.thresholds import (
    Levels,
    fit_levels,
    measure_separation,
    sample_levels,
    sharpen_edges,
    smooth_grey,
)
from mfseg.sampling.model import Classes, checked_arrays
from mfseg.settings import Resolved

_BORDER_BLUR = 0.6  # σ in pixels: a pixel on an edge holds some of both classes
_LEAST_GAIN = 1 / 4  # of another image's exposure


class ThresholdModel(SiteModel):
    """A pixel's evidence for class k is −(x − μ_k)² / 2σ², with x its level after smoothing, sharpening and warping.

    The chain runs on the mean evidence of each site. It decides only the pixels whose own evidence nearly ties.
    """

    name = "threshold"
    numbered = True
    fixed_evidence = True

    def __init__(self, space: ScaleSpace, settings: Resolved, levels: Levels, scribbles: Array | None) -> None:
        super().__init__(space, settings)
        self.granularity = np.array(BETA)
        self.notices = [FITTED_BEFOREHAND]
        self._levels = levels
        prepared = space.prepared
        self._grey = space.once("sharpened", lambda: sharpen_edges(smooth_grey(prepared), prepared.spacing))
        if scribbles is not None:
            self._levels = self._number_by_scribbles(scribbles)

    def _number_by_scribbles(self, scribbles: Array) -> Levels:
        table = count_overlaps(scribbles, self._levels.classify(self._grey), self._settings.n_classes)
        _, ranges = linear_sum_assignment(table / np.maximum(table.sum(axis=1, keepdims=True), 1), maximize=True)
        return replace(self._levels, means=self._levels.means[ranges])

    def _score_pixels(self) -> Array:
        """Return the (K, *pixels) log-odds of each class against the best."""
        warped = np.nan_to_num(self._levels.warp(self._grey))
        odds = np.stack([np.square(warped - np.float32(mean)) for mean in self._levels.means])
        odds -= odds.min(axis=0)
        odds *= np.float32(-0.5 / self._levels.variance)
        return np.asarray(np.maximum(odds, -p.MOST_ODDS, out=odds))

    def start(self, rng: np.random.Generator) -> Array:
        return choose_labels(self._score_sites(), self._space.valid)

    def _score_sites(self) -> Array:
        return pool_valid(self._score_pixels(), self._space.prepared.valid, self.lattice.factors)

    def _appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        if previous is not None:
            return previous
        fine = self._score_sites() / np.float32(self._settings.smoothness)
        return Appearance([fine, pool_valid(fine, self._space.valid)], 1.0, np.arange(len(fine)))

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        prepared = self._space.prepared
        odds = self._score_pixels()
        odds += enlarge(probabilities, self.lattice.factors, prepared.valid.shape)
        return blur(softmax(odds) * prepared.valid, prepared.lattice(1).sigmas(_BORDER_BLUR))

    def describe(self, labels: Array, parameters: SiteParameters, order: Array) -> dict[str, Array]:
        # A model that was asked for by name carries over as it is.
        return write_levels(self._levels, adapts=self._settings.model == "auto")


def write_levels(levels: Levels, adapts: bool) -> dict[str, Array]:
    """Return the arrays of fitted classes. If they adapt, their levels are found again in each image."""
    return {name: np.array(value, float) for name, value in (asdict(levels) | {"adapts": adapts}).items()}


def adapt_levels(classes: Classes, prepared: PreparedImage) -> Levels:
    """Return the levels with which fitted classes label an image, whose exposure may differ.

    An image that lacks a class has no dip in its histogram, or only one between levels that lie far closer together
    than the classes' did. It gets the levels that were saved.
    """
    saved = read_levels(classes)
    if not classes._arrays["adapts"]:
        return saved
    sample = sample_levels(smooth_grey(prepared))
    own = fit_levels(sample, classes.n_classes)
    if measure_separation(sample, own).dip < p.LEAST_DIP or np.any(own.gaps < _LEAST_GAIN * saved.gaps):
        return saved
    return replace(own, means=own.means[np.argsort(np.argsort(saved.means))])


def read_levels(classes: Classes) -> Levels:
    """Return the levels that fitted classes hold, or raise `ValueError` if their arrays are not whole."""
    shapes = {"sign": (), "origin": (), "floor": (), "means": (classes.n_classes,), "variance": ()}
    sign, origin, floor, means, variance = checked_arrays(classes._arrays, shapes)
    checked_arrays(classes._arrays, {"adapts": ()})
    if sign not in (-1, 0, 1) or min(floor, variance) < 1e-12:
        raise ValueError("sign, floor or variance are out of range")
    return Levels(float(sign), float(origin), float(floor), means, float(variance))
