"""How the unsupervised models are built, loaded and checked. `Builder` says what each method is for."""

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
from mfseg.models.site_model import UniformModel
from mfseg.models.unsupervised.candidates import Candidate
from mfseg.models.unsupervised.patch_model import FixedPatchModel, check_patch_classes
from mfseg.models.unsupervised.ranking import rank_candidates
from mfseg.models.unsupervised.selection import build_unsupervised_model
from mfseg.models.unsupervised.student_features import FEATURE_SETS
from mfseg.models.unsupervised.student_model import FixedStudentModel, check_student_classes
from mfseg.models.unsupervised.threshold_model import ThresholdModel, adapt_levels, read_levels, write_levels
from mfseg.sampling.model import Classes, Model, check_granularity
from mfseg.settings import Resolved


class CandidateBuilder(Builder):
    """Builds the model of the best of the candidates that the settings allow."""

    def choose(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Resolved:
        return next(self.suggest(prepared, settings))

    def suggest(self, prepared: PreparedImage, settings: Resolved) -> Iterator[Resolved]:
        for candidate in rank_candidates(prepared, settings):
            yield self._name_candidate(candidate, settings)

    def build(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
        return build_unsupervised_model(prepared, settings, scribbles)

    def _name_candidate(self, candidate: Candidate, settings: Resolved) -> Resolved:
        """Return the settings that give this candidate and no other."""
        return replace(settings, scales=candidate.scales, division=candidate.name, open_scales=False)


class StudentBuilder(CandidateBuilder):
    """Builds a Student model. It is named after its feature set, so only its scales are chosen."""

    def _name_candidate(self, candidate: Candidate, settings: Resolved) -> Resolved:
        return replace(settings, scales=candidate.scales, open_scales=False)

    def load(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Model:
        return FixedStudentModel(get_scale_space(prepared, settings.scales), settings, scribbles, classes)

    def check(self, classes: Classes) -> None:
        first_scale, last_scale = classes.scales
        check_granularity(classes, last_scale - first_scale + 1)
        check_student_classes(classes)

    def list_sources(self, classes: Classes) -> Sequence[FeatureSource]:
        return FEATURE_SETS[classes.model].sources


class PatchBuilder(CandidateBuilder):
    """Builds the patch model of the best recipe."""

    def load(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Model:
        return FixedPatchModel(get_scale_space(prepared, settings.scales), settings, classes)

    def check(self, classes: Classes) -> None:
        check_granularity(classes, N_LEVELS)
        check_patch_classes(classes)

    def list_sources(self, classes: Classes) -> Sequence[FeatureSource]:
        return [BRIGHTNESS, ROUGHNESS, ORIENTATION]

    def get_pooling_sigma(self, classes: Classes, smoothness: float) -> float:
        # The saved pooling has the smoothness of the fit in it. The power is that of `Edges.smooth`.
        sigma_in_sites = classes._arrays["pooling"] ** (2 / classes._units.ndim)
        return float(sigma_in_sites * classes._arrays["site_size"])


class ThresholdBuilder(CandidateBuilder):
    """Builds the threshold model."""

    adapts = True

    def load(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Model:
        space = get_scale_space(prepared, settings.scales)
        return ThresholdModel(space, settings, adapt_levels(classes, prepared), None)

    def check(self, classes: Classes) -> None:
        check_granularity(classes, N_LEVELS)
        read_levels(classes)

    def list_sources(self, classes: Classes) -> Sequence[FeatureSource]:
        return [BRIGHTNESS]

    def adapt(self, classes: Classes, sample: PreparedImage) -> Classes:
        levels = adapt_levels(classes, sample)
        return replace(classes, _arrays=write_levels(levels, adapts=False))


class UniformBuilder(Builder):
    """Builds the model of an image that was found to be one texture."""

    def build(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
        return UniformModel(get_scale_space(prepared, settings.scales), settings)
