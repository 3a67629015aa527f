"""The taught model: evidence learnt from strokes, under a Potts prior that weakens across the picture's edges."""

from __future__ import annotations

import numpy as np

from mfseg.analysis.bank import Bank
from mfseg.analysis.cues import Cues
from mfseg.analysis.edges import Edges, fragmentation
from mfseg.analysis.grids import one_hot, winner
from mfseg.compute import Array
from mfseg.models.edge_model import EdgeModel
from mfseg.models.site_model import Appearance, SiteParameters
from mfseg.models.taught.evidence import POOLING, appearance_odds, position_odds
from mfseg.models.taught.lesson import Lesson
from mfseg.models.taught.objects import outline
from mfseg.models.taught.shades import weigh_by_shades
from mfseg.models.taught.stored import lesson_arrays
from mfseg.settings import Settings

_TEMPER = 0.5  # the chain, the strokes' positions and the pixels repeat much of the same evidence
_SOFTENING = 0.9  # σ in sites: pooling leaves ragged borders along edges
_APPEARANCE_FAILS = 0.8  # accuracy on strokes left out, below which one object is considered
_MANY_PIECES = 1.7


class TaughtModel(EdgeModel):
    name = "taught"
    numbered = settles = True

    def __init__(self, cues: Cues, bank: Bank, settings: Settings, lesson: Lesson, dabs: Array | None) -> None:
        reading = lesson.read(bank)
        edges, votes = Edges(bank.colour, bank.valid, bank.lattice, reading.edge_scale), lesson.votes(bank, reading)
        super().__init__(cues, settings, edges)
        self._bank, self._lesson = bank, lesson
        self._trust = 1.0 if np.array_equal(reading.ranges, lesson.ranges) else reading.trust
        self.reason = _verdict(lesson)
        fixed = votes if dabs is None else np.where(dabs > 0, one_hot(dabs, len(votes)), votes)
        pooled = edges.pooled(fixed, POOLING * settings.smoothness)
        self._odds = appearance_odds(pooled, lesson.accuracy)
        if dabs is not None and not self._outlined(dabs, fragmentation(winner(pooled, bank.valid), len(votes))):
            self._odds += position_odds(votes, pooled, dabs, edges, lesson.accuracy)
        self._odds = (self._odds - self._odds.max(axis=0)) * bank.valid

    def _outlined(self, dabs: Array, pieces: float) -> bool:
        """Add the prior of one object, if that was asked for or the evidence calls for it."""
        choice, lesson = self._settings.outline, self._lesson
        suspected = lesson.n_tested >= 3 and lesson.accuracy < _APPEARANCE_FAILS and pieces < _MANY_PIECES
        if choice == "off" or (choice == "auto" and not (suspected and len(np.unique(dabs[dabs > 0])) == 2)):
            return False
        found = outline(self._odds, dabs, self._bank.valid, self.lattice)
        if choice == "auto" and not found.enclosed:
            return False
        self._odds[found.label - 1] += found.odds
        why = "as you asked" if choice == "on" else "since its look alone does not predict your strokes"
        self.reason += f" Class {found.label} is outlined as one object, {why}."
        return True

    def start(self, rng: np.random.Generator) -> Array:
        return winner(self._odds, self._bank.valid)

    def _appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        return previous or Appearance(self._spread(self._odds), 1.0, np.arange(len(self._odds)))

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        odds = np.float32(_TEMPER) * (self._odds + probabilities)
        if self._valid.ndim == 2:  # a volume's sites are already too large for its thin structures
            odds = self.lattice.smooth(np.where(self._valid, odds, np.float32(np.nan)), _SOFTENING)
        pixels = self._sharpened(odds)
        if self._lesson.shades is not None:
            weigh_by_shades(pixels, self._cues.picture, self._lesson.shades, self._trust)
        return pixels

    def describe(self, labels: Array, parameters: SiteParameters, order: Array) -> dict[str, Array]:
        return lesson_arrays(self._lesson)


def _verdict(lesson: Lesson) -> str:
    if not lesson.n_tested:
        return "Learnt from strokes. With a second stroke in each class, they can be checked against each other."
    return f"Learnt from strokes; each one, when left out, is recognised with {lesson.accuracy:.0%} probability."
