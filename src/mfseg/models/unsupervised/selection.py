"""From a candidate division to the model that samples it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace, scale_space
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.models.feature_sets import FEATURE_SETS
from mfseg.models.unsupervised.calibration import Calibration
from mfseg.models.unsupervised.candidates import Candidate
from mfseg.models.unsupervised.model import MixtureModel
from mfseg.models.unsupervised.patch_model import PatchModel
from mfseg.models.unsupervised.ranking import ranked
from mfseg.models.unsupervised.start import search_block, start_search
from mfseg.models.unsupervised.uniform import UniformModel
from mfseg.sampling.model import Model
from mfseg.settings import DIVISIONS, Settings, name_and_cut

_EXPLAINED = 0.2  # how far, from chance to certainty, patchiness must predict the strokes


def pinned_to(candidate: Candidate, settings: Settings) -> Settings:
    division = settings.division if settings.model in FEATURE_SETS else candidate.division
    return replace(settings, scales=candidate.scales, division=division)


def in_words(settings: Settings) -> str:
    """A few words for a suggestion, such as "by coarse grain"."""
    words = DIVISIONS.get(settings.model, f"by {settings.model}")
    if settings.model in ("auto", "patches"):
        name, cut = name_and_cut(settings.division)
        words = DIVISIONS[name] + ", cut elsewhere" * bool(cut)
    return words.replace("by grain", "by coarse grain") if settings.scales[0] > 1 else words


def _sampled(prepared: PreparedImage, settings: Settings, candidate: Candidate) -> MixtureModel | PatchModel:
    space = scale_space(prepared, candidate.scales)
    if candidate.division in FEATURE_SETS:
        return MixtureModel(space, settings, candidate.division, None, candidate)
    return PatchModel(space, settings, candidate, None)


def unsupervised_model(prepared: PreparedImage, settings: Settings) -> Model:
    space = scale_space(prepared, (settings.scales[0], settings.scales[1]))
    if settings.n_classes == 1:
        return UniformModel(space, settings)
    candidate = next(ranked(prepared, settings))
    model = _sampled(prepared, settings, candidate)
    model.doubt = doubt = Calibration(space, candidate, settings)
    model.reason = "This cue was asked for." if settings.model in FEATURE_SETS else f"Divided {in_words(settings)}."
    if not doubt.is_real:
        model.reason += " But these classes differ no more than parts of one texture do: there may be no such border."
    return model


def unsupervised_labels(prepared: PreparedImage, settings: Settings, lattice: Lattice, valid: Array) -> Array:
    """About the labels that the image gets with no strokes, numbered as they are then."""
    settings = replace(settings, model="auto")
    candidate, rng = next(ranked(prepared, settings)), np.random.default_rng([settings.seed, 0])
    model = _sampled(prepared, settings, candidate)
    labels = model.start(rng)
    parameters = model.update(None, [labels], rng, True)
    numbers = np.append(0, np.argsort(np.argsort(model.rank(parameters, parameters.c2))) + 1).astype(np.uint8)
    return lattice.take_labels(numbers[labels], model.lattice, valid, settings.n_classes)


def explains_scribbles(space: ScaleSpace, settings: Settings, scribbles: Array) -> bool:
    """Whether classes that differ in patchiness are what the strokes mark."""
    search = start_search(space, "multifractality", settings, scribbles, search_block(space, "multifractality"))
    agreement = search.scribble_agreement(search.best(np.random.default_rng([settings.seed, 0])))
    return bool(agreement.mean() >= _EXPLAINED + (1 - _EXPLAINED) / settings.n_classes)
