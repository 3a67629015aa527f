"""Fine detail: a forest that labels single pixels, and how much it should count beside the model of regions.

The model of regions pools its evidence over sites of several pixels. That fattens thin structures, and closes the
gaps between objects. The forest sees those, but is speckled wherever classes differ in texture.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.features.pixels import get_pixel_features
from mfseg.image.grids import choose_labels, find_interior, pool_any, softmax
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import blur
from mfseg.models.supervised import parameters as p
from mfseg.models.supervised.ensemble import quick_fits
from mfseg.models.supervised.forest import Forest, grow_forest
from mfseg.models.supervised.rows import Rows, make_rows
from mfseg.models.supervised.samples import draw_samples
from mfseg.notices import Notice

_N_TREES = 12
_SAMPLES_PER_CLASS = 1000
_N_ANCHORS = 1000
_SURE = 0.7  # the least probability of an anchor's class
_BORDER_WIDTH = 4  # pixels
_NEAR = 8  # pixels from a stroke of another class
_FOLD_SIDE = 32  # pixels along the squares of the chessboard whose two colours are left out in turn
_SOFTENING = 0.8  # σ in pixels
_FLOOR = np.float32(0.02)  # on probabilities: no vote is proof

FINE_DETAIL = Notice("fine-detail", "Labels were decided pixel by pixel.", "info")


@dataclass(frozen=True)
class Regions:
    """What the model of regions makes of an image."""

    probabilities: Array  # (K, *sites)
    valid: Array  # (*sites)
    lattice: Lattice

    @cached_property
    def labels(self) -> Array:
        return choose_labels(self.probabilities, self.valid)

    @cached_property
    def inner_labels(self) -> Array:
        """The labels, with 0 beside a border."""
        return find_interior(self.labels, max(_BORDER_WIDTH // self.lattice.size, 1))

    @property
    def border_share(self) -> float:
        """The share of the thinnest class that lies beside a border."""
        n_labels = len(self.probabilities) + 1
        areas = np.bincount(self.labels.ravel(), minlength=n_labels)[1:]
        inner_areas = np.bincount(self.inner_labels.ravel(), minlength=n_labels)[1:]
        return float(((areas - inner_areas) / np.maximum(areas, 1)).max())


@dataclass(frozen=True)
class PixelSamples:
    """Pixels with labels, whose features have not been read."""

    pixels: Array  # flat indices
    labels: Array
    weights: Array
    are_anchors: bool

    def read(self, prepared: PreparedImage, n_classes: int) -> Rows:
        """Return the samples with their features."""
        values = get_pixel_features(prepared).at(self.pixels).T
        return make_rows(values, self.labels, self.weights, np.zeros(len(values), int), self.are_anchors, n_classes)


def sample_painted_pixels(prepared: PreparedImage, scribbles: Array, rng: np.random.Generator) -> PixelSamples:
    """Draw pixels from the strokes. Those near a stroke of another class show a border, and weigh more."""
    samples = draw_samples([scribbles], [prepared.valid], rng, _SAMPLES_PER_CLASS)
    lattice = prepared.lattice(_NEAR // 2)
    sites = _sites_of(samples.sites, lattice)
    near = np.zeros(len(sites), bool)
    for label in np.unique(samples.labels):
        surroundings = ndimage.maximum_filter(pool_any(scribbles == label, lattice.factors), 5)
        near |= surroundings.ravel()[sites] & (samples.labels != label)
    return PixelSamples(samples.sites, samples.labels, np.where(near, p.BORDER_STROKE_WEIGHT, 1.0), False)


def sample_anchors(
    prepared: PreparedImage, regions: Regions, painted_weights: Array, rng: np.random.Generator
) -> PixelSamples:
    """Draw pixels from the sure parts of the regions. They show the appearances that no stroke crosses.

    If the weights of the painted pixels say that some lie beside a border, those alone teach where borders run.
    Otherwise anchors lie beside borders too, or the forest would place them at random.
    """
    labels = regions.inner_labels if (painted_weights > 1).any() else regions.labels
    sure_labels = labels * (regions.probabilities.max(axis=0) > _SURE)
    sites = np.flatnonzero(sure_labels)
    sites = rng.choice(sites, _N_ANCHORS if len(sites) else 0)
    factors = np.array(regions.lattice.factors)[:, None]
    places = np.array(np.unravel_index(sites, sure_labels.shape)) * factors
    places += rng.integers(factors, size=places.shape)
    pixels = np.ravel_multi_index(tuple(places), prepared.valid.shape, mode="clip")
    kept = prepared.valid.ravel()[pixels]
    labels = sure_labels.ravel()[sites[kept]]
    return PixelSamples(pixels[kept], labels, np.full(len(labels), p.PIXEL_ANCHOR_WEIGHT), True)


def grow_pixel_forest(rows: Rows, seed: int, n_trees: int = _N_TREES) -> Forest | None:
    """Return extremely randomised trees in which all classes weigh alike; None if the rows show fewer than two."""
    labels = rows.labels
    if len(np.unique(labels)) < 2:
        return None
    weights = rows.weights / np.bincount(labels, rows.weights)[labels]
    columns = [np.arange(rows.values.shape[1])] * n_trees
    with quick_fits():
        return grow_forest(rows.values.astype(np.float32), labels, weights, rows.targets.shape[1], columns, seed)


def vote_on_pixels(forest: Forest, prepared: PreparedImage) -> Array:
    """Return the forest's (K, *pixels) class probabilities, slightly blurred."""
    votes = get_pixel_features(prepared).map(forest.votes, forest.shares.shape[1])
    return blur(votes, prepared.lattice(1).sigmas(_SOFTENING))


def join_with_pixels(regions: Array, votes: Array, forest: Forest, weight: float) -> Array:
    """Return the (K, *pixels) probabilities softmax(w ln S + (1 − w) ln C).

    C are the probabilities of the `regions`, which are overwritten, and S the `votes` of the forest.
    A class of which the forest has seen no sample keeps its probability.
    """
    regions /= np.maximum(regions.sum(axis=0), np.float32(1e-30))
    unseen = forest.shares.sum(axis=0) == 0
    if unseen.any():
        votes = votes * (1 - regions[unseen].sum(axis=0))
        votes[unseen] = regions[unseen]
    for scores, own_votes in zip(regions, votes, strict=True):  # class by class, since memory is at its peak
        np.log(scores + _FLOOR, out=scores)
        scores *= np.float32(1 - weight)
        scores += np.float32(weight) * np.log(own_votes + _FLOOR)
    return softmax(regions)


class PaintedDetail:
    """What the scribbles on one image, and the regions that they led to, say about its fine detail."""

    def __init__(self, prepared: PreparedImage, scribbles: Array, regions: Regions, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._prepared = prepared
        self._seed = seed
        self._painted = sample_painted_pixels(prepared, scribbles, rng)
        self._anchors = sample_anchors(prepared, regions, self._painted.weights, rng)
        self.regions = regions

    @cached_property
    def rows(self) -> Rows:
        """The painted pixels, and then the anchors."""
        n_classes = len(self.regions.probabilities)
        return self._painted.read(self._prepared, n_classes).followed_by(self._anchors.read(self._prepared, n_classes))

    def choose_weight(self) -> float:
        """Return the weight of the pixel forest, by the Dice that it is expected to add."""
        border_share = self.regions.border_share
        region_fit = self.measure_region_fit()
        if not weight_for_gain(expect_gain(border_share, region_fit, pixel_skill=1)):
            return 0.0  # no forest could pay, so none is grown
        return weight_for_gain(expect_gain(border_share, region_fit, self.measure_pixel_skill()))

    def measure_region_fit(self) -> float:
        """Return the mean probability that the regions give to the painted pixels' own classes."""
        painted = self._painted
        probabilities = self.regions.probabilities.reshape(len(self.regions.probabilities), -1)
        hits = probabilities[painted.labels - 1, _sites_of(painted.pixels, self.regions.lattice)]
        return _average_over_classes(hits, painted.labels, painted.weights)

    def measure_pixel_skill(self) -> float:
        """Return the mean probability that a forest gives to the classes of painted pixels that it has not seen.

        Pixels beside a border are left out, unless there are no others: any classifier finds those hard.
        """
        rows = self.rows
        places = np.unravel_index(np.append(self._painted.pixels, self._anchors.pixels), self._prepared.valid.shape)
        black = np.sum([place // _FOLD_SIDE for place in places], axis=0) % 2 == 0
        hits = np.zeros(len(black))
        for fold in (black, ~black):
            if forest := grow_pixel_forest(rows.select(~fold), self._seed, _N_TREES // 2):
                votes = forest.votes(np.ascontiguousarray(rows.values[fold].T))
                hits[fold] = (votes.T * rows.targets[fold]).sum(axis=1)
        painted = self._painted
        tested = np.flatnonzero(painted.weights == painted.weights.min())
        return _average_over_classes(hits[tested], painted.labels[tested], painted.weights[tested])


def expect_gain(border_share: float, region_fit: float, pixel_skill: float) -> float:
    """Return the Dice that the pixel forest is expected to add at its full weight.

    It pays where a class is thin, where the regions cannot follow the strokes, and where single pixels tell the class.
    """
    return float(np.dot(p.GAIN_COEFFICIENTS, gain_terms(border_share, region_fit, pixel_skill)))


def gain_terms(border_share: float, region_fit: float, pixel_skill: float) -> list[float]:
    """Return the terms that the expected gain is linear in."""
    return [np.log(border_share + 0.02), region_fit, pixel_skill, 1.0]


def weight_for_gain(gain: float) -> float:
    """Return a weight that grows with the expected gain, up to the full one."""
    return drop_slight_weight(p.PIXEL_WEIGHT * min(gain / p.FULL_GAIN, 1))


def drop_slight_weight(weight: float) -> float:
    """Return 0 for a weight that would change too little to be worth the time."""
    return weight if weight >= p.PIXEL_WEIGHT / 2 else 0.0


def overrule_weight(weight: float, detail: str) -> float:
    """Return the pixel forest's weight under the setting `detail`, given the one that the data call for."""
    return {"auto": weight, "regions": 0.0, "fine": p.PIXEL_WEIGHT}[detail]


def _sites_of(pixels: Array, lattice: Lattice) -> Array:
    """Return the flat index of the site that each pixel lies in."""
    places = np.unravel_index(pixels, lattice.pixels)
    sites = tuple(place // factor for place, factor in zip(places, lattice.factors, strict=True))
    return np.asarray(np.ravel_multi_index(sites, lattice.shape))


def _average_over_classes(values: Array, labels: Array, weights: Array) -> float:
    return float(np.average(values, weights=weights / np.bincount(labels, weights)[labels]))
