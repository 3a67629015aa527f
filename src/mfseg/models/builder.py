"""What a registered model must be able to do, apart from being sampled."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cache
from pkgutil import resolve_name

from mfseg._jit import Array
from mfseg.features.scale_space import FeatureSource, get_site_size
from mfseg.image.prepared import PreparedImage
from mfseg.models.registry import FITTED, TAUGHT
from mfseg.sampling.model import Classes, Model
from mfseg.settings import Resolved


class Builder(ABC):
    """Makes one kind of model. `scribbles` lie on pixels, and are None if nothing is painted."""

    @abstractmethod
    def build(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
        """The model that fits its classes to this image."""

    def choose(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Resolved:
        """The settings with whatever this model finds from the image, so that they give the same run again."""
        return settings

    def suggest(self, prepared: PreparedImage, settings: Resolved) -> Iterator[Resolved]:
        """Settings that give different segmentations, best first."""
        yield self.choose(prepared, settings, None)

    def get_site_size(self, scales: tuple[int, int]) -> int:
        return get_site_size(scales)

    def load(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Model:
        """The model that applies fitted classes unchanged."""
        raise NotImplementedError

    def check(self, classes: Classes) -> None:
        """Raise `ValueError` unless the arrays of classes from a file are whole. Kernels check no bounds."""
        raise ValueError("the model is not one that a fit gives")

    def list_sources(self, classes: Classes) -> Sequence[FeatureSource]:
        """The features that fitted classes depend on."""
        return ()

    def get_pooling_sigma(self, classes: Classes, smoothness: float) -> float:
        """The σ, in pixels, over which evidence is pooled where there are no edges. Tiles overlap by most of it."""
        return 0

    adapts = False
    """Whether classes adapt to the image as a whole. Tiles must then share one `adapted` copy."""

    def adapt(self, classes: Classes, sample: PreparedImage) -> Classes:
        """Classes that treat every image as they would treat `sample`."""
        return classes


@cache
def get_builder(model: str) -> Builder:
    builder: Builder = resolve_name(f"mfseg.models.{FITTED[model].builder}")()
    return builder


def get_applying_builder(classes: Classes) -> Builder:
    """What applies these classes. Asking learns their classifier, if they have one."""
    return get_builder(TAUGHT if classes._transfer() else classes.model)
