"""From a candidate segmentation to the model that samples it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace, get_scale_space
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.models.registry import MODELS
from mfseg.models.unsupervised import parameters as p
from mfseg.models.unsupervised.calibration import Calibration
from mfseg.models.unsupervised.candidates import Candidate
from mfseg.models.unsupervised.feature_sets import FEATURE_SETS
from mfseg.models.unsupervised.model import MixtureModel
from mfseg.models.unsupervised.patch_model import PatchModel
from mfseg.models.unsupervised.ranking import ranked
from mfseg.models.unsupervised.start import search_block, start_search
from mfseg.models.unsupervised.threshold_model import ThresholdModel
from mfseg.notices import Notice
from mfseg.sampling.model import Model
from mfseg.settings import DIVISIONS, Resolved, Settings, in_pixels, name_and_merge, planned_scales


def describe_division(settings: Settings) -> str:
    """A few words that tell a suggestion from the others, such as "by grain at 4 to 32 pixels"."""
    name, merge = name_and_merge(settings.division) if MODELS[settings.model].suggests else (settings.model, 0)
    words, scales = DIVISIONS.get(name, f"by {name}"), planned_scales(settings)
    if merge:
        words += f", grouping {merge}"
    return words if scales[0] == 1 else "{} at {} to {} pixels".format(words, *in_pixels(scales))


def _model_of(
    prepared: PreparedImage, settings: Resolved, candidate: Candidate, scribbles: Array | None = None
) -> MixtureModel | PatchModel | ThresholdModel:
    space = get_scale_space(prepared, candidate.scales)
    if candidate.name in FEATURE_SETS:  # with scribbles it searches afresh, since they may favour another start
        return MixtureModel(space, settings, candidate.name, scribbles, candidate if scribbles is None else None)
    if candidate.levels is not None:
        return ThresholdModel(space, settings, candidate.levels, scribbles)
    return PatchModel(space, settings, candidate, scribbles)


def unsupervised_model(prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
    candidate = next(ranked(prepared, settings))
    model = _model_of(prepared, settings, candidate, scribbles)
    model.notices = [Notice("model", f"Divided {describe_division(settings)}.", "info")]
    if scribbles is None:
        model.calibration = calibration = Calibration(get_scale_space(prepared, settings.scales), candidate, settings)
        if not calibration.is_real:
            warning = "These classes differ no more than parts of one texture do: there may be no such border."
            model.notices.append(Notice("weak-split", warning))
    return model


def unsupervised_labels(prepared: PreparedImage, settings: Resolved, lattice: Lattice, valid: Array) -> Array:
    """About the labels that the image gets with no scribbles, numbered as they are then."""
    settings = replace(settings, model="auto")
    candidate, rng = next(ranked(prepared, settings)), np.random.default_rng([settings.seed, 0])
    model = _model_of(prepared, settings, candidate)
    labels = model.start(rng)
    parameters = model.update(None, [labels], rng, True)
    numbers = np.append(0, np.argsort(np.argsort(model.rank(parameters))) + 1).astype(np.uint8)
    return lattice.take_labels(numbers[labels], model.lattice, valid, settings.n_classes)


def explains_scribbles(space: ScaleSpace, settings: Resolved, scribbles: Array) -> bool:
    """Whether classes that differ in c2 are what the scribbles mark."""
    search = start_search(space, "multifractality", settings, scribbles, search_block(space, "multifractality"))
    agreement = search.scribble_agreement(search.best(np.random.default_rng([settings.seed, 0])))
    return bool(agreement.mean() >= p.EXPLAINED + (1 - p.EXPLAINED) / settings.n_classes)
