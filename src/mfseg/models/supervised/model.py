"""The supervised models: evidence that is learnt from scribbles, under a Potts prior that weakens across edges."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.edges import Edges
from mfseg.image.grids import choose_labels, one_hot, softmax
from mfseg.models.edge_model import EdgeModel
from mfseg.models.site_model import Appearance, SiteParameters
from mfseg.models.supervised import parameters
from mfseg.models.supervised.classifier import TextureClassifier
from mfseg.models.supervised.detail import (
    PaintedDetail,
    Regions,
    grow_pixel_forest,
    join_with_pixel_votes,
    vote_on_pixels,
)
from mfseg.models.supervised.forest import Forest
from mfseg.models.supervised.pixels import remove_specks, weigh_by_histogram
from mfseg.models.supervised.position import compute_position_odds, outline_object
from mfseg.models.supervised.regression import regress_on_strokes
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.supervised.strokes import Strokes, find_strokes
from mfseg.notices import Notice
from mfseg.settings import Resolved

# These turn the texture classifier's votes into log-odds. Saved classes depend on them.
_CLASSIFIER_FLOOR = 0.02  # is added to votes before their logarithm is taken
_CLASSIFIER_GAIN = 1.8  # the factor on that logarithm, at the usual error
_USUAL_ERROR = 0.2  # on strokes that were left out
_LEAST_ERROR = 0.02
_ERROR_POWER = 0.1

_LEARNT = Notice("model", "Learnt from scribbles.", "info")
_FINE_DETAIL = Notice("fine-detail", "Labels were decided pixel by pixel.", "info")


class SupervisedModel(EdgeModel):
    """Labels regions on sites and, where fine detail is called for, joins that with a forest's votes on pixels.

    A subclass finds each site's votes, passes them to `_set_evidence`, and says in `_convert_votes` how bold they are.

    Attributes
    ----------
    accuracy : float
        How well appearance alone predicted strokes that were left out.
    outlined : int
        The class that is outlined as one object, or 0.
    pixel_weight : float
        The weight of the pixel forest. At 0 there is none.
    """

    name = "taught"
    numbered = True
    fixed_evidence = True
    accuracy: float
    outlined = 0
    pixel_weight = 0.0
    _pixel_forest: Forest | None = None
    _histogram: Array | None  # for volumes
    _histogram_trust = 1.0

    @abstractmethod
    def _convert_votes(self, pooled_votes: Array) -> Array:
        """Return the (K, *sites) log-odds from appearance, given the pooled votes."""

    def start(self, rng: np.random.Generator) -> Array:
        return choose_labels(self._odds, self._valid)

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        prepared = self._space.prepared
        pixels = self._compute_pixel_probabilities(self._combine_site_odds(probabilities))
        if self._histogram is not None:
            weigh_by_histogram(pixels, prepared, self._histogram, self._histogram_trust)
        if self._pixel_forest is not None:
            pixels = join_with_pixel_votes(pixels, self._pixel_votes, self._pixel_forest, self.pixel_weight)
        remove_specks(pixels, prepared.valid)
        return pixels

    def describe(self, labels: Array, parameters: SiteParameters, order: Array) -> Mapping[str, Array]:
        """Return no arrays: these classes reach other images through a classifier that is learnt from the result."""
        return {}

    def guess_regions(self) -> Regions:
        """Return the regions that the chain starts from."""
        frequencies = one_hot(choose_labels(self._odds, self._valid), len(self._odds))
        odds = np.nan_to_num(self._combine_site_odds(frequencies))
        return Regions(softmax(odds), self._valid, self.lattice)

    def choose_detail(self, pixel_scribbles: Array) -> None:
        """Add a pixel forest, if the settings ask for one, or the image and its scribbles call for it."""
        settings = self._settings
        if settings.detail == "regions":
            return
        if settings.detail == "auto" and self.outlined:
            return  # an outlined object is known by its position, which the forest does not see

        detail = PaintedDetail(self._space.prepared, pixel_scribbles, self.guess_regions(), settings.seed)
        weight = parameters.PIXEL_WEIGHT if settings.detail == "fine" else detail.choose_weight()
        if weight > 0:
            self._use_pixel_forest(grow_pixel_forest(detail.rows, settings.seed), weight)

    def _use_pixel_forest(self, forest: Forest | None, weight: float) -> None:
        if forest is not None:
            self._pixel_forest = forest
            self.pixel_weight = weight
            self.notices.append(_FINE_DETAIL)

    @cached_property
    def _pixel_votes(self) -> Array:
        """The pixel forest's (K, *pixels) class probabilities."""
        assert self._pixel_forest is not None
        return vote_on_pixels(self._pixel_forest, self._space.prepared)

    def _combine_site_odds(self, frequencies: Array) -> Array:
        """Return the (K, *sites) log-odds from the evidence, and from how often the chain held each label."""
        odds = (self._odds + frequencies) / np.float32(parameters.TEMPERATURE)
        if self._valid.ndim == 3:
            return np.asarray(odds)  # a volume's sites are too large for its thin structures even without a blur
        return self.lattice.smooth(np.where(self._valid, odds, np.float32(np.nan)), parameters.SOFTENING)

    def _draw_appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        if previous is not None:
            return previous
        return Appearance(self._spread_over_levels(self._odds), 1.0, np.arange(len(self._odds)))

    def _set_evidence(self, votes: Array, edges: Edges, scribbles: Array | None, strokes: Strokes | None) -> None:
        """Set the log-odds of each site, from (K, *sites) votes and from the position of any strokes."""
        self.notices = [_LEARNT]
        pinned_votes = votes
        if scribbles is not None:
            pinned_votes = np.where(scribbles > 0, one_hot(scribbles, len(votes)), votes)
        pooled_votes = edges.smooth(pinned_votes, parameters.POOLING * self._settings.smoothness)
        self._odds = self._convert_votes(pooled_votes)

        if scribbles is not None and strokes is not None:
            self._add_object_prior(scribbles, strokes)
            if not self.outlined:
                self._odds += compute_position_odds(votes, strokes, edges, self.accuracy)
        self._odds = (self._odds - self._odds.max(axis=0)) * self._valid

    def _add_object_prior(self, scribbles: Array, strokes: Strokes) -> None:
        """Outline one class as a single object, if that was asked for or the strokes call for it."""
        choice = self._settings.outline
        if choice == "off" or (choice == "auto" and not self._suspects_object(strokes)):
            return
        prior = outline_object(self._odds, scribbles, self._valid, self.lattice)
        if choice == "auto" and not prior.is_enclosed:
            return

        self._odds[prior.label - 1] += prior.odds
        self.outlined = prior.label
        message = f"Class {prior.label} is outlined as one object, "
        if choice == "on":
            message += "as you asked."
        else:
            message += "since its appearance alone does not predict your scribbles. "
            message += "To find everything that looks like it, set outline to off."
        self.notices.append(Notice("outlined", message, "info", prior.label))

    def _suspects_object(self, strokes: Strokes) -> bool:
        """Return whether two classes have several strokes each, and yet appearance fails to predict them."""
        _, counts = np.unique(strokes.labels[: strokes.n_painted], return_counts=True)
        has_enough_strokes = len(counts) == 2 and counts.min() >= parameters.FEWEST_STROKES
        return bool(has_enough_strokes and self.accuracy < parameters.APPEARANCE_FAILS)


class ScribbleModel(SupervisedModel):
    """Reads the image that the scribbles are on, with a Gaussian process.

    `scribbles` lie on sites. `shown` holds them too, along with guessed examples of the classes that have none.
    """

    def __init__(
        self,
        space: ScaleSpace,
        stack: FeatureStack,
        settings: Resolved,
        scribbles: Array,
        shown: Array,
        histogram: Array | None,
    ) -> None:
        super().__init__(space, settings, stack.edges)
        self._histogram = histogram
        self._strokes = find_strokes(scribbles, shown, stack.valid, stack.lattice)
        regression = regress_on_strokes(stack, self._strokes, settings.n_classes)
        self.accuracy = regression.accuracy
        self._set_evidence(regression.votes, stack.edges, scribbles, self._strokes)

    def _convert_votes(self, pooled_votes: Array) -> Array:
        """Return EVIDENCE_GAIN · ln(votes + VOTE_FLOOR), less a discount for the classes that are painted most."""
        log_votes = np.log(np.maximum(pooled_votes, 0) + np.float32(parameters.VOTE_FLOOR))
        odds = np.float32(parameters.EVIDENCE_GAIN) * log_votes
        class_weights = self._strokes.sum_weights(len(pooled_votes))
        class_weights = np.where(class_weights > 0, class_weights, class_weights.max())
        discounts = parameters.PAINT_DISCOUNT * np.log(class_weights + 0.1)
        return np.asarray((odds.T - discounts).T, np.float32, order="C")


class AdoptedModel(SupervisedModel):
    """Reads an image with a classifier that was learnt from one of its suggestions, and from scribbles on that."""

    def __init__(
        self,
        space: ScaleSpace,
        stack: FeatureStack,
        settings: Resolved,
        classifier: TextureClassifier,
        scribbles: Array,
    ) -> None:
        super().__init__(space, settings, stack.edges)
        self.accuracy = classifier.accuracy
        self._histogram = classifier.histogram
        strokes = find_strokes(scribbles, None, stack.valid, stack.lattice)
        votes = classifier.as_is.vote(stack.values, carries_over=False)
        self._set_evidence(votes, stack.edges, scribbles, strokes)

    def _convert_votes(self, pooled_votes: Array) -> Array:
        return convert_classifier_votes(pooled_votes, self.accuracy)


def convert_classifier_votes(pooled_votes: Array, accuracy: float) -> Array:
    """Return the log-odds g · ln(votes + 0.02), with the gain g = 1.8 · (0.2 / (1 − accuracy)) ** 0.1.

    So they are bolder where strokes that were left out were predicted well.
    """
    error = max(1 - accuracy, _LEAST_ERROR)
    gain = _CLASSIFIER_GAIN * (_USUAL_ERROR / error) ** _ERROR_POWER
    return np.asarray(np.float32(gain) * np.log(np.maximum(pooled_votes, 0) + np.float32(_CLASSIFIER_FLOOR)))
