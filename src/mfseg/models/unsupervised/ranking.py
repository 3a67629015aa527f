"""The divisions of an image, best first."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from mfseg._parallel import parallel_map
from mfseg.features.scale_space import ScaleSpace, scale_space
from mfseg.image.prepared import PreparedImage
from mfseg.image.units import NothingToAnalyse
from mfseg.models.unsupervised.candidates import Candidate, candidate_names, merge_names, propose
from mfseg.models.unsupervised.cascades import cascade_scales, could_be_cascade, is_speckled
from mfseg.models.unsupervised.feature_sets import FEATURE_SETS
from mfseg.models.unsupervised.gaps import class_gaps
from mfseg.models.unsupervised.patch_features import feature_sizes
from mfseg.models.unsupervised.ranker import Ranker, likeness, ranker_of
from mfseg.models.unsupervised.recipes import RECIPES
from mfseg.settings import Resolved, coarsest_scale

_COARSER = {2: ("orientation+brightness", "orientation", "everything"), 3: ("orientation",)}
_TIE, _CONSENSUS = 0.02, 0.1  # in Dice
_TESTABLE_SITES = 48**2  # with fewer, the tests against a cascade can show little
_SAME = 0.8  # divisions with a higher adjusted Rand index are one
_NOVELTY = 0.3  # what differing wholly from the suggestions before it is worth, in Dice


def scale_spaces(prepared: PreparedImage, settings: Resolved) -> list[ScaleSpace]:
    """The bands of scale to try, finest first. A coarse one needs enough sites to show regions."""
    bands = [scale_space(prepared, settings.scales)]
    for finest in _COARSER if settings.open_scales else ():
        room = np.count_nonzero(prepared.valid) / np.prod(prepared.lattice(2 << finest).factors)
        if coarsest_scale(prepared.valid.shape) >= finest + 2 and room >= 24**2:
            try:
                bands.append(scale_space(prepared, (finest, finest + 2)))
            except NothingToAnalyse:
                break
    return bands


def cascade_space(prepared: PreparedImage, settings: Resolved) -> ScaleSpace:
    return scale_space(prepared, cascade_scales(prepared) if settings.open_scales else settings.scales)


def is_cascade(prepared: PreparedImage, settings: Resolved) -> bool:
    space, count = cascade_space(prepared, settings), settings.n_classes
    if not space.once(("cascade", count), lambda: could_be_cascade(space, count)):
        return False
    # Several bands seldom hold nothing but a cascade, so there a want of evidence against one is not enough.
    testable = int(np.count_nonzero(space.valid)) >= _TESTABLE_SITES
    return "bands" not in _views(space) or (testable and has_cascade_regions(space, settings))


def has_cascade_regions(space: ScaleSpace, settings: Resolved) -> bool:
    """Whether classes differ in patchiness by more than chance."""
    return bool(class_gaps(space, propose(space, "multifractality", settings)).strengths.max() > 1)


def pool_of(prepared: PreparedImage, settings: Resolved) -> list[Candidate]:
    """Every division that the settings allow, apart from that by multifractality."""
    bands = scale_spaces(prepared, settings)
    tasks = [(space, name) for space in bands[1:] for name in _COARSER[space.scales[0]]]
    tasks = [(bands[0], name) for name in candidate_names(bands[0])] + tasks
    if settings.model in FEATURE_SETS:
        tasks = [(space, settings.model) for space in bands]
    elif settings.division in FEATURE_SETS and settings.model == "auto":
        tasks = [(space, settings.division) for space in bands]
    elif settings.division in merge_names(bands[0], settings.n_classes):
        tasks = [(bands[0], settings.division)]
    elif settings.division in RECIPES and RECIPES[settings.division].suits(_views(bands[0])):
        tasks = [task for task in tasks if task[1] == settings.division] or [(bands[0], settings.division)]
    elif settings.model == "patches":
        tasks = [task for task in tasks if task[1] in RECIPES]
    return parallel_map(lambda task: propose(*task, settings), tasks)


def _views(space: ScaleSpace) -> dict[str, int]:
    return feature_sizes(space.prepared.units, len(space.scales))


def ranked(prepared: PreparedImage, settings: Resolved) -> Iterator[Candidate]:
    """Divisions that really differ. Later ones are sought only when asked for."""
    asked = settings.division if settings.model == "auto" else settings.model
    chosen: list[Candidate] = []
    if asked == "multifractality" or (asked == "best" and is_cascade(prepared, settings)):
        chosen.append(propose(cascade_space(prepared, settings), "multifractality", settings))
        yield chosen[0]
        if asked != "best":
            return
    pool = pool_of(prepared, settings)
    if len(pool) == 1:
        yield pool[0]
        return
    finest = scale_spaces(prepared, settings)[0]
    ranker = ranker_of(finest)
    if not chosen:
        chosen.append(_first(pool, ranker, finest))
        yield chosen[0]
    if settings.model not in FEATURE_SETS and settings.division == "best":
        pool += [propose(finest, name, settings) for name in merge_names(finest, settings.n_classes)]
    scores = np.array(parallel_map(ranker.score, pool))
    alike = likeness(np.array([ranker.sample(one) for one in pool + chosen]), settings.n_classes)[:, : len(pool)]
    nearest = alike[-1]
    while (nearest < _SAME).any():
        best = int(np.where(nearest < _SAME, scores - _NOVELTY * nearest**2, -np.inf).argmax())
        yield pool[best]
        nearest = np.maximum(nearest, alike[best])
        nearest[best] = 1


def _first(pool: list[Candidate], ranker: Ranker, finest: ScaleSpace) -> Candidate:
    if pool[0].name == "orientation+brightness" and is_speckled(finest):
        return pool[0]  # slopes of brightness are common there, and only this cue's search resists them
    scores = np.array(parallel_map(ranker.score, pool))
    alike = likeness(np.array([ranker.sample(one) for one in pool]), pool[0].n_classes)
    # Among near ties, the division that the others agree with is the safer.
    return pool[int(np.argmax(scores + _CONSENSUS * alike @ softmax(scores / _TIE)))]
