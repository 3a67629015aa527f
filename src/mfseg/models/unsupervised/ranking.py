"""The candidate segmentations of an image, best first."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from mfseg._parallel import parallel_map
from mfseg.features.scale_space import ScaleSpace, get_scale_space
from mfseg.image.prepared import PreparedImage
from mfseg.image.units import NothingToAnalyse
from mfseg.models.unsupervised import parameters as p
from mfseg.models.unsupervised.candidates import Candidate, candidate_names, merge_names, propose
from mfseg.models.unsupervised.cascades import cascade_scales, could_be_cascade, is_speckled
from mfseg.models.unsupervised.feature_sets import FEATURE_SETS
from mfseg.models.unsupervised.gaps import class_gaps
from mfseg.models.unsupervised.patch_features import feature_sizes
from mfseg.models.unsupervised.ranker import Ranker, ranker_of
from mfseg.models.unsupervised.recipes import RECIPES
from mfseg.settings import Resolved, coarsest_scale

_COARSER = {2: ("orientation+brightness", "orientation"), 3: ("orientation",)}  # what is tried from later first scales
_TESTABLE_SITES = 48**2  # with fewer, the tests against a cascade can show little


def scale_spaces(prepared: PreparedImage, settings: Resolved) -> list[ScaleSpace]:
    """The scale ranges to try, finest first. A coarse one needs enough sites to show regions."""
    spaces = [get_scale_space(prepared, settings.scales)]
    for finest in _COARSER if settings.open_scales else ():
        room = np.count_nonzero(prepared.valid) / np.prod(prepared.lattice(2 << finest).factors)
        if coarsest_scale(prepared.valid.shape) >= finest + 2 and room >= 24**2:
            try:
                spaces.append(get_scale_space(prepared, (finest, finest + 2)))
            except NothingToAnalyse:
                break
    return spaces


def cascade_space(prepared: PreparedImage, settings: Resolved) -> ScaleSpace:
    return get_scale_space(prepared, cascade_scales(prepared) if settings.open_scales else settings.scales)


def is_cascade(prepared: PreparedImage, settings: Resolved) -> bool:
    space, count = cascade_space(prepared, settings), settings.n_classes
    if not space.once(("cascade", count), lambda: could_be_cascade(space, count)):
        return False
    # Several channels seldom hold nothing but a cascade, so there a want of evidence against one is not enough.
    testable = int(np.count_nonzero(space.valid)) >= _TESTABLE_SITES
    return "channels" not in feature_sizes(prepared.units, len(space.scales)) or (
        testable and has_cascade_regions(space, settings)
    )


def has_cascade_regions(space: ScaleSpace, settings: Resolved) -> bool:
    """Whether classes differ in patchiness by more than chance."""
    return bool(class_gaps(space, propose(space, "multifractality", settings)).strengths.max() > 1)


def candidates_of(prepared: PreparedImage, settings: Resolved) -> list[Candidate]:
    """Return the candidates that the settings allow. Unless asked for, those by c2 and by threshold are left out.

    A division that this image cannot give, such as hue in a grey image, counts as none asked for.
    """
    finest, *coarser = scale_spaces(prepared, settings)
    tasks = [(finest, name) for name in candidate_names(finest)]
    tasks += [(space, name) for space in coarser for name in _COARSER[space.scales[0]]]
    asked = _asked(settings)
    if asked in FEATURE_SETS:
        tasks = [(space, asked) for space in (finest, *coarser)]
    elif settings.division in merge_names(finest, settings.n_classes) or _is_recipe_for(finest, settings.division):
        tasks = [(finest, settings.division)]
    elif settings.model != "auto":
        tasks = [task for task in tasks if task[1] in RECIPES]
    return parallel_map(lambda task: propose(*task, settings), tasks)


def _asked(settings: Resolved) -> str:
    return settings.division if settings.model == "auto" else settings.model


def _is_recipe_for(space: ScaleSpace, name: str) -> bool:
    return name in RECIPES and RECIPES[name].suits(feature_sizes(space.prepared.units, len(space.scales)))


def ranked(prepared: PreparedImage, settings: Resolved) -> Iterator[Candidate]:
    """Yield the best candidate, and then others that really differ. Those are sought only when asked for."""
    first = _choose_first(prepared, settings)
    yield first

    asked = _asked(settings)
    if asked in ("multifractality", "threshold"):
        return
    others = candidates_of(prepared, settings)
    if len(others) == 1:
        return
    finest = get_scale_space(prepared, settings.scales)
    if asked not in FEATURE_SETS and settings.division == "best":
        others += [propose(finest, name, settings) for name in merge_names(finest, settings.n_classes)]
    if asked == "best":
        others.append(propose(finest, "threshold", settings))
    yield from _choose_alternatives(first, others, ranker_of(finest))


def _choose_first(prepared: PreparedImage, settings: Resolved) -> Candidate:
    asked = _asked(settings)
    if asked == "multifractality" or (asked == "best" and is_cascade(prepared, settings)):
        return propose(cascade_space(prepared, settings), "multifractality", settings)

    finest = get_scale_space(prepared, settings.scales)
    if asked not in ("best", "threshold"):
        return choose_regions(candidates_of(prepared, settings), finest)
    threshold = propose(finest, "threshold", settings)
    assert threshold.separation is not None
    if asked == "threshold" or threshold.separation.dip >= p.PLAIN_DIP:
        return threshold

    regions = choose_regions(candidates_of(prepared, settings), finest)
    if not threshold.has_distinct_levels:
        return regions
    # The ranking sees pooled sites alone, so small objects earn their place by how plainly their levels stand apart.
    ranker = ranker_of(finest)
    bonus = p.THRESHOLD_BONUS * threshold.separation.plainness
    return threshold if ranker.score(threshold) + bonus > ranker.score(regions) else regions


def choose_regions(candidates: list[Candidate], finest: ScaleSpace) -> Candidate:
    """Return the best of the candidates that label sites."""
    if len(candidates) == 1:
        return candidates[0]
    # In speckle, slopes of brightness are common, and only this feature set's search resists them.
    if candidates[0].name == "orientation+brightness" and is_speckled(finest):
        return candidates[0]
    ranker = ranker_of(finest)
    scores = np.array([ranker.score(candidate) for candidate in candidates])
    # Among near ties, the division that the others agree with is the safer.
    agreement = ranker.compare(candidates) @ softmax(scores / p.NEAR_TIE)
    return candidates[int(np.argmax(scores + p.CONSENSUS * agreement))]


def _choose_alternatives(first: Candidate, others: list[Candidate], ranker: Ranker) -> Iterator[Candidate]:
    """Yield candidates by their score, less a penalty for resembling any that came before."""
    scores = np.array([ranker.score(candidate) for candidate in others])
    likeness = ranker.compare([*others, first])[:, :-1]
    closest = likeness[-1]
    while (closest < p.SAME_RAND_INDEX).any():
        merits = np.where(closest < p.SAME_RAND_INDEX, scores - p.NOVELTY * closest**2, -np.inf)
        chosen = int(merits.argmax())
        yield others[chosen]
        closest = np.maximum(closest, likeness[chosen])
