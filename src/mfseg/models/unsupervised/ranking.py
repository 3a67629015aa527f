"""The candidate segmentations of an image, best first."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mfseg._parallel import parallel_map
from mfseg.features.scale_space import ScaleSpace, scale_space
from mfseg.image.prepared import PreparedImage
from mfseg.image.units import NothingToAnalyse
from mfseg.models.unsupervised import parameters as p
from mfseg.models.unsupervised.candidates import Candidate, candidate_names, merge_names, propose
from mfseg.models.unsupervised.cascades import cascade_scales, could_be_cascade, is_speckled
from mfseg.models.unsupervised.feature_sets import FEATURE_SETS
from mfseg.models.unsupervised.gaps import class_gaps
from mfseg.models.unsupervised.patch_features import feature_sizes
from mfseg.models.unsupervised.ranker import ranker_of
from mfseg.models.unsupervised.recipes import RECIPES
from mfseg.settings import Resolved, coarsest_scale

_COARSER = {2: ("orientation+brightness", "orientation"), 3: ("orientation",)}  # what is tried from later first scales
_TESTABLE_SITES = 48**2  # with fewer, the tests against a cascade can show little


def scale_spaces(prepared: PreparedImage, settings: Resolved) -> list[ScaleSpace]:
    """The scale ranges to try, finest first. A coarse one needs enough sites to show regions."""
    spaces = [scale_space(prepared, settings.scales)]
    for finest in _COARSER if settings.open_scales else ():
        room = np.count_nonzero(prepared.valid) / np.prod(prepared.lattice(2 << finest).factors)
        if coarsest_scale(prepared.valid.shape) >= finest + 2 and room >= 24**2:
            try:
                spaces.append(scale_space(prepared, (finest, finest + 2)))
            except NothingToAnalyse:
                break
    return spaces


def cascade_space(prepared: PreparedImage, settings: Resolved) -> ScaleSpace:
    return scale_space(prepared, cascade_scales(prepared) if settings.open_scales else settings.scales)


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
    """Every candidate that the settings allow, apart from that by c2. A name that the image lacks asks for none."""
    finest, *coarser = scale_spaces(prepared, settings)
    tasks = [(finest, name) for name in candidate_names(finest)]
    tasks += [(space, name) for space in coarser for name in _COARSER[space.scales[0]]]
    asked = _asked(settings)
    if asked in FEATURE_SETS:
        tasks = [(space, asked) for space in (finest, *coarser)]
    elif asked == "threshold":
        tasks = [(finest, asked)]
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
    """Candidates that really differ. Later ones are sought only when asked for."""
    asked, first = _asked(settings), None
    if asked == "multifractality" or (asked == "best" and is_cascade(prepared, settings)):
        yield (first := propose(cascade_space(prepared, settings), "multifractality", settings))
        if asked != "best":
            return
    candidates = candidates_of(prepared, settings)
    if len(candidates) == 1:
        yield candidates[0]
        return
    finest = scale_spaces(prepared, settings)[0]
    ranker = ranker_of(finest)
    if first is None:
        # In speckle, slopes of brightness are common, and only this feature set's search resists them.
        resists = candidates[0].name == "orientation+brightness" and is_speckled(finest)
        yield (first := candidates[0] if resists else max(candidates, key=ranker.score))
    if asked not in FEATURE_SETS and settings.division == "best":
        candidates += [propose(finest, name, settings) for name in merge_names(finest, settings.n_classes)]

    from sklearn.metrics import adjusted_rand_score

    offered = [ranker.sample(first)]
    for candidate in sorted(candidates, key=ranker.score, reverse=True):
        labels = ranker.sample(candidate)
        if all(adjusted_rand_score(labels, other) < p.SAME_RAND_INDEX for other in offered):
            offered.append(labels)
            yield candidate
