"""The model whose classes are ranges of grey level, decided at each pixel."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import choose_labels, count_overlaps, enlarge, pool_valid, softmax
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import blur
from mfseg.models.builder import read_array
from mfseg.models.edge_model import BETA
from mfseg.models.site_model import FITTED_BEFOREHAND, Appearance, SiteModel, SiteParameters
from mfseg.models.unsupervised import parameters
from mfseg.models.unsupervised.thresholds import (
    Levels,
    fit_levels,
    measure_separation,
    sample_levels,
    sharpen_edges,
    smooth_grey,
)
from mfseg.sampling.model import Classes
from mfseg.settings import Resolved

_BORDER_BLUR = 0.6  # σ in pixels, since a pixel on an edge holds some of both classes
_LEAST_GAP_RATIO = 1 / 4  # an image whose levels lie closer together than this share of the saved ones lacks a class


class ThresholdModel(SiteModel):
    """A pixel's evidence for class k is −(x − μ_k)² / 2σ², with x its level after smoothing, sharpening and warping.

    The chain runs on the mean evidence of each site. It decides only the pixels whose own evidence nearly ties.
    Scribbles, if any are given, say which range of grey has which number.
    """

    name = "threshold"
    numbered = True
    fixed_evidence = True

    def __init__(self, space: ScaleSpace, settings: Resolved, levels: Levels, scribbles: Array | None) -> None:
        super().__init__(space, settings)
        self.granularity = np.array(BETA)
        self.notices = [FITTED_BEFOREHAND]
        prepared = space.prepared
        self._grey = space.once("sharpened", lambda: sharpen_edges(smooth_grey(prepared), prepared.spacing))
        if scribbles is not None:
            levels = self._renumber_by_scribbles(levels, scribbles)
        self._levels = levels

    def start(self, rng: np.random.Generator) -> Array:
        return choose_labels(self._score_sites(), self._space.valid)

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        prepared = self._space.prepared
        odds = self._score_pixels()
        odds += enlarge(probabilities, self.lattice.factors, prepared.valid.shape)
        return blur(softmax(odds) * prepared.valid, prepared.lattice(1).sigmas(_BORDER_BLUR))

    def describe(self, labels: Array, parameters: SiteParameters, order: Array) -> dict[str, Array]:
        # A model that was asked for by name carries over as it is.
        return write_levels(self._levels, adapts=self._settings.model == "auto")

    def _renumber_by_scribbles(self, levels: Levels, scribbles: Array) -> Levels:
        """Return the levels in the order that agrees best with the scribbles. Each painted class counts alike."""
        overlaps = count_overlaps(scribbles, levels.classify(self._grey), self._settings.n_classes)
        shares = overlaps / np.maximum(overlaps.sum(axis=1, keepdims=True), 1)
        _, matches = linear_sum_assignment(shares, maximize=True)
        return replace(levels, means=levels.means[matches])

    def _score_pixels(self) -> Array:
        """Return the (K, *pixels) log-odds of each class against the best."""
        warped = np.nan_to_num(self._levels.warp(self._grey))
        odds = np.stack([np.square(warped - np.float32(mean)) for mean in self._levels.means])
        odds -= odds.min(axis=0)
        odds *= np.float32(-0.5 / self._levels.variance)
        return np.asarray(np.maximum(odds, -parameters.MOST_ODDS, out=odds))

    def _score_sites(self) -> Array:
        """Return the (K, *sites) means of the pixels' log-odds."""
        return pool_valid(self._score_pixels(), self._space.prepared.valid, self.lattice.factors)

    def _draw_appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        if previous is not None:
            return previous
        fine_evidence = self._score_sites() / np.float32(self._settings.smoothness)
        coarse_evidence = pool_valid(fine_evidence, self._space.valid)
        return Appearance([fine_evidence, coarse_evidence], 1.0, np.arange(len(fine_evidence)))


def adapt_levels(classes: Classes, prepared: PreparedImage) -> Levels:
    """Return the levels with which fitted classes label an image, whose exposure may differ.

    An image that lacks a class has no dip in its histogram, or only one between levels that lie far closer together
    than the classes' did. It gets the levels that were saved.
    """
    saved_levels = read_levels(classes)
    if not classes._arrays["adapts"]:
        return saved_levels
    sample = sample_levels(smooth_grey(prepared))
    own_levels = fit_levels(sample, classes.n_classes)
    has_dip = measure_separation(sample, own_levels).dip >= parameters.LEAST_DIP
    are_too_close = np.any(own_levels.gaps < _LEAST_GAP_RATIO * saved_levels.gaps)
    if not has_dip or are_too_close:
        return saved_levels
    # The saved classes need not be numbered from dark to bright.
    brightness_ranks = np.argsort(np.argsort(saved_levels.means))
    return replace(own_levels, means=own_levels.means[brightness_ranks])


def write_levels(levels: Levels, adapts: bool) -> dict[str, Array]:
    """Return the arrays of fitted classes. If they adapt, their levels are found again in each image."""
    values = {
        "sign": levels.sign,
        "origin": levels.origin,
        "floor": levels.floor,
        "means": levels.means,
        "variance": levels.variance,
        "adapts": adapts,
    }
    return {name: np.array(value, float) for name, value in values.items()}


def read_levels(classes: Classes) -> Levels:
    """Return the levels that fitted classes hold. Raise `ValueError` unless their arrays are whole."""
    arrays = classes._arrays
    levels = Levels(
        sign=float(read_array(arrays, "sign", ())),
        origin=float(read_array(arrays, "origin", ())),
        floor=float(read_array(arrays, "floor", ())),
        means=read_array(arrays, "means", (classes.n_classes,)),
        variance=float(read_array(arrays, "variance", ())),
    )
    read_array(arrays, "adapts", ())
    if levels.sign not in (-1, 0, 1) or min(levels.floor, levels.variance) < 1e-12:
        raise ValueError("sign, floor or variance are out of range")
    return levels
