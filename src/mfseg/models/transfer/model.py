"""The model that applies a `Transfer` to an image."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from mfseg._jit import Array
from mfseg.features.pixels import list_pixel_features
from mfseg.features.scale_space import get_scale_space
from mfseg.image.edges import Edges
from mfseg.image.grids import pool_any
from mfseg.image.prepared import PreparedImage
from mfseg.models.scribbles import on_sites
from mfseg.models.site_model import FITTED_BEFOREHAND
from mfseg.models.supervised.detail import Regions, grow_pixel_forest, overrule_weight, sample_anchors, vote_on_pixels
from mfseg.models.supervised.ensemble import ABSENT
from mfseg.models.supervised.evidence import classifier_odds
from mfseg.models.supervised.forest import Forest
from mfseg.models.supervised.model import SupervisedModel
from mfseg.models.supervised.parameters import POOLING
from mfseg.models.supervised.stack import feature_stack
from mfseg.models.supervised.strokes import strokes_of
from mfseg.models.transfer.classifier import Adaptation, Evidence, Transfer
from mfseg.models.transfer.memory import recall_pixels
from mfseg.models.transfer.refit import refit, refitted_votes
from mfseg.models.transfer.resampling import resample_image, resample_probabilities
from mfseg.notices import Notice
from mfseg.sampling.model import Classes
from mfseg.settings import Resolved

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
    """The classifier finds the classes roughly. Its surest sites then teach how they look in this very image.

    `scribbles` are given only to outline an object. Any others correct the result; see `CorrectedModel`.
    """

    def __init__(
        self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes, transfer: Transfer
    ) -> None:
        if settings.features == "texture":
            transfer = transfer.without_network()
        self._stack = stack = feature_stack(prepared, settings.scales, transfer.texture.site_size)
        self._at_taught_size = resample_image(prepared, classes)
        evidence = self._read_evidence(transfer, prepared, settings)
        edge_scale = evidence.reading.edge_scale if classes._zoom == 1 or transfer.adaptation else None
        self._edges = Edges(stack.colour, stack.valid, stack.lattice, edge_scale)
        super().__init__(get_scale_space(prepared, settings.scales), settings, self._edges)

        self.name = classes.model
        self.accuracy = transfer.texture.accuracy
        self.novelty = evidence.novelty if scribbles is None else None
        self._histogram = transfer.texture.histogram
        self._trust = evidence.reading.trust
        self._refits = transfer.refits and transfer.adaptation is None
        reading = replace(evidence.reading, edge_scale=self._edges.scale)
        self.adaptation = transfer.adaptation or Adaptation(reading, evidence.shown, None)

        sites = on_sites(scribbles, stack.lattice, settings.n_classes)
        strokes = None if sites is None else strokes_of(sites, None, stack.valid, stack.lattice)
        self._weigh(evidence.votes, self._edges, sites, strokes)
        self.notices[0] = FITTED_BEFOREHAND
        if weight := overrule_weight(classes._origin.pixel_weight, settings.detail):
            if transfer.adaptation is None:
                self.adaptation = replace(self.adaptation, pixel_forest=self._grow_pixel_forest(transfer))
            self._use_pixel_forest(self.adaptation.pixel_forest, weight)
        if transfer.lacked_weights:
            self.notices.append(TEXTURE_ONLY)
        if self.novelty is not None and self.novelty > _UNLIKE:
            self.notices.append(UNLIKE)

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        """Return probabilities that are the less sure, the farther the image lies from the taught ones."""
        pixels = super().to_pixels(probabilities, evidence)
        if self.novelty is not None:
            pixels **= np.float32(1 / np.clip(np.sqrt(self.novelty), *_TEMPERATURES))
        return pixels

    def _read_evidence(self, transfer: Transfer, prepared: PreparedImage, settings: Resolved) -> Evidence:
        """Return the evidence on this image's sites, but measured at the pixel size that was taught."""
        if self._at_taught_size is prepared:
            return transfer.evidence(prepared, self._stack)
        stack = feature_stack(self._at_taught_size, settings.scales, transfer.texture.site_size)
        evidence = transfer.evidence(self._at_taught_size, stack)
        return replace(evidence, votes=resample_probabilities(evidence.votes, stack.valid, self._stack.valid.shape))

    def _odds_of(self, pooled: Array) -> Array:
        if self._refits:
            self.adaptation = replace(self.adaptation, refitted=refit(self._stack, pooled, self._settings.seed))
        odds = classifier_odds(pooled, self.accuracy)
        refitted = self.adaptation.refitted
        if refitted is None:
            return odds
        votes = self._edges.smooth(refitted_votes(refitted, self._stack), POOLING * self._settings.smoothness)
        left_out = refitted.offsets == ABSENT
        votes *= 1 - pooled[left_out].sum(axis=0)
        votes[left_out] = pooled[left_out]
        return np.asarray((odds + classifier_odds(votes, self.accuracy)) / 2)

    def _grow_pixel_forest(self, transfer: Transfer) -> Forest | None:
        """Grow a forest on the painted pixels of the taught images, and on anchors in this image's own regions."""
        image = self._at_taught_size
        regions = self.guess_regions()
        if regions.lattice.pixels != image.valid.shape:
            lattice = image.lattice(self.lattice.size)
            probabilities = resample_probabilities(regions.probabilities, regions.valid, lattice.shape)
            regions = Regions(probabilities, pool_any(image.valid, lattice.factors), lattice)
        painted = recall_pixels(transfer, list_pixel_features(image.units), self.adaptation.reading)
        rng = np.random.default_rng(self._settings.seed)
        anchors = sample_anchors(image, regions, painted.weights if painted else np.empty(0), rng)
        return grow_pixel_forest(anchors.read(image, len(self._odds)).followed_by(painted), self._settings.seed)

    @cached_property
    def _pixel_votes(self) -> Array:
        assert self._pixel_forest is not None
        votes = vote_on_pixels(self._pixel_forest, self._at_taught_size)
        return resample_probabilities(votes, self._at_taught_size.valid, self.lattice.pixels)
