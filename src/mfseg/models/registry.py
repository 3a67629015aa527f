"""Which model serves a run."""

from __future__ import annotations

from dataclasses import replace

from mfseg._jit import Array
from mfseg.features.scale_space import scale_space, site_size
from mfseg.image.grids import pool_labels
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.models.edge_model import BETA, edge_site_size
from mfseg.models.feature_sets import FEATURE_SETS
from mfseg.models.published.model import LeadersModel, check_leaders_classes
from mfseg.models.student_model import check_student_classes
from mfseg.models.supervised.model import ClassifierModel
from mfseg.models.supervised.stored import classifier_of
from mfseg.models.supervised.training import feature_stack, supervised_model
from mfseg.models.unsupervised.count import count_classes
from mfseg.models.unsupervised.fixed_model import FixedStudentModel
from mfseg.models.unsupervised.model import MixtureModel
from mfseg.models.unsupervised.patch_model import PatchModel, check_patch_classes
from mfseg.models.unsupervised.ranking import cascade_space, has_cascade_regions, is_cascade, ranked
from mfseg.models.unsupervised.selection import explains_scribbles, pinned_to, unsupervised_labels, unsupervised_model
from mfseg.sampling.model import Classes, Model, checked_arrays
from mfseg.settings import FoundScales, Settings, is_auto, usual_scales, with_range

_PREDICTED = 0.8  # accuracy on strokes that were left out


def on_sites(strokes: Array | None, lattice: Lattice, n_classes: int) -> Array | None:
    return None if strokes is None else pool_labels(strokes, lattice.factors, n_classes)


def with_count(prepared: PreparedImage, settings: Settings, strokes: Array | None) -> Settings:
    """The settings with the number of classes found, if it was left open."""
    if not is_auto(settings.n_classes):
        return settings
    return replace(settings, n_classes=count_classes(prepared, settings) if strokes is None else max(strokes.max(), 2))


def settled(prepared: PreparedImage, settings: Settings, strokes: Array | None) -> Settings:
    """The settings with all that was left open found from the image. Given again, they give the same run."""
    settings = with_count(prepared, settings, strokes)
    settings = settings if settings.model == "leaders" else with_range(settings)
    usual = replace(settings, scales=usual_scales(prepared.valid.shape, settings))
    if settings.n_classes == 1:
        return replace(settings, scales=FoundScales(usual.scales) if is_auto(settings.scales) else usual.scales)
    if settings.model in ("leaders", "taught"):
        return usual
    if strokes is None or settings.model != "auto" or settings.division != "best":
        return pinned_to(next(ranked(prepared, settings)), settings)
    if not is_cascade(prepared, settings):
        return usual
    space = cascade_space(prepared, settings)
    by_c2 = replace(settings, scales=space.pair, division="multifractality")
    if explains_scribbles(space, settings, pool_labels(strokes, space.lattice.factors, settings.n_classes)):
        return by_c2
    # Corrections lie where c2 is wrong, so it also stays while it finds regions and nothing else predicts the strokes.
    taught = supervised_model((prepared, strokes), usual, unsupervised_labels)
    regions = has_cascade_regions(space, settings)
    return by_c2 if taught is None or (regions and taught.accuracy < _PREDICTED) else replace(usual, model="taught")


def build_model(prepared: PreparedImage, settings: Settings, strokes: Array | None, classes: Classes | None) -> Model:
    """The model for settings that are `settled`, or that came with `classes`."""
    count, scales = settings.n_classes, (settings.scales[0], settings.scales[1])
    if settings.model == "leaders" and count > 1:
        scribbles = on_sites(strokes, LeadersModel.lattice_for(prepared, settings), count)
        return LeadersModel(prepared, settings, scribbles, classes)
    if classes is None and strokes is None and settings.model != "taught":
        return unsupervised_model(prepared, settings)
    space, by_c2 = scale_space(prepared, scales), settings.division == "multifractality"
    if classes and classes.model == "taught":
        classifier = classifier_of(classes)
        stack = feature_stack(prepared, scales, classifier.site_size)
        return ClassifierModel(space, stack, settings, classifier, on_sites(strokes, stack.lattice, count))
    teaches = settings.model == "taught" or (settings.model == "auto" and not by_c2)
    if (
        strokes is not None
        and teaches
        and (taught := supervised_model((prepared, strokes), settings, unsupervised_labels))
    ):
        return taught
    if settings.model == "taught":
        raise ValueError("The taught model learns from strokes. Paint at least two classes, or use the auto model.")
    scribbles = on_sites(strokes, prepared.lattice(site_size(scales)), count)
    if classes and classes.model in FEATURE_SETS:
        return FixedStudentModel(space, settings, scribbles, classes)
    source = classes or next(ranked(prepared, settings))
    if isinstance(source, Classes) or source.division not in FEATURE_SETS:
        size = int(classes._arrays["site_size"]) if classes else edge_site_size(prepared, scales)
        return PatchModel(space, settings, source, on_sites(strokes, prepared.lattice(size), count))
    return MixtureModel(space, settings, source.division, scribbles, None)


def check_classes(classes: Classes) -> None:
    """Kernels do not check bounds, so classes from a file pass through here. Raises `ValueError`."""
    if classes.model == "auto":
        raise ValueError("the model is not one that a fit gives")
    n_betas = len(BETA) if classes.model in ("taught", "patches") else classes.scales[1] - classes.scales[0] + 2
    (betas,) = checked_arrays({"granularity": classes._granularity}, {"granularity": (n_betas,)})
    if (betas < 0).any():
        raise ValueError("the granularity is negative")
    checks = {"taught": classifier_of, "leaders": check_leaders_classes, "patches": check_patch_classes}
    checks.get(classes.model, check_student_classes)(classes)
