"""The model that applies a `Transfer` to an image."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import scale_space
from mfseg.image.edges import Edges
from mfseg.image.grids import softmax, winner
from mfseg.image.prepared import PreparedImage
from mfseg.models.scribbles import on_sites
from mfseg.models.site_model import FITTED_BEFOREHAND
from mfseg.models.supervised.ensemble import ABSENT, Linear, fit_linear, prior_scales
from mfseg.models.supervised.evidence import classifier_odds
from mfseg.models.supervised.model import SupervisedModel
from mfseg.models.supervised.parameters import POOLING
from mfseg.models.supervised.stack import FeatureStack, feature_stack
from mfseg.models.supervised.strokes import strokes_of
from mfseg.models.transfer.classifier import Adaptation, Evidence, Transfer
from mfseg.models.transfer.resampling import resample_image, resample_planes
from mfseg.notices import Notice
from mfseg.sampling.model import Classes
from mfseg.settings import Resolved

_SUREST = 0.65  # the share of each class's sites that teach the image's own classifier
_LEAST_SHARE = 0.01  # of the image; a class with less may be nothing but errors
_REFIT_SAMPLES, _REFIT_VARIANCE = 300, 3.0
_UNLIKE = 1.4  # a novelty
_TEMPERATURES = 0.7, 1.7

UNLIKE = Notice(
    "unlike-taught", "This image is unlike those that the classes were taught on. Check it, or paint on it."
)
TEXTURE_ONLY = Notice(
    "texture-only",
    "The classes were taught on texture alone, since the network's weights were not to be had. "
    "They carry over to other images less well.",
)


class TransferModel(SupervisedModel):
    """The classifier finds the classes roughly. Its surest sites then teach how they look in this very image."""

    def __init__(
        self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes, transfer: Transfer
    ) -> None:
        transfer = transfer.without_network() if settings.features == "texture" else transfer
        self._stack = stack = feature_stack(prepared, settings.scales, transfer.texture.site_size)
        evidence = _evidence(transfer, prepared, stack, classes)
        scale = evidence.reading.edge_scale if classes._zoom == 1 or transfer.adaptation else None
        self._edges = edges = Edges(stack.colour, stack.valid, stack.lattice, scale)
        super().__init__(scale_space(prepared, settings.scales), settings, edges)
        self.name, self.accuracy, self._histogram = classes.model, transfer.texture.accuracy, transfer.texture.histogram
        self._trust = evidence.reading.trust
        self._refits = transfer.refits and transfer.adaptation is None
        reading = replace(evidence.reading, edge_scale=edges.scale)
        self.adaptation = transfer.adaptation or Adaptation(reading, evidence.shown, None)
        sites = on_sites(scribbles, stack.lattice, settings.n_classes)
        strokes = None if sites is None else strokes_of(sites, None, stack.valid, stack.lattice)
        self._weigh(evidence.votes, edges, sites, strokes)
        self.notices[0] = FITTED_BEFOREHAND
        self.novelty = evidence.novelty if scribbles is None else None
        if transfer.lacked_weights:
            self.notices.append(TEXTURE_ONLY)
        if self.novelty is not None and self.novelty > _UNLIKE:
            self.notices.append(UNLIKE)

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        """The farther an image lies from the taught ones, the less sure its labels are. None of them changes."""
        pixels = super().to_pixels(probabilities, evidence)
        if self.novelty is not None:
            pixels **= np.float32(1 / np.clip(np.sqrt(self.novelty), *_TEMPERATURES))
        return pixels

    def _odds_of(self, pooled: Array) -> Array:
        if self._refits:
            self.adaptation = replace(self.adaptation, refitted=_refit(self._stack, pooled, self._settings.seed))
        odds = classifier_odds(pooled, self.accuracy)
        if (refitted := self.adaptation.refitted) is None:
            return odds
        votes = softmax(refitted.scores(self._stack.values.reshape(len(self._stack.values), -1))).reshape(pooled.shape)
        votes = self._edges.pooled(votes, POOLING * self._settings.smoothness)
        left_out = refitted.offsets == ABSENT
        votes *= 1 - pooled[left_out].sum(axis=0)
        votes[left_out] = pooled[left_out]
        return np.asarray((odds + classifier_odds(votes, self.accuracy)) / 2)


def _refit(stack: FeatureStack, votes: Array, seed: int) -> Linear | None:
    """Logistic regression on the surest sites of each class; None if the image holds only one."""
    rng, labels, sureness = np.random.default_rng(seed), winner(votes, stack.valid).ravel(), votes.max(axis=0).ravel()
    areas = np.bincount(labels)[1:]
    present = np.flatnonzero(areas >= _LEAST_SHARE * areas.sum()) + 1
    if len(present) < 2:
        return None
    drawn = []
    for label in present:
        sites = np.flatnonzero(labels == label)
        drawn.append(rng.choice(sites[sureness[sites] >= np.quantile(sureness[sites], 1 - _SUREST)], _REFIT_SAMPLES))
    chosen = np.concatenate(drawn)
    values = stack.values.reshape(len(stack.values), -1)[:, chosen].T
    scales = prior_scales(stack.features, stack.sample.std(axis=1), stack.persistence)
    return fit_linear(
        values, labels[chosen], np.full(len(chosen), 1 / _REFIT_SAMPLES), scales, len(votes), _REFIT_VARIANCE
    )


def _evidence(transfer: Transfer, prepared: PreparedImage, stack: FeatureStack, classes: Classes) -> Evidence:
    """On the sites of `stack`, but measured at the pixel size that was taught."""
    if classes._zoom == 1:
        return transfer.evidence(prepared, stack)
    resampled = resample_image(prepared, classes)
    own = feature_stack(resampled, classes.scales, transfer.texture.site_size)
    evidence = transfer.evidence(resampled, own)
    votes = resample_planes(np.where(own.valid, evidence.votes, np.float32(np.nan)), stack.valid.shape)
    return replace(evidence, votes=np.nan_to_num(votes, nan=1 / len(votes)))
