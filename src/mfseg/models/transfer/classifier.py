"""Evidence from a pretrained network, from texture and from c2, and how an image is read with it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mfseg._jit import Array
from mfseg.features import weights
from mfseg.features.network import get_patches, measure_display_range
from mfseg.image.grids import softmax
from mfseg.image.prepared import PreparedImage
from mfseg.models.supervised.classifier import Classifier, Reading
from mfseg.models.supervised.detail import overrule_weight
from mfseg.models.supervised.ensemble import Linear
from mfseg.models.supervised.exposure import matching
from mfseg.models.supervised.forest import Forest
from mfseg.models.supervised.rows import Rows
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.transfer.ridge import Reference, ridge_scores
from mfseg.sampling.facts import TEXTURE_FEATURES, ClassFacts, EvidenceFacts

TEXTURE, C2, NETWORK = range(3)
_FAINT = 0.5  # of the taught contrast


@dataclass(frozen=True)
class NetworkClassifier:
    patch_size: float
    shown: Array  # the `display_range` of the first taught image
    reference: Reference
    factors: Array


@dataclass(frozen=True)
class Adaptation:
    """What is measured over a whole image. Tiles share one, so that they agree at their seams."""

    reading: Reading
    shown: Array
    refitted: Linear | None
    pixel_forest: Forest | None = None


@dataclass(frozen=True)
class Evidence:
    votes: Array  # (K, *sites) class probabilities
    novelty: float | None  # how far the image lies from the taught ones; about 1 for one of their kind
    reading: Reading
    shown: Array


@dataclass(frozen=True)
class Memory:
    """The samples that a classifier was fitted to, which later teaching adds to."""

    sites: Rows  # float16 texture features, with each image's exposure matched to the first one's
    patches: Rows | None  # their values are the samples of the network classifier's reference
    pixels: Rows | None  # like `sites`, but of the pixel features under the strokes
    ranges: Array  # (images, R), the exposure of each taught image


@dataclass(frozen=True)
class Transfer:
    texture: Classifier
    weights: Array  # of TEXTURE, C2 and NETWORK; they sum to 1
    c2: Linear | None = None
    network: NetworkClassifier | None = None
    reference: Reference | None = None  # of the texture features
    refits: bool = False  # whether each image's surest sites teach a classifier of its own
    lacked_weights: bool = False  # whether the network was wanted, and could not be had
    adaptation: Adaptation | None = None  # to use for every image
    memory: Memory | None = None

    def without_network(self) -> Transfer:
        kept = self.weights * [1, 1, 0]
        return replace(self, network=None, weights=kept / kept.sum())

    def describe(self, facts: ClassFacts, detail: str) -> ClassFacts:
        """Return the facts of a set of classes, completed with those of this classifier under the setting `detail`."""
        kinds = {
            NETWORK: ("kernel ridge regression", "the patch features of a pretrained network"),
            TEXTURE: ("extremely randomised trees and logistic regression", TEXTURE_FEATURES),
            C2: ("logistic regression", "local c2"),
        }
        evidence = tuple(
            EvidenceFacts(*words, float(self.weights[kind])) for kind, words in kinds.items() if self.weights[kind]
        )
        network = weights.REPOSITORY if self.network else ""
        return replace(
            facts,
            evidence=evidence,
            network=network,
            lacked_weights=self.lacked_weights,
            refits=self.refits,
            pixel_weight=overrule_weight(facts.pixel_weight, detail),
        )

    def evidence(self, prepared: PreparedImage, stack: FeatureStack) -> Evidence:
        reading = self.adaptation.reading if self.adaptation else self.texture.read(stack)
        shown = self.adaptation.shown if self.adaptation else self._shown(prepared, reading)
        shares = self.weights.astype(np.float32)
        votes = shares[TEXTURE] * self.texture.votes(stack, reading)
        if self.c2:
            votes += shares[C2] * softmax(self.c2.scores(stack.values.reshape(len(stack.values), -1))).reshape(
                votes.shape
            )
        novelty = None
        if self.network:
            scores, novelty = _network_scores(self.network, prepared, stack, shown)
            votes += shares[NETWORK] * softmax(scores)
        elif self.reference:
            sample = matching(stack.features, reading.ranges, self.texture.ranges)(stack.sample[:, ::7]).T
            novelty = self.reference.novelty(self.reference.distances(sample).min(axis=1))
        return Evidence(votes, novelty, reading, shown)

    def _shown(self, prepared: PreparedImage, reading: Reading) -> Array:
        """An image's own range, unless it could be one plain class: stretching that would make up a texture."""
        if self.network is None:
            return np.array([0.0, 1.0])
        own, taught = measure_display_range(prepared), self.network.shown
        return taught if reading.trust > 0.5 and np.ptp(own) < _FAINT * np.ptp(taught) else own


def _network_scores(
    network: NetworkClassifier, prepared: PreparedImage, stack: FeatureStack, shown: Array
) -> tuple[Array, float]:
    def score(tokens: Array) -> Array:
        distances = network.reference.distances(tokens)
        return np.column_stack([ridge_scores(distances, network.factors), distances.min(axis=1)])

    try:
        weights.load()
    except weights.NoWeights as error:
        raise weights.NoWeights(
            f"These classes were taught with a pretrained network. {error} "
            'Or set features to "texture", which gives other labels.'
        ) from error
    patches = get_patches(prepared, network.patch_size, shown)
    scores = patches.read(score)
    return patches.on_sites(scores[:, :-1], stack.lattice), network.reference.novelty(scores[:, -1])
