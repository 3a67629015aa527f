"""Fine detail: a forest that labels single pixels, and how much it should count beside the model of regions.

The model of regions pools its evidence over sites of several pixels. That fattens thin structures, and closes the
gaps between objects. The forest sees those, but is speckled wherever classes differ in texture.

Reference for the trees: Geurts, Ernst and Wehenkel, "Extremely randomized trees", Machine Learning 63, 2006.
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
from mfseg.models.supervised import parameters
from mfseg.models.supervised.forest import Forest, grow_forest
from mfseg.models.supervised.logistic import fitting_on_one_thread
from mfseg.models.supervised.samples import Rows, balance_weights, draw_samples, make_rows

_N_TREES = 12
_SAMPLES_PER_CLASS = 1000  # painted pixels
_N_ANCHORS = 1000  # unpainted pixels, which carry the label of their region
_SURE = 0.7  # the least probability of an anchor's class
_BORDER_WIDTH = 4  # pixels on each side of a border that count as lying beside it
_NEAR_STROKE = 8  # pixels within which a stroke of another class counts as near
_FOLD_SIDE = 32  # pixels along the squares of a chessboard, whose two colours are left out in turn
_VOTE_BLUR = 0.8  # σ in pixels
_FLOOR = np.float32(0.02)  # is added to probabilities before their logarithm is taken, since no vote is proof


@dataclass(frozen=True)
class Regions:
    """What the model of regions makes of an image."""

    probabilities: Array  # (K, *sites)
    valid: Array  # (*sites)
    lattice: Lattice

    @cached_property
    def labels(self) -> Array:
        """The most probable class of each site."""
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
        shares = (areas - inner_areas) / np.maximum(areas, 1)
        return float(shares.max())


@dataclass(frozen=True)
class PixelSamples:
    """Pixels with labels, whose features have not been read yet."""

    pixels: Array  # flat indices
    labels: Array
    weights: Array
    are_anchors: bool

    def read(self, prepared: PreparedImage, n_classes: int) -> Rows:
        """Return the samples with their features."""
        values = get_pixel_features(prepared).at(self.pixels).T
        images = np.zeros(len(values), int)
        return make_rows(values, self.labels, self.weights, images, self.are_anchors, n_classes)


def sample_painted_pixels(prepared: PreparedImage, scribbles: Array, rng: np.random.Generator) -> PixelSamples:
    """Draw pixels from the strokes. Those near a stroke of another class show a border, and weigh more."""
    samples = draw_samples([scribbles], [prepared.valid], rng, _SAMPLES_PER_CLASS)
    # Nearness is judged on blocks, two of which make up the distance. That is much quicker than on pixels.
    lattice = prepared.lattice(_NEAR_STROKE // 2)
    blocks = _locate_pixels(samples.sites, lattice)
    is_near_other_class = np.zeros(len(blocks), bool)
    for label in np.unique(samples.labels):
        surroundings = ndimage.maximum_filter(pool_any(scribbles == label, lattice.factors), 5)
        is_near_other_class |= surroundings.ravel()[blocks] & (samples.labels != label)
    weights = np.where(is_near_other_class, parameters.BORDER_STROKE_WEIGHT, 1.0)
    return PixelSamples(samples.sites, samples.labels, weights, are_anchors=False)


def sample_anchors(
    prepared: PreparedImage, regions: Regions, painted_weights: Array, rng: np.random.Generator
) -> PixelSamples:
    """Draw pixels from the sure parts of the regions. They show the appearances that no stroke crosses.

    If the weights of the painted pixels say that some lie beside a border, those alone teach where borders run.
    Otherwise anchors lie beside borders too, or the forest would place borders at random.
    """
    strokes_show_borders = (painted_weights > 1).any()
    region_labels = regions.inner_labels if strokes_show_borders else regions.labels
    sure_labels = region_labels * (regions.probabilities.max(axis=0) > _SURE)
    sites = np.flatnonzero(sure_labels)
    sites = rng.choice(sites, _N_ANCHORS if len(sites) else 0)

    # Take a random pixel of each site.
    factors = np.array(regions.lattice.factors)[:, None]
    places = np.array(np.unravel_index(sites, sure_labels.shape)) * factors
    places += rng.integers(factors, size=places.shape)
    pixels = np.ravel_multi_index(tuple(places), prepared.valid.shape, mode="clip")

    is_valid = prepared.valid.ravel()[pixels]
    labels = sure_labels.ravel()[sites[is_valid]]
    weights = np.full(len(labels), parameters.PIXEL_ANCHOR_WEIGHT)
    return PixelSamples(pixels[is_valid], labels, weights, are_anchors=True)


def grow_pixel_forest(rows: Rows, seed: int, n_trees: int = _N_TREES) -> Forest | None:
    """Return extremely randomised trees in which all classes weigh alike, or None if the rows show fewer than two."""
    labels = rows.labels
    if len(np.unique(labels)) < 2:
        return None
    weights = balance_weights(rows.weights, labels)
    n_classes = rows.targets.shape[1]
    all_columns = np.arange(rows.values.shape[1])
    with fitting_on_one_thread():
        return grow_forest(rows.values.astype(np.float32), labels, weights, n_classes, [all_columns] * n_trees, seed)


def vote_on_pixels(forest: Forest, prepared: PreparedImage) -> Array:
    """Return the forest's (K, *pixels) class probabilities, slightly blurred."""
    n_classes = forest.shares.shape[1]
    votes = get_pixel_features(prepared).map(forest.votes, n_classes)
    return blur(votes, prepared.lattice(1).sigmas(_VOTE_BLUR))


def join_with_pixel_votes(probabilities: Array, votes: Array, forest: Forest, weight: float) -> Array:
    """Return the (K, *pixels) probabilities softmax(w ln(S + 0.02) + (1 − w) ln(C + 0.02)).

    C are the `probabilities` of the model of regions, which are overwritten. S are the `votes` of the forest, and w is
    their weight. For a class of which the forest has seen no sample, S is taken from C.
    """
    probabilities /= np.maximum(probabilities.sum(axis=0), np.float32(1e-30))
    unseen = forest.shares.sum(axis=0) == 0
    if unseen.any():
        votes = votes * (1 - probabilities[unseen].sum(axis=0))
        votes[unseen] = probabilities[unseen]

    scores = probabilities
    for class_scores, class_votes in zip(scores, votes, strict=True):  # class by class, since memory is at its peak
        np.log(class_scores + _FLOOR, out=class_scores)
        class_scores *= np.float32(1 - weight)
        class_scores += np.float32(weight) * np.log(class_votes + _FLOOR)
    return softmax(scores)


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
        """The features of the painted pixels, and then of the anchors."""
        n_classes = len(self.regions.probabilities)
        painted_rows = self._painted.read(self._prepared, n_classes)
        return painted_rows.join(self._anchors.read(self._prepared, n_classes))

    def choose_weight(self) -> float:
        """Return the weight of the pixel forest, by the Dice that it is expected to add."""
        border_share = self.regions.border_share
        region_fit = self.measure_region_fit()
        best_possible_gain = predict_gain(border_share, region_fit, pixel_skill=1)
        if choose_weight_for_gain(best_possible_gain) == 0:
            return 0.0  # no forest could pay, so none is grown
        return choose_weight_for_gain(predict_gain(border_share, region_fit, self.measure_pixel_skill()))

    def measure_region_fit(self) -> float:
        """Return the mean probability that the regions give to the painted pixels' own classes."""
        painted = self._painted
        probabilities = self.regions.probabilities.reshape(len(self.regions.probabilities), -1)
        hits = probabilities[painted.labels - 1, _locate_pixels(painted.pixels, self.regions.lattice)]
        return float(np.average(hits, weights=balance_weights(painted.weights, painted.labels)))

    def measure_pixel_skill(self) -> float:
        """Return the mean probability that a forest gives to the classes of painted pixels that it has not seen.

        Pixels beside a border do not count, unless there are no others: any classifier finds those hard.
        """
        rows = self.rows
        painted = self._painted
        places = np.unravel_index(np.append(painted.pixels, self._anchors.pixels), self._prepared.valid.shape)
        on_black_square = np.sum([place // _FOLD_SIDE for place in places], axis=0) % 2 == 0
        hits = np.zeros(len(on_black_square))
        for fold in (on_black_square, ~on_black_square):
            forest = grow_pixel_forest(rows.select(~fold), self._seed, _N_TREES // 2)
            if forest is not None:
                votes = forest.votes(np.ascontiguousarray(rows.values[fold].T))
                hits[fold] = (votes.T * rows.targets[fold]).sum(axis=1)

        tested = np.flatnonzero(painted.weights == painted.weights.min())
        weights = balance_weights(painted.weights[tested], painted.labels[tested])
        return float(np.average(hits[tested], weights=weights))


def predict_gain(border_share: float, region_fit: float, pixel_skill: float) -> float:
    """Return the Dice that the pixel forest is expected to add at its full weight.

    It pays where a class is thin, where the regions cannot follow the strokes, and where single pixels tell the class.
    """
    return float(np.dot(parameters.GAIN_COEFFICIENTS, list_gain_terms(border_share, region_fit, pixel_skill)))


def list_gain_terms(border_share: float, region_fit: float, pixel_skill: float) -> list[float]:
    """Return the terms that the expected gain is linear in."""
    return [np.log(border_share + 0.02), region_fit, pixel_skill, 1.0]


def choose_weight_for_gain(gain: float) -> float:
    """Return a weight that grows in proportion to the expected gain, up to the full weight."""
    return drop_slight_weight(parameters.PIXEL_WEIGHT * min(gain / parameters.FULL_GAIN, 1))


def drop_slight_weight(weight: float) -> float:
    """Return the weight, or 0 if it would change too little to be worth the time."""
    if weight >= parameters.PIXEL_WEIGHT / 2:
        return weight
    return 0.0


def overrule_weight(weight: float, detail: str) -> float:
    """Return the pixel forest's weight under the setting `detail`, given the weight that the data call for."""
    if detail == "regions":
        return 0.0
    if detail == "fine":
        return parameters.PIXEL_WEIGHT
    return weight


def _locate_pixels(pixels: Array, lattice: Lattice) -> Array:
    """Return the flat index of the site that each pixel lies in, given the pixels' flat indices."""
    places = np.unravel_index(pixels, lattice.pixels)
    sites = tuple(place // factor for place, factor in zip(places, lattice.factors, strict=True))
    return np.asarray(np.ravel_multi_index(sites, lattice.shape))
