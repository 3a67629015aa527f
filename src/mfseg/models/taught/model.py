"""The taught model: evidence learnt from strokes, under a Potts prior that weakens across the picture's edges."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfseg.analysis.bank import Bank
from mfseg.analysis.cues import Cues
from mfseg.analysis.edges import joined
from mfseg.analysis.grids import block_means, blur, enlarge, one_hot, pool, pool_any, softmax, winner
from mfseg.compute import Array, parallel_map
from mfseg.models.site_model import Appearance, SiteModel, SiteParameters
from mfseg.models.taught.evidence import Edges, appearance_odds, fragmentation, position_odds
from mfseg.models.taught.lesson import Lesson
from mfseg.models.taught.objects import outline
from mfseg.models.taught.stored import lesson_arrays
from mfseg.sampling.potts import framed_bonds
from mfseg.settings import Settings

BETA = (0.2, 1.3, 1.3)
_WEIGHT = 0.5  # of the log-odds at the finest level: pooling has already counted a site's neighbours once
_COARSE_WEIGHT = 0.7
_PRIOR_GAIN = 1.0  # log-odds that a site's frequency in the chain adds to its evidence
_TEMPER = 0.6  # the chain, the strokes' positions and the pixels repeat much of the same evidence
_DETAIL_GAIN = 1.5
_APPEARANCE_FAILS = 0.8  # accuracy on strokes left out, below which one object is considered
_MANY_PIECES = 1.7


class TaughtModel(SiteModel):
    name = "taught"
    numbered = True

    def __init__(self, cues: Cues, bank: Bank, settings: Settings, lesson: Lesson, dabs: Array | None) -> None:
        super().__init__(cues, settings)
        self.lattice, self._bank, self._lesson = bank.lattice, bank, lesson
        self.granularity = np.array(BETA)
        reading = lesson.read(bank)
        edges, votes = Edges(bank, reading.edge_scale), lesson.votes(bank, reading)
        self.bonds = _bond_pyramid(edges)
        self.reason = _verdict(lesson)
        fixed = votes if dabs is None else np.where(dabs > 0, one_hot(dabs, len(votes)), votes)
        pooled = edges.pooled(fixed, settings.smoothness)
        self._odds = appearance_odds(pooled, lesson.accuracy)
        if dabs is not None and not self._outlined(dabs, fragmentation(pooled, edges)):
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
        if previous:
            return previous
        coarse = block_means(self._odds, self._bank.valid) * np.float32(_COARSE_WEIGHT)
        return Appearance([self._odds * np.float32(_WEIGHT), coarse], _WEIGHT, np.arange(len(coarse)))

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        """Within a site, a pixel leans to the class that its grey level suggests nearby."""
        grey, lattice = self._cues.picture.grey, self.lattice
        odds = np.float32(_TEMPER) * (self._odds + np.float32(_PRIOR_GAIN) * probabilities)
        odds = np.where(self._bank.valid, odds[1:] - odds[0], np.float32(np.nan))
        level = pool(grey, lattice.factors)
        power = lattice.smooth(pool(grey * grey, lattice.factors), 1.5)
        mean, mean_odds = lattice.smooth(level, 1.5), lattice.smooth(odds, 1.5)
        slopes = (lattice.smooth(odds * level, 1.5) - mean_odds * mean) / (np.maximum(power - mean**2, 0) + 1e-4)
        odds, level = np.where(np.isnan(odds), mean_odds, odds), np.where(np.isnan(level), mean, level)
        detail = grey - enlarge(np.nan_to_num(level), lattice.factors, grey.shape)
        detail = blur(np.nan_to_num(detail, copy=False), lattice.at(1).sigmas(0.7))
        scores = np.zeros((len(probabilities), *grey.shape), np.float32)

        def fill(index: int) -> None:
            base, slope = enlarge(
                np.nan_to_num([odds[index], _DETAIL_GAIN * slopes[index]]), lattice.factors, grey.shape
            )
            scores[index + 1] = base + slope * detail

        parallel_map(fill, range(len(odds)))
        return softmax(scores)

    def describe(self, labels: Array, parameters: SiteParameters, order: Array) -> dict[str, Array]:
        return lesson_arrays(self._lesson)


def _bond_pyramid(edges: Edges) -> Sequence[Array]:
    fine = edges.potts_bonds()
    coarse = np.square(pool(fine, (2,) * len(fine))) * joined(pool_any(edges.valid, 2))
    return [framed_bonds(fine), framed_bonds(coarse)]


def _verdict(lesson: Lesson) -> str:
    if not lesson.n_tested:
        return "Learnt from strokes. With a second stroke in each class, they can be checked against each other."
    return f"Learnt from strokes; each one, when left out, is recognised with {lesson.accuracy:.0%} probability."
