"""How the unsupervised models are made, loaded and checked."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from mfseg._jit import Array
from mfseg.features.colour import BRIGHTNESS
from mfseg.features.energies import ORIENTATION, ROUGHNESS
from mfseg.features.scale_space import FeatureSource, get_scale_space
from mfseg.image.prepared import PreparedImage
from mfseg.models.builder import Builder
from mfseg.models.edge_model import N_LEVELS
from mfseg.models.uniform import UniformModel
from mfseg.models.unsupervised.candidates import Candidate
from mfseg.models.unsupervised.feature_sets import FEATURE_SETS
from mfseg.models.unsupervised.fixed_model import FixedStudentModel
from mfseg.models.unsupervised.patch_model import PatchModel, check_patch_classes
from mfseg.models.unsupervised.ranking import ranked
from mfseg.models.unsupervised.selection import unsupervised_model
from mfseg.models.unsupervised.student_model import check_student_classes
from mfseg.models.unsupervised.threshold_model import ThresholdModel, adapt_levels, read_levels, write_levels
from mfseg.sampling.model import Classes, Model, check_granularity
from mfseg.settings import Resolved


class CandidateBuilder(Builder):
    """Samples the best of the candidates that the settings allow."""

    def choose(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Resolved:
        return next(self.suggest(prepared, settings))

    def suggest(self, prepared: PreparedImage, settings: Resolved) -> Iterator[Resolved]:
        return (self._naming(candidate, settings) for candidate in ranked(prepared, settings))

    def _naming(self, candidate: Candidate, settings: Resolved) -> Resolved:
        return replace(settings, scales=candidate.scales, division=candidate.name, open_scales=False)

    def build(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
        return unsupervised_model(prepared, settings, scribbles)


class StudentBuilder(CandidateBuilder):
    """The model is named after its feature set, so only its scales are chosen."""

    def _naming(self, candidate: Candidate, settings: Resolved) -> Resolved:
        return replace(settings, scales=candidate.scales, open_scales=False)

    def load(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Model:
        return FixedStudentModel(get_scale_space(prepared, settings.scales), settings, scribbles, classes)

    def check(self, classes: Classes) -> None:
        check_granularity(classes, classes.scales[1] - classes.scales[0] + 1)
        check_student_classes(classes)

    def list_sources(self, classes: Classes) -> Sequence[FeatureSource]:
        return FEATURE_SETS[classes.model].sources


class PatchBuilder(CandidateBuilder):
    def load(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Model:
        return PatchModel(get_scale_space(prepared, settings.scales), settings, classes, scribbles)

    def check(self, classes: Classes) -> None:
        check_granularity(classes, N_LEVELS)
        check_patch_classes(classes)

    def list_sources(self, classes: Classes) -> Sequence[FeatureSource]:
        return BRIGHTNESS, ROUGHNESS, ORIENTATION

    def get_pooling_sigma(self, classes: Classes, smoothness: float) -> float:
        return float(classes._arrays["pooling"] ** (2 / classes._units.ndim) * classes._arrays["site_size"])


class ThresholdBuilder(CandidateBuilder):
    adapts = True

    def adapt(self, classes: Classes, sample: PreparedImage) -> Classes:
        return replace(classes, _arrays=write_levels(adapt_levels(classes, sample), adapts=False))

    def load(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Model:
        return ThresholdModel(
            get_scale_space(prepared, settings.scales), settings, adapt_levels(classes, prepared), None
        )

    def check(self, classes: Classes) -> None:
        check_granularity(classes, N_LEVELS)
        read_levels(classes)

    def list_sources(self, classes: Classes) -> Sequence[FeatureSource]:
        return (BRIGHTNESS,)


class UniformBuilder(Builder):
    def build(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
        return UniformModel(get_scale_space(prepared, settings.scales), settings)
