"""What a registered model must be able to do apart from being sampled: be built, loaded, and checked."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pkgutil import resolve_name

from mfseg._jit import Array
from mfseg.features.scale_space import FeatureSource, get_site_size
from mfseg.image.prepared import PreparedImage
from mfseg.models.registry import FITTED, TAUGHT
from mfseg.sampling.model import Classes, Model, get_checked_arrays
from mfseg.settings import Resolved


class Builder(ABC):
    """Makes one kind of model. In all its methods, `scribbles` lie on pixels, and are None if nothing is painted."""

    adapts = False
    """Whether the classes adapt to each image as a whole. Tiles must then share one copy, which `adapt` makes."""

    @abstractmethod
    def build(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
        """Return the model that fits its classes to this image."""

    def choose(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Resolved:
        """Return the settings with whatever this model chooses from the image, so that they give the same run again."""
        return settings

    def suggest(self, prepared: PreparedImage, settings: Resolved) -> Iterator[Resolved]:
        """Yield settings that give different segmentations, best first."""
        yield self.choose(prepared, settings, None)

    def get_site_size(self, scales: tuple[int, int]) -> int:
        """Return the width of the model's sites, in pixels."""
        return get_site_size(scales)

    def load(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Model:
        """Return the model that applies fitted classes unchanged."""
        raise NotImplementedError

    def check(self, classes: Classes) -> None:
        """Raise `ValueError` unless the arrays of classes from a file are whole, since kernels check no bounds."""
        raise ValueError("no fit gives classes of this model")

    def list_sources(self, classes: Classes) -> Sequence[FeatureSource]:
        """Return the features that fitted classes depend on."""
        return ()

    def get_pooling_sigma(self, classes: Classes, smoothness: float) -> float:
        """Return the σ, in pixels, over which evidence is pooled where there are no edges. Tiles must overlap by it."""
        return 0

    def adapt(self, classes: Classes, sample: PreparedImage) -> Classes:
        """Return classes that treat every image as they would treat `sample`."""
        return classes


@cache
def get_builder(model: str) -> Builder:
    """Return the builder of the model with this name. Its module is imported only now."""
    builder_class = resolve_name(f"mfseg.models.{FITTED[model].builder}")
    builder: Builder = builder_class()
    return builder


def get_applying_builder(classes: Classes) -> Builder:
    """Return the builder that applies these classes. Asking learns their classifier, if they have one."""
    if classes._transfer() is None:
        return get_builder(classes.model)
    return get_builder(TAUGHT)


def read_array(arrays: Mapping[str, Array], name: str, shape: tuple[int, ...]) -> Array:
    """Return one of the arrays of classes from a file. Raise `ValueError` unless it is finite and has this shape."""
    (array,) = get_checked_arrays(arrays, {name: shape})
    return array


def read_site_size(arrays: Mapping[str, Array], scales: tuple[int, int]) -> int:
    """Return the site size of classes from a file, which must be the usual one for their scales or half of that."""
    site_size = read_array(arrays, "site_size", ())
    usual_size = get_site_size(scales)
    if site_size not in (usual_size, usual_size // 2):
        raise ValueError("site_size does not suit the scales")
    return int(site_size)
