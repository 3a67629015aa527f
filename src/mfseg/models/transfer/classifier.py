"""The classifier that saved classes hold, and how it reads an image."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mfseg._jit import Array
from mfseg.features import weights as network_weights
from mfseg.features.network import get_patches, measure_display_range
from mfseg.image.grids import softmax
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.models.supervised.classifier import TextureClassifier
from mfseg.models.supervised.detail import overrule_weight
from mfseg.models.supervised.exposure import Exposure, match_exposure
from mfseg.models.supervised.forest import Forest
from mfseg.models.supervised.logistic import LogisticModel
from mfseg.models.supervised.samples import Rows
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.transfer.ridge import Reference, score_ridge
from mfseg.sampling.facts import TEXTURE_FEATURES, ClassFacts, EvidenceFacts
from mfseg.sampling.model import Classes

TEXTURE, C2, NETWORK = range(3)  # the kinds of evidence, as indices into `Transfer.weights`
_FAINT_CONTRAST = 0.5  # an image with less than this share of the taught contrast may be one plain class
_NOVELTY_STRIDE = 7  # every so many sites of an image's sample are enough to measure its novelty

# The method and the features of each kind of evidence, in the order in which a methods paragraph lists them.
_DESCRIPTIONS = {
    NETWORK: ("kernel ridge regression", "the patch features of a pretrained network"),
    TEXTURE: ("extremely randomised trees and logistic regression", TEXTURE_FEATURES),
    C2: ("logistic regression", "local c2"),
}


@dataclass(frozen=True)
class NetworkClassifier:
    """Kernel ridge regression on the tokens that the pretrained network gives each patch of an image."""

    patch_size: float  # in pixels
    display_range: Array  # the levels of the first taught image that the network was shown as black and white
    reference: Reference
    factors: Array  # from `fit_ridge`

    def score(self, prepared: PreparedImage, lattice: Lattice, display_range: Array) -> tuple[Array, float]:
        """Return the (K, *sites) log-odds of an image, and its novelty."""
        try:
            network_weights.load()
        except network_weights.NoWeights as error:
            raise network_weights.NoWeights(
                f"These classes were taught with a pretrained network. {error} "
                'Or set features to "texture", which gives other labels.'
            ) from error
        patches = get_patches(prepared, self.patch_size, display_range)
        columns = patches.read(self._score_tokens)
        scores = columns[:, :-1]
        nearest_distances = columns[:, -1]
        return patches.interpolate(scores, lattice), self.reference.measure_novelty(nearest_distances)

    def _score_tokens(self, tokens: Array) -> Array:
        """Return, for each of (n, F) tokens, its K log-odds and then its squared distance to the nearest sample."""
        distances = self.reference.measure_distances(tokens)
        return np.column_stack([score_ridge(distances, self.factors), distances.min(axis=1)])


@dataclass(frozen=True)
class Adaptation:
    """What is measured over a whole image. Tiles share one, so that they agree at their seams."""

    exposure: Exposure
    display_range: Array
    refitted: LogisticModel | None = None  # how the classes look in this very image
    pixel_forest: Forest | None = None


@dataclass(frozen=True)
class Evidence:
    """What a classifier makes of one image."""

    votes: Array  # (K, *sites) class probabilities
    novelty: float | None  # how far the image lies from the taught ones; about 1 for one of their kind
    exposure: Exposure
    display_range: Array


@dataclass(frozen=True)
class Memory:
    """The samples that a classifier was fitted to, which later teaching adds to."""

    sites: Rows  # float16 texture features, with each image's exposure matched to the first one's
    patches: Rows | None  # their values are the samples of the network classifier's reference
    pixels: Rows | None  # like `sites`, but with the pixel features under the strokes
    ranges: Array  # (images, R), the exposure of each taught image


@dataclass(frozen=True)
class Transfer:
    """The classifier of saved classes. Its votes are a weighted mean over the kinds of evidence that it has."""

    texture: TextureClassifier
    weights: Array  # of TEXTURE, C2 and NETWORK; they sum to 1
    c2: LogisticModel | None = None
    network: NetworkClassifier | None = None
    reference: Reference | None = None  # of the texture features, which measure novelty if there is no network
    refits: bool = False  # whether each image's surest sites teach a classifier of its own
    lacked_weights: bool = False  # whether the network was wanted, but its weights were not available
    adaptation: Adaptation | None = None  # if set, it is used for every image
    memory: Memory | None = None

    def drop_network(self) -> Transfer:
        """Return the classifier without its network, whose weight goes to the other kinds of evidence."""
        weights = self.weights.copy()
        weights[NETWORK] = 0
        return replace(self, network=None, weights=weights / weights.sum())

    def describe(self, facts: ClassFacts, detail: str) -> ClassFacts:
        """Return the facts of a set of classes, completed with those of this classifier under the setting `detail`."""
        evidence = []
        for kind, (method, features) in _DESCRIPTIONS.items():
            if self.weights[kind] > 0:
                evidence.append(EvidenceFacts(method, features, float(self.weights[kind])))
        return replace(
            facts,
            evidence=tuple(evidence),
            network=network_weights.REPOSITORY if self.network else "",
            lacked_weights=self.lacked_weights,
            refits=self.refits,
            pixel_weight=overrule_weight(facts.pixel_weight, detail),
        )

    def read_evidence(self, prepared: PreparedImage, stack: FeatureStack) -> Evidence:
        """Return the votes on the sites of an image that has the taught pixel size."""
        if self.adaptation is None:
            exposure = self.texture.measure_exposure(stack)
            display_range = self._choose_display_range(prepared, exposure)
        else:
            exposure = self.adaptation.exposure
            display_range = self.adaptation.display_range

        weights = self.weights.astype(np.float32)
        votes = weights[TEXTURE] * self.texture.vote(stack, exposure)
        if self.c2 is not None:
            votes += weights[C2] * self.c2.vote(stack.values)
        novelty: float | None
        if self.network is None:
            novelty = self._measure_texture_novelty(stack, exposure)
        else:
            scores, novelty = self.network.score(prepared, stack.lattice, display_range)
            votes += weights[NETWORK] * softmax(scores)
        return Evidence(votes, novelty, exposure, display_range)

    def _measure_texture_novelty(self, stack: FeatureStack, exposure: Exposure) -> float | None:
        """Return how far an image's texture lies from the taught ones', or None if the classes keep no sample."""
        if self.reference is None:
            return None
        match = match_exposure(stack.features, exposure.ranges, self.texture.ranges)
        values = match.apply(stack.sample[:, ::_NOVELTY_STRIDE]).T
        return self.reference.measure_novelty(self.reference.measure_distances(values).min(axis=1))

    def _choose_display_range(self, prepared: PreparedImage, exposure: Exposure) -> Array:
        """Return the levels to show the network as black and white.

        They are the image's own, unless it could be one plain class: stretching that would make up a texture.
        """
        if self.network is None:
            return np.array([0.0, 1.0])
        own_range = measure_display_range(prepared)
        taught_range = self.network.display_range
        is_faint = np.ptp(own_range) < _FAINT_CONTRAST * np.ptp(taught_range)
        if is_faint and exposure.trust > 0.5:
            return taught_range
        return own_range


def get_transfer(classes: Classes) -> Transfer:
    """Return the classifier of classes that must have one. It is learnt now, if it has not been yet."""
    transfer: Transfer | None = classes._transfer()
    if transfer is None:
        raise ValueError("The result holds only one class, so there is nothing to learn from. Paint a second class.")
    return transfer
