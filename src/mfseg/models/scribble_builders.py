"""The builders of the two models that learn from scribbles: the default one, and "taught"."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mfseg._jit import Array
from mfseg.features.multiscale import MULTISCALE
from mfseg.features.network import Network
from mfseg.features.scale_space import FeatureSource
from mfseg.image.grids import pool_labels
from mfseg.image.prepared import PreparedImage
from mfseg.models.builder import Builder
from mfseg.models.edge_model import N_LEVELS
from mfseg.models.registry import TAUGHT
from mfseg.models.supervised import parameters
from mfseg.models.supervised.training import build_supervised_model
from mfseg.models.transfer.classifier import get_transfer
from mfseg.models.transfer.model import TransferModel
from mfseg.models.unsupervised.builders import CandidateBuilder
from mfseg.models.unsupervised.ranking import get_cascade_space, has_cascade_regions, is_cascade
from mfseg.models.unsupervised.selection import c2_explains_scribbles
from mfseg.sampling.model import Classes, Deferred, Model, check_granularity
from mfseg.settings import Resolved, Settings, resolve


class AutoBuilder(CandidateBuilder):
    """Builds the default model, which is supervised if there are scribbles, and otherwise the best candidate."""

    def choose(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Resolved:
        if scribbles is None or settings.division != "best":
            return super().choose(prepared, settings, scribbles)
        if settings.detail == "fine" or not is_cascade(prepared, settings):
            return settings

        # In a cascade, brightness and contrast drift, and predict nearby strokes by chance. So c2 has the first say.
        space = get_cascade_space(prepared, settings)
        by_c2 = replace(settings, scales=space.pair, division="multifractality")
        site_scribbles = pool_labels(scribbles, space.lattice.factors, settings.n_classes)
        if c2_explains_scribbles(space, settings, site_scribbles):
            return by_c2
        supervised = build_supervised_model((prepared, scribbles), settings)
        if supervised is None:
            return by_c2

        # Corrections lie where c2 is wrong, so it stays while it finds regions and nothing else predicts them.
        # Strokes that call for fine detail are hard to predict too, but mark what is far too thin to have a c2.
        is_unexplained = supervised.accuracy < parameters.APPEARANCE_FAILS and supervised.pixel_weight == 0
        if is_unexplained and has_cascade_regions(space, settings):
            return by_c2
        return replace(settings, model=TAUGHT)

    def build(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
        if scribbles is not None and settings.division != "multifractality":
            model = build_supervised_model((prepared, scribbles), settings)
            if model is not None:
                return model
        return super().build(prepared, settings, scribbles)


class SupervisedBuilder(Builder):
    """Builds the model that always learns from scribbles, and applies any classes that hold a classifier."""

    adapts = True

    def build(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
        if scribbles is not None:
            model = build_supervised_model((prepared, scribbles), settings)
            if model is not None:
                return model
        raise ValueError("The taught model learns from scribbles. Paint at least two classes, or use the auto model.")

    def load(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Model:
        return TransferModel(prepared, settings, scribbles, classes, get_transfer(classes))

    def check(self, classes: Classes) -> None:
        check_granularity(classes, N_LEVELS)
        get_transfer(classes)  # its arrays were checked as they were read, but it must be there

    def list_sources(self, classes: Classes) -> Sequence[FeatureSource]:
        network = get_transfer(classes).network
        if network is None:
            return [MULTISCALE]
        return [MULTISCALE, Network(network.patch_size * classes._zoom)]

    def get_pooling_sigma(self, classes: Classes, smoothness: float) -> float:
        sigma_in_sites = (parameters.POOLING * smoothness) ** (2 / classes._units.ndim)  # as in `Edges.smooth`
        return float(sigma_in_sites * get_transfer(classes).texture.site_size)

    def adapt(self, classes: Classes, sample: PreparedImage) -> Classes:
        transfer = get_transfer(classes)
        # The pixel forest is grown in any case, since the tiles' settings may ask for it.
        settings = resolve(Settings(**classes._settings(), detail="fine"), sample.valid.shape, classes.n_classes)
        model = TransferModel(sample, settings, None, classes, transfer)
        adapted = replace(transfer, adaptation=model.adaptation, memory=None)
        return replace(classes, _transfer=Deferred(value=adapted))
