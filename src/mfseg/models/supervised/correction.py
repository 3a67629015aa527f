"""Strokes that correct what classes make of an image. They add to the classes' evidence, and never replace it."""

from __future__ import annotations

from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import choose_labels, enlarge, one_hot, pool, pool_labels, softmax
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.models.supervised import parameters as p
from mfseg.models.supervised.ensemble import quick_fits
from mfseg.models.supervised.evidence import Paths
from mfseg.models.supervised.regression import Process, sample_strokes
from mfseg.models.supervised.specks import remove_specks
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.supervised.strokes import Strokes, strokes_of
from mfseg.notices import Notice
from mfseg.sampling.model import Model

_N_ANCHORS = 120
_FLOOR = np.float32(0.002)  # on probabilities, so that a stroke can overturn a class that was certain

CORRECTED = Notice("model", "Your scribbles corrected them.", "info")


class CorrectedModel:
    """A model with fixed classes, whose probabilities are multiplied by the odds from correcting strokes.

    All that is not set here is the uncorrected model's, so what the strokes do not bear on stays as it was.

    Parameters
    ----------
    model : Model
        The uncorrected model.
    probabilities : (K, *pixels) array
        What it gives.
    prepared, stack
        The image and its features.
    scribbles : (*pixels) array
    """

    def __init__(
        self, model: Model, probabilities: Array, prepared: PreparedImage, stack: FeatureStack, scribbles: Array
    ) -> None:
        self._model = model
        self._lattice = stack.lattice
        self._valid_pixels = prepared.valid
        # "Paint on it" is no longer advice.
        first, *others = (notice for notice in model.notices if notice.code != "unlike-taught")
        self.notices = [first, CORRECTED, *others]

        before = _mean_over_sites(probabilities, prepared.valid, stack.lattice)
        painted = pool_labels(scribbles, stack.lattice.factors, len(probabilities))
        strokes = strokes_of(painted, None, stack.valid, stack.lattice)
        odds = np.float32(p.TEMPERATURE) * np.log(before + _FLOOR)
        self._shift = correcting_odds(odds, stack, strokes) / np.float32(p.TEMPERATURE)

        # The chain holds the sites that the strokes overturn, so that each class is measured where it ends up.
        analysed = pool(prepared.valid, model.lattice.factors) > 0
        old = choose_labels(_mean_over_sites(probabilities, prepared.valid, model.lattice), analysed)
        new = choose_labels(_mean_over_sites(self._shifted(probabilities), prepared.valid, model.lattice), analysed)
        self.overturned = new * (new != old)

    def __getattr__(self, name: str) -> Any:
        if name == "_model":  # asked for while a copy is being made
            raise AttributeError(name)
        return getattr(self._model, name)

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        pixels = self._shifted(self._model.to_pixels(probabilities, evidence))
        remove_specks(pixels, self._valid_pixels)
        return pixels

    def _shifted(self, probabilities: Array) -> Array:
        scores = enlarge(self._shift, self._lattice.factors, probabilities.shape[1:])
        scores += np.log(probabilities / np.maximum(probabilities.sum(axis=0), _FLOOR) + _FLOOR)
        return softmax(scores)


def correcting_odds(odds: Array, stack: FeatureStack, strokes: Strokes) -> Array:
    """Return the (K, *sites) log-odds to add to `odds`, so that the strokes and their look-alikes come out right.

    At a site that is painted with class y, each other class k must fall by

        r_k = max(odds_k + margin − odds_y, 0).

    A Gaussian process over the features carries that fall to the sites that look alike. It is also told that
    nothing falls at *anchors*, which are spread over the image. So a stroke that agrees with `odds` changes little,
    and one that looks like much of the image mends only what is most like it. Each stroke also favours its class
    in its own surroundings.
    """
    n_classes = len(odds)
    sites, owners = sample_strokes(strokes, stack.valid)
    indicators = one_hot(strokes.labels[owners], n_classes)
    at_strokes = odds.reshape(n_classes, -1)[:, sites]
    own_odds = (at_strokes * indicators).sum(axis=0)
    targets = -np.maximum(at_strokes + p.CORRECTION_MARGIN - own_odds, 0) * (1 - indicators)
    precisions = strokes.weights[owners] / np.bincount(owners)[owners] / p.NOISE

    free = np.setdiff1d(np.flatnonzero(stack.valid), np.concatenate(strokes.sites), assume_unique=True)
    anchors = np.random.default_rng(0).choice(free, min(_N_ANCHORS, len(free)), replace=False)
    targets = np.hstack([targets, np.zeros((n_classes, len(anchors)))])
    precisions = np.append(precisions, np.full(len(anchors), p.ANCHOR_PRECISION / _N_ANCHORS))
    with quick_fits():
        shift = Process(stack, np.append(sites, anchors)).predict(targets, precisions)
    shift = stack.edges.smooth(shift, p.POOLING)

    votes = softmax((odds + shift) / np.float32(p.TEMPERATURE))
    return np.asarray(shift + np.float32(p.CORRECTION_NEAR_GAIN) * Paths(votes, strokes, stack.edges).nearness())


def _mean_over_sites(probabilities: Array, valid: Array, lattice: Lattice) -> Array:
    """Average (K, *pixels) probabilities, which are 0 where not `valid`, over the valid pixels of each site."""
    shares = pool(valid, lattice.factors)
    return np.asarray(pool(probabilities, lattice.factors) / np.maximum(shares, np.float32(1e-6)))
