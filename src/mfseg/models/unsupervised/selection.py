"""From the best candidate segmentation to the model that samples it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace, get_scale_space
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.models.registry import MODELS
from mfseg.models.unsupervised import parameters
from mfseg.models.unsupervised.calibration import Calibration
from mfseg.models.unsupervised.candidates import Candidate, make_start_rng
from mfseg.models.unsupervised.patch_model import LearningPatchModel
from mfseg.models.unsupervised.ranking import rank_candidates
from mfseg.models.unsupervised.start import StartSearch, choose_block_size
from mfseg.models.unsupervised.student_features import FEATURE_SETS
from mfseg.models.unsupervised.student_model import MixtureModel
from mfseg.models.unsupervised.threshold_model import ThresholdModel
from mfseg.notices import Notice
from mfseg.sampling.model import Model
from mfseg.settings import DIVISIONS, Resolved, Settings, in_pixels, name_and_merge, planned_scales

_WEAK_SPLIT = Notice(
    "weak-split",
    "These classes differ no more than parts of one texture do: there may be no such border. "
    "Try fewer classes or another suggestion, or paint scribbles.",
)


def build_unsupervised_model(prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
    """Return the model of the best candidate that the settings allow. Scribbles pin their sites and number it."""
    candidate = next(rank_candidates(prepared, settings))
    model = _build_candidate_model(prepared, settings, candidate, scribbles)
    model.notices = [Notice("model", f"Divided {describe_division(settings)}.", "info")]
    if scribbles is None:
        calibration = Calibration(get_scale_space(prepared, settings.scales), candidate, settings)
        model.calibration = calibration
        if not calibration.is_real:
            model.notices.append(_WEAK_SPLIT)
    return model


def _build_candidate_model(
    prepared: PreparedImage, settings: Resolved, candidate: Candidate, scribbles: Array | None
) -> MixtureModel | LearningPatchModel | ThresholdModel:
    space = get_scale_space(prepared, candidate.scales)
    if candidate.name in FEATURE_SETS:
        # With scribbles the model searches afresh, since they may favour another start.
        start = candidate if scribbles is None else None
        return MixtureModel(space, settings, candidate.name, scribbles, start)
    if candidate.levels is not None:
        return ThresholdModel(space, settings, candidate.levels, scribbles)
    return LearningPatchModel(space, settings, candidate, scribbles)


def describe_division(settings: Settings) -> str:
    """Return a few words that tell a suggestion from the others, such as "by grain at 4 to 32 pixels"."""
    name = settings.model
    merge_number = 0
    if MODELS[settings.model].suggests:
        name, merge_number = name_and_merge(settings.division)

    words = DIVISIONS.get(name, f"by {name}")
    if merge_number > 0:
        words += f", grouping {merge_number}"
    scales = planned_scales(settings)
    if scales[0] > 1:
        finest, coarsest = in_pixels(scales)
        words += f" at {finest} to {coarsest} pixels"
    return words


def guess_unsupervised_labels(prepared: PreparedImage, settings: Resolved, lattice: Lattice, valid: Array) -> Array:
    """Return, on the valid sites of a lattice, the labels that one click starts from, numbered as its result is."""
    settings = replace(settings, model="auto")
    candidate = next(rank_candidates(prepared, settings))
    model = _build_candidate_model(prepared, settings, candidate, None)
    rng = make_start_rng(settings)
    labels = model.start(rng)

    first_draw = model.update(None, [labels], rng, refresh=True)
    ranks = np.argsort(np.argsort(model.rank(first_draw)))
    new_labels = np.append(0, ranks + 1).astype(np.uint8)
    return lattice.take_labels(new_labels[labels], model.lattice, valid, settings.n_classes)


def c2_explains_scribbles(space: ScaleSpace, settings: Resolved, scribbles: Array) -> bool:
    """Return whether classes that differ in c2 predict the scribbles on the sites clearly better than chance."""
    search = StartSearch(space, "multifractality", settings, scribbles, choose_block_size(space, "multifractality"))
    agreement = search.measure_agreement(search.find_best(make_start_rng(settings)))
    least_agreement = parameters.EXPLAINED + (1 - parameters.EXPLAINED) / settings.n_classes
    return bool(agreement.mean() >= least_agreement)
