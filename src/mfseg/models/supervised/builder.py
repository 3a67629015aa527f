"""How the supervised model is made, loaded and checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mfseg._jit import Array
from mfseg.features.multiscale import MULTISCALE
from mfseg.features.scale_space import FeatureSource, scale_space
from mfseg.image.prepared import PreparedImage
from mfseg.models.builder import Builder
from mfseg.models.edge_model import N_LEVELS
from mfseg.models.scribbles import on_sites
from mfseg.models.supervised.evidence import POOLING
from mfseg.models.supervised.model import ClassifierModel
from mfseg.models.supervised.stack import feature_stack
from mfseg.models.supervised.stored import classifier_arrays, classifier_of
from mfseg.models.supervised.training import supervised_model
from mfseg.sampling.model import Classes, Model, check_granularity
from mfseg.settings import Resolved


class SupervisedBuilder(Builder):
    adapts = True  # to the exposure

    def build(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
        if scribbles is None or (model := supervised_model((prepared, scribbles), settings)) is None:
            raise ValueError(
                "The taught model learns from scribbles. Paint at least two classes, or use the auto model."
            )
        return model

    def load(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Model:
        classifier = classifier_of(classes)
        stack = feature_stack(prepared, settings.scales, classifier.site_size)
        sites = on_sites(scribbles, stack.lattice, settings.n_classes)
        return ClassifierModel(scale_space(prepared, settings.scales), stack, settings, classifier, sites)

    def check(self, classes: Classes) -> None:
        check_granularity(classes, N_LEVELS)
        classifier_of(classes)

    def sources(self, classes: Classes) -> Sequence[FeatureSource]:
        return (MULTISCALE,)

    def pooling(self, classes: Classes, smoothness: float) -> float:
        return float((POOLING * smoothness) ** (2 / classes._units.ndim) * classes._arrays["site_size"])

    def adapted(self, classes: Classes, sample: PreparedImage) -> Classes:
        classifier = classifier_of(classes)
        reading = classifier.read(feature_stack(sample, classes.scales, classifier.site_size))
        return replace(classes, _arrays=classifier_arrays(replace(classifier, reading=reading)))
