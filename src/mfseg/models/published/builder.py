"""How the published model is made, loaded and checked."""

from __future__ import annotations

from collections.abc import Sequence

from mfseg._jit import Array
from mfseg.features.leaders import Leaders
from mfseg.features.scale_space import FeatureSource
from mfseg.image.prepared import PreparedImage
from mfseg.models.builder import Builder
from mfseg.models.published.model import LeadersModel
from mfseg.sampling.model import Classes, Model, check_granularity, get_checked_arrays
from mfseg.settings import Resolved


class LeadersBuilder(Builder):
    """Makes a `LeadersModel`. `Builder` describes each method."""

    def build(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
        return LeadersModel(prepared, settings, scribbles, None)

    def get_site_size(self, scales: tuple[int, int]) -> int:
        return 2 ** scales[0]

    def load(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Model:
        return LeadersModel(prepared, settings, scribbles, classes)

    def check(self, classes: Classes) -> None:
        n_classes = classes.n_classes
        n_scales = classes.scales[1] - classes.scales[0] + 1
        check_granularity(classes, n_scales)
        shapes = {"variances": (n_classes, n_scales), "centres": (n_scales,), "intercepts": (n_classes,)}
        variances, _, _ = get_checked_arrays(classes._arrays, shapes)
        if variances.min() <= 0:
            raise ValueError("the variances should be positive")

    def list_sources(self, classes: Classes) -> Sequence[FeatureSource]:
        return (Leaders(classes._vanishing_moments, classes._integration),)
