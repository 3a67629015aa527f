"""From a candidate division to the model that samples it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import Cues, measure
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import Picture
from mfseg.models.feature_sets import TRAITS
from mfseg.models.unsupervised.calibration import Doubt
from mfseg.models.unsupervised.candidates import Candidate
from mfseg.models.unsupervised.model import DiscoveredModel
from mfseg.models.unsupervised.patch_model import PatchModel
from mfseg.models.unsupervised.ranking import ranked
from mfseg.models.unsupervised.start import cue_search, search_block
from mfseg.models.unsupervised.uniform import UniformModel
from mfseg.sampling.model import Model
from mfseg.settings import DIVISIONS, Settings, name_and_cut

_EXPLAINED = 0.2  # how far, from chance to certainty, patchiness must predict the strokes


def pinned_to(candidate: Candidate, settings: Settings) -> Settings:
    division = settings.division if settings.model in TRAITS else candidate.division
    return replace(settings, scales=candidate.scales, division=division)


def in_words(settings: Settings) -> str:
    """A few words for a suggestion, such as "by coarse grain"."""
    words = DIVISIONS.get(settings.model, f"by {settings.model}")
    if settings.model in ("auto", "patches"):
        name, cut = name_and_cut(settings.division)
        words = DIVISIONS[name] + ", cut elsewhere" * bool(cut)
    return words.replace("by grain", "by coarse grain") if settings.scales[0] > 1 else words


def _sampled(picture: Picture, settings: Settings, candidate: Candidate) -> DiscoveredModel | PatchModel:
    cues = measure(picture, candidate.scales)
    if candidate.division in TRAITS:
        return DiscoveredModel(cues, settings, candidate.division, None, candidate)
    return PatchModel(cues, settings, candidate, None)


def discovered_model(picture: Picture, settings: Settings) -> Model:
    cues = measure(picture, (settings.scales[0], settings.scales[1]))
    if settings.n_classes == 1:
        return UniformModel(cues, settings)
    candidate = next(ranked(picture, settings))
    model = _sampled(picture, settings, candidate)
    model.doubt = doubt = Doubt(cues, candidate, settings)
    model.reason = "This cue was asked for." if settings.model in TRAITS else f"Divided {in_words(settings)}."
    if not doubt.is_real:
        model.reason += " But these classes differ no more than parts of one texture do: there may be no such border."
    return model


def numbered_division(picture: Picture, settings: Settings, lattice: Lattice, valid: Array) -> Array:
    """About the labels that the picture gets with no strokes, numbered as they are then."""
    settings = replace(settings, model="auto")
    candidate, rng = next(ranked(picture, settings)), np.random.default_rng([settings.seed, 0])
    model = _sampled(picture, settings, candidate)
    labels = model.start(rng)
    parameters = model.update(None, [labels], rng, True)
    numbers = np.append(0, np.argsort(np.argsort(model.rank(parameters, parameters.c2))) + 1).astype(np.uint8)
    return lattice.take_labels(numbers[labels], model.lattice, valid, settings.n_classes)


def explains_strokes(cues: Cues, settings: Settings, dabs: Array) -> bool:
    """Whether classes that differ in patchiness are what the strokes mark."""
    search = cue_search(cues, "multifractality", settings, dabs, search_block(cues, "multifractality"))
    agreement = search.dab_agreement(search.best(np.random.default_rng([settings.seed, 0])))
    return bool(agreement.mean() >= _EXPLAINED + (1 - _EXPLAINED) / settings.n_classes)
