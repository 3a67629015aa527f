"""The supervised models: evidence learnt from scribbles, under a Potts prior that weakens across the image's edges."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.edges import Edges
from mfseg.image.grids import one_hot, winner
from mfseg.models.edge_model import EdgeModel
from mfseg.models.site_model import Appearance, SiteParameters
from mfseg.models.supervised import parameters as p
from mfseg.models.supervised.classifier import Classifier
from mfseg.models.supervised.evidence import classifier_odds, position_odds, scribble_odds
from mfseg.models.supervised.histogram import weigh_by_histogram
from mfseg.models.supervised.objects import outline
from mfseg.models.supervised.regression import regress
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.supervised.strokes import Strokes, strokes_of
from mfseg.notices import Notice
from mfseg.settings import Resolved


class SupervisedModel(EdgeModel):
    """Subclasses say where the votes come from."""

    name = "taught"
    numbered = fixed_evidence = True
    accuracy: float  # on strokes that were left out
    _histogram: Array | None
    _trust = 1.0  # in the histogram

    @abstractmethod
    def _odds_of(self, pooled: Array) -> Array:
        """Log-odds from appearance, given the pooled votes."""

    def describe(self, labels: Array, parameters: SiteParameters, order: Array) -> Mapping[str, Array]:
        """Nothing: these classes reach other images through a classifier that is learnt from the result."""
        return {}

    def _weigh(self, votes: Array, edges: Edges, scribbles: Array | None, strokes: Strokes | None) -> None:
        self.notices = [Notice("model", "Learnt from scribbles.", "info")]
        fixed = votes if scribbles is None else np.where(scribbles > 0, one_hot(scribbles, len(votes)), votes)
        self._odds = self._odds_of(edges.pooled(fixed, p.POOLING * self._settings.smoothness))
        if scribbles is not None and strokes is not None and not self._outlined(scribbles, strokes):
            self._odds += position_odds(votes, strokes, edges, self.accuracy)
        self._odds = (self._odds - self._odds.max(axis=0)) * self._valid

    def _outlined(self, scribbles: Array, strokes: Strokes) -> bool:
        """Add the prior of one object, if that was asked for or the evidence calls for it."""
        choice, counts = self._settings.outline, np.unique(strokes.labels[: strokes.n_painted], return_counts=True)[1]
        suspected = self.accuracy < p.APPEARANCE_FAILS and len(counts) == 2 and counts.min() >= p.FEWEST_STROKES
        if choice == "off" or (choice == "auto" and not suspected):
            return False
        found = outline(self._odds, scribbles, self._valid, self.lattice)
        if choice == "auto" and not found.enclosed:
            return False
        self._odds[found.label - 1] += found.odds
        why = "as you asked" if choice == "on" else "since its appearance alone does not predict your scribbles"
        message = f"Class {found.label} is outlined as one object, {why}."
        self.notices.append(Notice("outlined", message, "info", found.label))
        return True

    def start(self, rng: np.random.Generator) -> Array:
        return winner(self._odds, self._valid)

    def _appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        return previous or Appearance(self._spread(self._odds), 1.0, np.arange(len(self._odds)))

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        odds = (self._odds + probabilities) / np.float32(p.TEMPERATURE)
        if self._valid.ndim == 2:  # a volume's sites are already too large for its thin structures
            odds = self.lattice.smooth(np.where(self._valid, odds, np.float32(np.nan)), p.SOFTENING)
        pixels = self._sharpened(odds)
        if self._histogram is not None:
            weigh_by_histogram(pixels, self._space.prepared, self._histogram, self._trust)
        return pixels


class AdoptedModel(SupervisedModel):
    """Reads an image with a classifier that was learnt from one of its suggestions, and from scribbles on that."""

    def __init__(
        self, space: ScaleSpace, stack: FeatureStack, settings: Resolved, classifier: Classifier, scribbles: Array
    ) -> None:
        super().__init__(space, settings, stack.edges)
        self.accuracy, self._histogram = classifier.accuracy, classifier.histogram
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
        found = regress(stack, self._strokes, settings.n_classes)
        self.accuracy = found.accuracy
        self._weigh(found.votes, stack.edges, scribbles, self._strokes)

    def _odds_of(self, pooled: Array) -> Array:
        return scribble_odds(pooled, self._strokes)
