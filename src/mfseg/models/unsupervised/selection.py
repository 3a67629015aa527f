"""From a candidate division to the model that samples it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace, scale_space
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.models.registry import MODELS
from mfseg.models.unsupervised.calibration import Calibration
from mfseg.models.unsupervised.candidates import Candidate
from mfseg.models.unsupervised.feature_sets import FEATURE_SETS
from mfseg.models.unsupervised.model import MixtureModel
from mfseg.models.unsupervised.patch_model import PatchModel
from mfseg.models.unsupervised.ranking import ranked
from mfseg.models.unsupervised.start import search_block, start_search
from mfseg.notices import Notice
from mfseg.sampling.model import Model
from mfseg.settings import DIVISIONS, Resolved, Settings, name_and_merge, planned_scales

_EXPLAINED = 0.2  # how far, from chance to certainty, patchiness must predict the strokes


def in_words(settings: Settings) -> str:
    """A few words for a suggestion, such as "by coarse grain"."""
    words = DIVISIONS.get(settings.model, f"by {settings.model}")
    if MODELS[settings.model].suggests:
        name, cut = name_and_merge(settings.division)
        words = DIVISIONS[name] + ", cut elsewhere" * bool(cut)
    return words.replace("by grain", "by coarse grain") if planned_scales(settings)[0] > 1 else words


def _model_of(
    prepared: PreparedImage, settings: Resolved, candidate: Candidate, scribbles: Array | None = None
) -> MixtureModel | PatchModel:
    space = scale_space(prepared, candidate.scales)
    if candidate.name in FEATURE_SETS:  # with scribbles it searches afresh, since they may favour another start
        return MixtureModel(space, settings, candidate.name, scribbles, candidate if scribbles is None else None)
    return PatchModel(space, settings, candidate, scribbles)


def unsupervised_model(prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
    candidate = next(ranked(prepared, settings))
    model = _model_of(prepared, settings, candidate, scribbles)
    model.notices = [Notice("model", f"Divided {in_words(settings)}.", "info")]
    if scribbles is None:
        model.calibration = calibration = Calibration(scale_space(prepared, settings.scales), candidate, settings)
        if not calibration.is_real:
            warning = "These classes differ no more than parts of one texture do: there may be no such border."
            model.notices.append(Notice("weak-split", warning))
    return model


def unsupervised_labels(prepared: PreparedImage, settings: Resolved, lattice: Lattice, valid: Array) -> Array:
    """About the labels that the image gets with no strokes, numbered as they are then."""
    settings = replace(settings, model="auto")
    candidate, rng = next(ranked(prepared, settings)), np.random.default_rng([settings.seed, 0])
    model = _model_of(prepared, settings, candidate)
    labels = model.start(rng)
    parameters = model.update(None, [labels], rng, True)
    numbers = np.append(0, np.argsort(np.argsort(model.rank(parameters, parameters.c2))) + 1).astype(np.uint8)
    return lattice.take_labels(numbers[labels], model.lattice, valid, settings.n_classes)


def explains_scribbles(space: ScaleSpace, settings: Resolved, scribbles: Array) -> bool:
    """Whether classes that differ in patchiness are what the strokes mark."""
    search = start_search(space, "multifractality", settings, scribbles, search_block(space, "multifractality"))
    agreement = search.scribble_agreement(search.best(np.random.default_rng([settings.seed, 0])))
    return bool(agreement.mean() >= _EXPLAINED + (1 - _EXPLAINED) / settings.n_classes)
