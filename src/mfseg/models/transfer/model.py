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
from mfseg.models.scribbles import pool_scribbles
from mfseg.models.site_model import FITTED_BEFOREHAND
from mfseg.models.supervised import parameters
from mfseg.models.supervised.detail import Regions, grow_pixel_forest, overrule_weight, sample_anchors, vote_on_pixels
from mfseg.models.supervised.forest import Forest
from mfseg.models.supervised.model import SupervisedModel, convert_classifier_votes
from mfseg.models.supervised.stack import get_feature_stack
from mfseg.models.supervised.strokes import find_strokes
from mfseg.models.transfer.classifier import Adaptation, Evidence, Transfer
from mfseg.models.transfer.memory import recall_pixels
from mfseg.models.transfer.refit import refit_to_image
from mfseg.models.transfer.resampling import resample_image, resample_probabilities
from mfseg.notices import Notice
from mfseg.sampling.model import Classes
from mfseg.settings import Resolved

_UNLIKE_NOVELTY = 1.4  # an image with a higher novelty gets a warning
# Probabilities are raised to the power 1 / T, where the temperature T is √novelty within these limits.
_LOWEST_TEMPERATURE = 0.7
_HIGHEST_TEMPERATURE = 1.7

_UNLIKE_TAUGHT = Notice(
    "unlike-taught", "This image is unlike those that the classes were taught on. Check it, or paint on it."
)
_TEXTURE_ONLY = Notice(
    "texture-only",
    "The classes were taught on texture alone, since the network's weights were not available, so they carry over "
    "to other images less well. Download the weights, and teach them again.",
)


class TransferModel(SupervisedModel):
    """The classifier finds the classes roughly. Its surest sites then teach how they look in this very image.

    `scribbles` are given only to outline an object. Any others correct the result, through a `CorrectedModel`.

    Attributes
    ----------
    novelty : float or None
        How far the image lies from the taught ones, if that was measured.
    adaptation : Adaptation
        What was measured over the whole image, for its tiles to share.
    """

    def __init__(
        self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes, transfer: Transfer
    ) -> None:
        if settings.features == "texture":
            transfer = transfer.drop_network()
        is_tile = transfer.adaptation is not None
        stack = get_feature_stack(prepared, settings.scales, transfer.texture.site_size)
        self._stack = stack
        self._at_taught_size = resample_image(prepared, classes)
        evidence = self._read_evidence(transfer, prepared, settings)

        # The edge scale of a resampled image does not hold on this image's own sites, so it is measured again.
        edge_scale = None
        if is_tile or classes._zoom == 1:
            edge_scale = evidence.exposure.edge_scale
        self._edges = Edges(stack.colour, stack.valid, stack.lattice, edge_scale)
        super().__init__(get_scale_space(prepared, settings.scales), settings, self._edges)

        self.name = classes.model
        self.accuracy = transfer.texture.accuracy
        self.novelty = evidence.novelty if scribbles is None else None
        self._histogram = transfer.texture.histogram
        self._histogram_trust = evidence.exposure.trust
        self._refits = transfer.refits and not is_tile
        exposure = replace(evidence.exposure, edge_scale=self._edges.scale)
        self.adaptation = transfer.adaptation or Adaptation(exposure, evidence.display_range)

        site_scribbles = pool_scribbles(scribbles, stack.lattice, settings.n_classes)
        strokes = None
        if site_scribbles is not None:
            strokes = find_strokes(site_scribbles, None, stack.valid, stack.lattice)
        self._set_evidence(evidence.votes, self._edges, site_scribbles, strokes)

        pixel_weight = overrule_weight(classes._origin.pixel_weight, settings.detail)
        if pixel_weight > 0:
            if not is_tile:
                self.adaptation = replace(self.adaptation, pixel_forest=self._grow_pixel_forest(transfer))
            self._use_pixel_forest(self.adaptation.pixel_forest, pixel_weight)

        self.notices[0] = FITTED_BEFOREHAND
        if transfer.lacked_weights:
            self.notices.append(_TEXTURE_ONLY)
        if self.novelty is not None and self.novelty > _UNLIKE_NOVELTY:
            self.notices.append(_UNLIKE_TAUGHT)

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        """Return probabilities that are the less sure, the farther the image lies from the taught ones."""
        pixels = super().to_pixels(probabilities, evidence)
        if self.novelty is not None:
            temperature = np.clip(np.sqrt(self.novelty), _LOWEST_TEMPERATURE, _HIGHEST_TEMPERATURE)
            pixels **= np.float32(1 / temperature)
        return pixels

    def _read_evidence(self, transfer: Transfer, prepared: PreparedImage, settings: Resolved) -> Evidence:
        """Return the evidence on this image's sites, but measured at the pixel size that was taught."""
        if self._at_taught_size is prepared:
            return transfer.read_evidence(prepared, self._stack)
        stack = get_feature_stack(self._at_taught_size, settings.scales, transfer.texture.site_size)
        evidence = transfer.read_evidence(self._at_taught_size, stack)
        return replace(evidence, votes=resample_probabilities(evidence.votes, stack.valid, self._stack.valid.shape))

    def _convert_votes(self, pooled_votes: Array) -> Array:
        """Return the mean of the log-odds from the classifier, and from the model that is refitted to this image."""
        if self._refits:
            refitted = refit_to_image(self._stack, pooled_votes, self._settings.seed)
            self.adaptation = replace(self.adaptation, refitted=refitted)
        odds = convert_classifier_votes(pooled_votes, self.accuracy)
        refitted = self.adaptation.refitted
        if refitted is None:
            return odds

        pooling = parameters.POOLING * self._settings.smoothness
        refitted_votes = self._edges.smooth(refitted.vote(self._stack.values), pooling)
        # A class that was too rare to refit keeps the classifier's votes.
        absent = refitted.absent_classes
        refitted_votes *= 1 - pooled_votes[absent].sum(axis=0)
        refitted_votes[absent] = pooled_votes[absent]
        return np.asarray((odds + convert_classifier_votes(refitted_votes, self.accuracy)) / 2)

    def _grow_pixel_forest(self, transfer: Transfer) -> Forest | None:
        """Grow a forest on the painted pixels of the taught images, and on anchors in this image's own regions."""
        image = self._at_taught_size
        regions = self.guess_regions()
        if regions.lattice.pixels != image.valid.shape:
            lattice = image.lattice(self.lattice.size)
            probabilities = resample_probabilities(regions.probabilities, regions.valid, lattice.shape)
            regions = Regions(probabilities, pool_any(image.valid, lattice.factors), lattice)

        painted = recall_pixels(transfer, list_pixel_features(image.units), self.adaptation.exposure)
        painted_weights = np.empty(0) if painted is None else painted.weights
        anchors = sample_anchors(image, regions, painted_weights, np.random.default_rng(self._settings.seed))
        rows = anchors.read(image, len(self._odds)).join(painted)
        return grow_pixel_forest(rows, self._settings.seed)

    @cached_property
    def _pixel_votes(self) -> Array:
        """The pixel forest's (K, *pixels) class probabilities, which it finds at the taught pixel size."""
        assert self._pixel_forest is not None
        votes = vote_on_pixels(self._pixel_forest, self._at_taught_size)
        return resample_probabilities(votes, self._at_taught_size.valid, self.lattice.pixels)
