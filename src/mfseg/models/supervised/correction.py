"""Strokes that correct what classes make of an image. They add to the classes' evidence, and never replace it."""

from __future__ import annotations

from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import choose_labels, enlarge, one_hot, pool, pool_any, pool_labels, softmax
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.models.supervised import parameters
from mfseg.models.supervised.logistic import fitting_on_one_thread
from mfseg.models.supervised.pixels import remove_specks
from mfseg.models.supervised.position import StrokeDistances
from mfseg.models.supervised.regression import GaussianProcess
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.supervised.strokes import Strokes, find_strokes, sample_strokes
from mfseg.notices import Notice
from mfseg.sampling.model import Model

_N_ANCHORS = 120  # unpainted sites at which the correction is told to be zero
_FLOOR = np.float32(0.002)  # is added to probabilities, so that a stroke can overturn a class that was certain

_CORRECTED = Notice("model", "Your scribbles corrected them.", "info")  # follows "The classes were fitted beforehand."


class CorrectedModel:
    """A model with fixed classes, whose probabilities are multiplied by the odds from correcting strokes.

    Every attribute that is not set here is the uncorrected model's, so what the strokes do not bear on stays as it was.

    Parameters
    ----------
    model : Model
        The uncorrected model.
    probabilities : (K, *pixels) array
        Its result.
    prepared, stack
        The image and its features.
    scribbles : (*pixels) array

    Attributes
    ----------
    overturned : array
        The new label of each of the model's sites that the strokes overturn, and 0 at the others. The chain holds
        those sites fixed, so that each class is measured where it ends up.
    """

    def __init__(
        self, model: Model, probabilities: Array, prepared: PreparedImage, stack: FeatureStack, scribbles: Array
    ) -> None:
        self._model = model
        self._lattice = stack.lattice
        self._valid_pixels = prepared.valid

        # The advice to paint on an unfamiliar image has been taken.
        notices = [notice for notice in model.notices if notice.code != "unlike-taught"]
        self.notices = [notices[0], _CORRECTED, *notices[1:]]

        site_scribbles = pool_labels(scribbles, stack.lattice.factors, len(probabilities))
        strokes = find_strokes(site_scribbles, None, stack.valid, stack.lattice)
        temperature = np.float32(parameters.TEMPERATURE)
        odds = temperature * np.log(self._average_over_sites(probabilities, stack.lattice) + _FLOOR)
        self._shift = compute_correction(odds, stack, strokes) / temperature

        old_labels = self._label_sites(probabilities, model.lattice)
        new_labels = self._label_sites(self._correct(probabilities), model.lattice)
        self.overturned = new_labels * (new_labels != old_labels)

    def __getattr__(self, name: str) -> Any:
        if name == "_model":  # it is asked for, and not yet set, while a copy is being made
            raise AttributeError(name)
        return getattr(self._model, name)

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        """Return the uncorrected model's (K, *pixels) probabilities, corrected."""
        pixels = self._correct(self._model.to_pixels(probabilities, evidence))
        remove_specks(pixels, self._valid_pixels)
        return pixels

    def _correct(self, probabilities: Array) -> Array:
        """Return (K, *pixels) probabilities times the odds from the strokes, scaled to sum to 1."""
        scores = enlarge(self._shift, self._lattice.factors, probabilities.shape[1:])
        scores += np.log(probabilities / np.maximum(probabilities.sum(axis=0), _FLOOR) + _FLOOR)
        return softmax(scores)

    def _average_over_sites(self, probabilities: Array, lattice: Lattice) -> Array:
        """Average (K, *pixels) probabilities, which are 0 at invalid pixels, over the valid pixels of each site."""
        valid_shares = pool(self._valid_pixels, lattice.factors)
        return np.asarray(pool(probabilities, lattice.factors) / np.maximum(valid_shares, np.float32(1e-6)))

    def _label_sites(self, probabilities: Array, lattice: Lattice) -> Array:
        """Return the most probable class of each site, given (K, *pixels) probabilities."""
        valid = pool_any(self._valid_pixels, lattice.factors)
        return choose_labels(self._average_over_sites(probabilities, lattice), valid)


def compute_correction(odds: Array, stack: FeatureStack, strokes: Strokes) -> Array:
    """Return the (K, *sites) log-odds to add to `odds`, so that the strokes and their look-alikes come out right.

    At a site that is painted with class y, each other class k must fall by

        max(odds_k + CORRECTION_MARGIN − odds_y, 0).

    A Gaussian process over the features carries that fall to the sites that look alike. It is also told that nothing
    falls at *anchors*, which are spread over the image. So a stroke that agrees with `odds` changes little, and one
    that looks like much of the image mends only what is most like it. Each stroke also favours its class in its own
    surroundings.
    """
    n_classes = len(odds)
    sites, site_strokes = sample_strokes(strokes, stack.valid)
    indicators = one_hot(strokes.labels[site_strokes], n_classes)
    odds_at_strokes = odds.reshape(n_classes, -1)[:, sites]
    own_odds = (odds_at_strokes * indicators).sum(axis=0)
    falls = np.maximum(odds_at_strokes + parameters.CORRECTION_MARGIN - own_odds, 0) * (1 - indicators)
    stroke_precisions = strokes.weights[site_strokes] / np.bincount(site_strokes)[site_strokes] / parameters.NOISE

    unpainted = np.setdiff1d(np.flatnonzero(stack.valid), np.concatenate(strokes.sites), assume_unique=True)
    anchors = np.random.default_rng(0).choice(unpainted, min(_N_ANCHORS, len(unpainted)), replace=False)
    anchor_precisions = np.full(len(anchors), parameters.ANCHOR_PRECISION / _N_ANCHORS)

    targets = np.hstack([-falls, np.zeros((n_classes, len(anchors)))])
    with fitting_on_one_thread():
        process = GaussianProcess(stack, np.append(sites, anchors))
        shift = process.predict(targets, np.append(stroke_precisions, anchor_precisions))
    shift = stack.edges.smooth(shift, parameters.POOLING)

    votes = softmax((odds + shift) / np.float32(parameters.TEMPERATURE))
    nearness = StrokeDistances(votes, strokes, stack.edges).measure_nearness()
    return np.asarray(shift + np.float32(parameters.CORRECTION_NEAR_GAIN) * nearness)
