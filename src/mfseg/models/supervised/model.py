"""The supervised models: evidence learnt from scribbles, under a Potts prior that weakens across the image's edges."""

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
from mfseg.models.supervised import parameters as p
from mfseg.models.supervised.classifier import Classifier
from mfseg.models.supervised.detail import (
    FINE_DETAIL,
    PaintedDetail,
    Regions,
    grow_pixel_forest,
    join_with_pixels,
    vote_on_pixels,
)
from mfseg.models.supervised.evidence import classifier_odds, position_odds, scribble_odds
from mfseg.models.supervised.forest import Forest
from mfseg.models.supervised.histogram import weigh_by_histogram
from mfseg.models.supervised.objects import outline
from mfseg.models.supervised.regression import regress
from mfseg.models.supervised.specks import remove_specks
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.supervised.strokes import Strokes, strokes_of
from mfseg.notices import Notice
from mfseg.settings import Resolved


class SupervisedModel(EdgeModel):
    """Labels regions on sites and, where fine detail is called for, joins that with a forest's votes on pixels.

    Subclasses say where the votes on sites come from.
    """

    name = "taught"
    numbered = True
    fixed_evidence = True
    accuracy: float  # on strokes that were left out
    outlined = 0  # the class that is outlined as one object, if any
    pixel_weight = 0.0  # of the pixel forest; at 0 there is none
    _pixel_forest: Forest | None = None
    _histogram: Array | None
    _trust = 1.0  # in the histogram

    @abstractmethod
    def _odds_of(self, pooled: Array) -> Array:
        """Return the log-odds from appearance, given the pooled votes."""

    def describe(self, labels: Array, parameters: SiteParameters, order: Array) -> Mapping[str, Array]:
        """Return nothing: these classes reach other images through a classifier that is learnt from the result."""
        return {}

    def start(self, rng: np.random.Generator) -> Array:
        return choose_labels(self._odds, self._valid)

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        pixels = self._sharpened(self._site_odds(probabilities))
        if self._histogram is not None:
            weigh_by_histogram(pixels, self._space.prepared, self._histogram, self._trust)
        if self._pixel_forest is not None:
            pixels = join_with_pixels(pixels, self._pixel_votes, self._pixel_forest, self.pixel_weight)
        remove_specks(pixels, self._space.prepared.valid)
        return pixels

    def guess_regions(self) -> Regions:
        """Return the regions as the chain starts from them."""
        frequencies = one_hot(choose_labels(self._odds, self._valid), len(self._odds))
        return Regions(softmax(np.nan_to_num(self._site_odds(frequencies))), self._valid, self.lattice)

    def choose_detail(self, scribbles: Array) -> None:
        """Add a pixel forest, if the settings ask for one, or the image and these scribbles call for it."""
        settings = self._settings
        # An outlined object is known by its position, which the forest does not see.
        if settings.detail == "regions" or (settings.detail == "auto" and self.outlined):
            return
        detail = PaintedDetail(self._space.prepared, scribbles, self.guess_regions(), settings.seed)
        weight = p.PIXEL_WEIGHT if settings.detail == "fine" else detail.choose_weight()
        if weight:
            self._use_pixel_forest(grow_pixel_forest(detail.rows, settings.seed), weight)

    def _use_pixel_forest(self, forest: Forest | None, weight: float) -> None:
        if forest is not None:
            self._pixel_forest = forest
            self.pixel_weight = weight
            self.notices.append(FINE_DETAIL)

    @cached_property
    def _pixel_votes(self) -> Array:
        assert self._pixel_forest is not None
        return vote_on_pixels(self._pixel_forest, self._space.prepared)

    def _site_odds(self, frequencies: Array) -> Array:
        """Return the (K, *sites) log-odds from the evidence and from how often the chain held each label."""
        odds = (self._odds + frequencies) / np.float32(p.TEMPERATURE)
        if self._valid.ndim == 3:  # a volume's sites are already too large for its thin structures
            return np.asarray(odds)
        return self.lattice.smooth(np.where(self._valid, odds, np.float32(np.nan)), p.SOFTENING)

    def _appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        return previous or Appearance(self._spread(self._odds), 1.0, np.arange(len(self._odds)))

    def _weigh(self, votes: Array, edges: Edges, scribbles: Array | None, strokes: Strokes | None) -> None:
        """Set the evidence from (K, *sites) votes, and from the position of the strokes."""
        self.notices = [Notice("model", "Learnt from scribbles.", "info")]
        fixed = votes if scribbles is None else np.where(scribbles > 0, one_hot(scribbles, len(votes)), votes)
        self._odds = self._odds_of(edges.smooth(fixed, p.POOLING * self._settings.smoothness))
        if scribbles is not None and strokes is not None:
            self._outline_object(scribbles, strokes)
            if not self.outlined:
                self._odds += position_odds(votes, strokes, edges, self.accuracy)
        self._odds = (self._odds - self._odds.max(axis=0)) * self._valid

    def _outline_object(self, scribbles: Array, strokes: Strokes) -> None:
        """Add the prior of one object, if that was asked for or the evidence calls for it."""
        choice = self._settings.outline
        counts = np.unique(strokes.labels[: strokes.n_painted], return_counts=True)[1]
        suspected = self.accuracy < p.APPEARANCE_FAILS and len(counts) == 2 and counts.min() >= p.FEWEST_STROKES
        if choice == "off" or (choice == "auto" and not suspected):
            return
        shape = outline(self._odds, scribbles, self._valid, self.lattice)
        if choice == "auto" and not shape.enclosed:
            return
        self._odds[shape.label - 1] += shape.odds
        self.outlined = shape.label
        why = "as you asked" if choice == "on" else "since its appearance alone does not predict your scribbles"
        message = f"Class {shape.label} is outlined as one object, {why}."
        self.notices.append(Notice("outlined", message, "info", shape.label))


class AdoptedModel(SupervisedModel):
    """Reads an image with a classifier that was learnt from one of its suggestions, and from scribbles on that."""

    def __init__(
        self, space: ScaleSpace, stack: FeatureStack, settings: Resolved, classifier: Classifier, scribbles: Array
    ) -> None:
        super().__init__(space, settings, stack.edges)
        self.accuracy = classifier.accuracy
        self._histogram = classifier.histogram
        strokes = strokes_of(scribbles, None, stack.valid, stack.lattice)
        self._weigh(classifier.as_is.votes(stack.values, foreign=False), stack.edges, scribbles, strokes)

    def _odds_of(self, pooled: Array) -> Array:
        return classifier_odds(pooled, self.accuracy)


class ScribbleModel(SupervisedModel):
    """Reads the image that the scribbles are on. `examples` are the `scribbles`, with guesses for unpainted classes."""

    def __init__(
        self,
        space: ScaleSpace,
        stack: FeatureStack,
        settings: Resolved,
        scribbles: Array,
        examples: Array,
        histogram: Array | None,
    ) -> None:
        super().__init__(space, settings, stack.edges)
        self._histogram = histogram
        self._strokes = strokes_of(scribbles, examples, stack.valid, stack.lattice)
        regression = regress(stack, self._strokes, settings.n_classes)
        self.accuracy = regression.accuracy
        self._weigh(regression.votes, stack.edges, scribbles, self._strokes)

    def _odds_of(self, pooled: Array) -> Array:
        return scribble_odds(pooled, self._strokes)
