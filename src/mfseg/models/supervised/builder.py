"""How the supervised model is made, loaded and checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mfseg._jit import Array
from mfseg.features.multiscale import MULTISCALE
from mfseg.features.network import Network
from mfseg.features.scale_space import FeatureSource
from mfseg.image.prepared import PreparedImage
from mfseg.models.builder import Builder
from mfseg.models.edge_model import N_LEVELS
from mfseg.models.supervised.parameters import POOLING
from mfseg.models.supervised.training import supervised_model
from mfseg.models.transfer.model import TransferModel
from mfseg.models.transfer.stored import transfer_of
from mfseg.sampling.model import Classes, Deferred, Model, check_granularity
from mfseg.settings import Resolved, Settings, resolve


class SupervisedBuilder(Builder):
    """It also applies the classes of any other model that hold a classifier."""

    adapts = True

    def build(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
        if scribbles is None or (model := supervised_model((prepared, scribbles), settings)) is None:
            raise ValueError(
                "The taught model learns from scribbles. Paint at least two classes, or use the auto model."
            )
        return model

    def load(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Model:
        return TransferModel(prepared, settings, scribbles, classes, transfer_of(classes))

    def check(self, classes: Classes) -> None:
        check_granularity(classes, N_LEVELS)
        transfer_of(classes)

    def list_sources(self, classes: Classes) -> Sequence[FeatureSource]:
        network = transfer_of(classes).network
        return (MULTISCALE, Network(network.patch_size * classes._zoom)) if network else (MULTISCALE,)

    def get_pooling_sigma(self, classes: Classes, smoothness: float) -> float:
        return float((POOLING * smoothness) ** (2 / classes._units.ndim) * transfer_of(classes).texture.site_size)

    def adapt(self, classes: Classes, sample: PreparedImage) -> Classes:
        transfer = transfer_of(classes)
        # The pixel forest is grown in any case, since the tiles' settings may ask for it.
        settings = resolve(Settings(**classes._settings(), detail="fine"), sample.valid.shape, classes.n_classes)
        adaptation = TransferModel(sample, settings, None, classes, transfer).adaptation
        return replace(classes, _transfer=Deferred(value=replace(transfer, adaptation=adaptation, memory=None)))
