"""The divisions of a picture, best first."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from mfseg._parallel import parallel_map
from mfseg.features.patches import view_sizes
from mfseg.features.scale_space import Cues, measure
from mfseg.image.prepared import Picture
from mfseg.image.units import NothingToAnalyse
from mfseg.models.feature_sets import TRAITS
from mfseg.models.unsupervised.candidates import Candidate, cuts_of, divisions_of, propose
from mfseg.models.unsupervised.cascades import cascade_scales, could_be_cascade, is_speckled
from mfseg.models.unsupervised.gaps import class_gaps
from mfseg.models.unsupervised.ranker import Judge, judge_of, likeness
from mfseg.models.unsupervised.recipes import RECIPES
from mfseg.settings import Settings, coarsest_scale, is_auto, usual_scales

_COARSER = {2: ("orientation+brightness", "orientation", "everything"), 3: ("orientation",)}
_TIE, _CONSENSUS = 0.02, 0.1  # in Dice
_TESTABLE_SITES = 48**2  # with fewer, the tests against a cascade can show little
_SAME = 0.8  # divisions with a higher adjusted Rand index are one
_NOVELTY = 0.3  # what differing wholly from the suggestions before it is worth, in Dice


def bands_of(picture: Picture, settings: Settings) -> list[Cues]:
    """The bands of scale to try, finest first. A coarse one needs enough sites to show regions."""
    bands = [measure(picture, usual_scales(picture.valid.shape, settings))]
    for finest in _COARSER if is_auto(settings.scales) else ():
        room = np.count_nonzero(picture.valid) / np.prod(picture.lattice(2 << finest).factors)
        if coarsest_scale(picture.valid.shape) >= finest + 2 and room >= 24**2:
            try:
                bands.append(measure(picture, (finest, finest + 2)))
            except NothingToAnalyse:
                break
    return bands


def cascade_band(picture: Picture, settings: Settings) -> Cues:
    return measure(picture, cascade_scales(picture) if is_auto(settings.scales) else settings.scales)


def is_cascade(picture: Picture, settings: Settings) -> bool:
    cues, count = cascade_band(picture, settings), int(settings.n_classes)
    if not cues.once(("cascade", count), lambda: could_be_cascade(cues, count)):
        return False
    # Several bands seldom hold nothing but a cascade, so there a want of evidence against one is not enough.
    testable = int(np.count_nonzero(cues.valid)) >= _TESTABLE_SITES
    return "bands" not in _views(cues) or (testable and has_cascade_regions(cues, settings))


def has_cascade_regions(cues: Cues, settings: Settings) -> bool:
    """Whether classes differ in patchiness by more than chance."""
    return bool(class_gaps(cues, propose(cues, "multifractality", settings)).strengths.max() > 1)


def pool_of(picture: Picture, settings: Settings) -> list[Candidate]:
    """Every division that the settings allow, apart from that by multifractality."""
    bands = bands_of(picture, settings)
    tasks = [(cues, name) for cues in bands[1:] for name in _COARSER[cues.scales[0]]]
    tasks = [(bands[0], name) for name in divisions_of(bands[0])] + tasks
    if settings.model in TRAITS:
        tasks = [(cues, settings.model) for cues in bands]
    elif settings.division in TRAITS and settings.model == "auto":
        tasks = [(cues, settings.division) for cues in bands]
    elif settings.division in cuts_of(bands[0], settings.n_classes):
        tasks = [(bands[0], settings.division)]
    elif settings.division in RECIPES and RECIPES[settings.division].suits(_views(bands[0])):
        tasks = [task for task in tasks if task[1] == settings.division] or [(bands[0], settings.division)]
    elif settings.model == "patches":
        tasks = [task for task in tasks if task[1] in RECIPES]
    return parallel_map(lambda task: propose(*task, settings), tasks)


def _views(cues: Cues) -> dict[str, int]:
    return view_sizes(cues.picture.units, len(cues.scales))


def ranked(picture: Picture, settings: Settings) -> Iterator[Candidate]:
    """Divisions that really differ. Later ones are sought only when asked for."""
    asked = settings.division if settings.model == "auto" else settings.model
    chosen: list[Candidate] = []
    if asked == "multifractality" or (asked == "best" and is_cascade(picture, settings)):
        chosen.append(propose(cascade_band(picture, settings), "multifractality", settings))
        yield chosen[0]
        if asked != "best":
            return
    pool = pool_of(picture, settings)
    if len(pool) == 1:
        yield pool[0]
        return
    finest = bands_of(picture, settings)[0]
    judge = judge_of(finest)
    if not chosen:
        chosen.append(_first(pool, judge, finest))
        yield chosen[0]
    if settings.model not in TRAITS and settings.division == "best":
        pool += [propose(finest, name, settings) for name in cuts_of(finest, settings.n_classes)]
    scores = np.array(parallel_map(judge.score, pool))
    alike = likeness(np.array([judge.sample(one) for one in pool + chosen]), settings.n_classes)[:, : len(pool)]
    nearest = alike[-1]
    while (nearest < _SAME).any():
        best = int(np.where(nearest < _SAME, scores - _NOVELTY * nearest**2, -np.inf).argmax())
        yield pool[best]
        nearest = np.maximum(nearest, alike[best])
        nearest[best] = 1


def _first(pool: list[Candidate], judge: Judge, finest: Cues) -> Candidate:
    if pool[0].division == "orientation+brightness" and is_speckled(finest):
        return pool[0]  # slopes of brightness are common there, and only this cue's search resists them
    scores = np.array(parallel_map(judge.score, pool))
    alike = likeness(np.array([judge.sample(one) for one in pool]), pool[0].n_classes)
    # Among near ties, the division that the others agree with is the safer.
    return pool[int(np.argmax(scores + _CONSENSUS * alike @ softmax(scores / _TIE)))]
