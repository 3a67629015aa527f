"""The candidate segmentations of an image, best first."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from mfseg._parallel import parallel_map
from mfseg.features.scale_space import ScaleSpace, get_scale_space, get_site_size
from mfseg.image.prepared import PreparedImage
from mfseg.image.units import NothingToAnalyse
from mfseg.models.unsupervised import parameters
from mfseg.models.unsupervised.candidates import Candidate, get_candidate, list_candidate_names, list_merged_names
from mfseg.models.unsupervised.cascades import could_be_cascade, get_cascade_scales, is_speckled
from mfseg.models.unsupervised.gaps import is_real_split
from mfseg.models.unsupervised.patch_features import RECIPES, list_feature_names
from mfseg.models.unsupervised.ranker import Ranker, get_ranker
from mfseg.models.unsupervised.student_features import FEATURE_SETS
from mfseg.settings import Resolved, coarsest_scale

# With the scales on "auto", these candidates are also tried from these coarser first scales.
_COARSER_CANDIDATES = {2: ("orientation+brightness", "orientation"), 3: ("orientation",)}
_FEWEST_COARSE_SITES = 24**2  # with fewer, a coarser range cannot show regions
_FEWEST_TESTABLE_SITES = 48**2  # with fewer, the tests against a cascade can show little


def rank_candidates(prepared: PreparedImage, settings: Resolved) -> Iterator[Candidate]:
    """Yield the best candidate, and then others that really differ. Those are sought only when they are asked for."""
    first = _choose_first(prepared, settings)
    yield first

    asked = _get_asked_division(settings)
    if asked in ("multifractality", "threshold"):
        return
    others = list_region_candidates(prepared, settings)
    if len(others) == 1:
        return
    space = get_scale_space(prepared, settings.scales)
    if asked not in FEATURE_SETS and settings.division == "best":
        others += [get_candidate(space, name, settings) for name in list_merged_names(space, settings.n_classes)]
    if asked == "best":
        others.append(get_candidate(space, "threshold", settings))
    yield from _choose_alternatives(first, others, get_ranker(space))


def _get_asked_division(settings: Resolved) -> str:
    """Return the name of the model that was asked for or, under the default model, that of the division."""
    if settings.model == "auto":
        return settings.division
    return settings.model


def _choose_first(prepared: PreparedImage, settings: Resolved) -> Candidate:
    """Return the division by c2, by a threshold, or into regions, whichever is best."""
    asked = _get_asked_division(settings)
    if asked == "multifractality" or (asked == "best" and is_cascade(prepared, settings)):
        return get_candidate(get_cascade_space(prepared, settings), "multifractality", settings)

    space = get_scale_space(prepared, settings.scales)
    if asked not in ("best", "threshold"):
        return choose_best_regions(list_region_candidates(prepared, settings), space)
    threshold = get_candidate(space, "threshold", settings)
    assert threshold.separation is not None
    if asked == "threshold" or threshold.separation.dip >= parameters.PLAIN_DIP:
        return threshold

    regions = choose_best_regions(list_region_candidates(prepared, settings), space)
    if not threshold.has_distinct_levels:
        return regions
    # The ranker sees pooled sites alone, so small objects earn their place by how plainly their levels stand apart.
    ranker = get_ranker(space)
    bonus = parameters.THRESHOLD_BONUS * threshold.separation.plainness
    if ranker.score(threshold) + bonus > ranker.score(regions):
        return threshold
    return regions


def choose_best_regions(candidates: Sequence[Candidate], space: ScaleSpace) -> Candidate:
    """Return the best of the candidates that label sites. `space` is the image over its finest range of scales."""
    if len(candidates) == 1:
        return candidates[0]
    # In speckle, slopes of brightness are common, and only this feature set's search resists them.
    if candidates[0].name == "orientation+brightness" and is_speckled(space):
        return candidates[0]

    ranker = get_ranker(space)
    scores = np.array([ranker.score(candidate) for candidate in candidates])
    # Among near ties, the division that the others agree with is the safer.
    agreement = ranker.compare(candidates) @ special.softmax(scores / parameters.NEAR_TIE)
    return candidates[int(np.argmax(scores + parameters.CONSENSUS * agreement))]


def _choose_alternatives(first: Candidate, others: list[Candidate], ranker: Ranker) -> Iterator[Candidate]:
    """Yield candidates by their score less NOVELTY · R², where R is their highest Rand index to any before them."""
    scores = np.array([ranker.score(candidate) for candidate in others])
    rand_indices = ranker.compare([*others, first])[:, :-1]
    likeness = rand_indices[-1]
    while (likeness < parameters.SAME_RAND_INDEX).any():
        merits = scores - parameters.NOVELTY * likeness**2
        merits[likeness >= parameters.SAME_RAND_INDEX] = -np.inf
        chosen = int(merits.argmax())
        yield others[chosen]
        likeness = np.maximum(likeness, rand_indices[chosen])


def list_region_candidates(prepared: PreparedImage, settings: Resolved) -> list[Candidate]:
    """Return the candidates that the settings allow, but for those by c2 and by a threshold.

    A division that this image cannot give, such as hue in a grey image, counts as if none had been asked for.
    """
    finest_space = get_scale_space(prepared, settings.scales)
    coarser_spaces = _list_coarser_spaces(prepared, settings)
    asked = _get_asked_division(settings)
    if asked in FEATURE_SETS:
        jobs = [(space, asked) for space in (finest_space, *coarser_spaces)]
    elif _names_patch_candidate(settings, finest_space):
        jobs = [(finest_space, settings.division)]
    elif settings.model != "auto":
        jobs = [(finest_space, name) for name in list_candidate_names(finest_space) if name in RECIPES]
    else:
        jobs = [(finest_space, name) for name in list_candidate_names(finest_space)]
        for space in coarser_spaces:
            jobs += [(space, name) for name in _COARSER_CANDIDATES[space.scales[0]]]
    return parallel_map(lambda job: get_candidate(*job, settings), jobs)


def _names_patch_candidate(settings: Resolved, space: ScaleSpace) -> bool:
    """Return whether the setting `division` names a recipe for patches, merged or not, that suits this image."""
    name = settings.division
    if name in RECIPES:
        return RECIPES[name].suits(list_feature_names(space))
    return name in list_merged_names(space, settings.n_classes)


def _list_coarser_spaces(prepared: PreparedImage, settings: Resolved) -> list[ScaleSpace]:
    """Return the image over the coarser ranges of three scales that it has room for, if the scales were left open."""
    if not settings.open_scales:
        return []
    spaces = []
    for first_scale in _COARSER_CANDIDATES:
        scales = (first_scale, first_scale + 2)
        site_area = math.prod(prepared.lattice(get_site_size(scales)).factors)
        n_sites = np.count_nonzero(prepared.valid) / site_area
        if scales[1] <= coarsest_scale(prepared.valid.shape) and n_sites >= _FEWEST_COARSE_SITES:
            try:
                spaces.append(get_scale_space(prepared, scales))
            except NothingToAnalyse:
                break
    return spaces


def get_cascade_space(prepared: PreparedImage, settings: Resolved) -> ScaleSpace:
    """Return the image over the scales at which it would be divided by c2."""
    if settings.open_scales:
        return get_scale_space(prepared, get_cascade_scales(prepared))
    return get_scale_space(prepared, settings.scales)


def is_cascade(prepared: PreparedImage, settings: Resolved) -> bool:
    """Return whether the image is taken for a multifractal cascade, so that the division by c2 comes first."""
    space = get_cascade_space(prepared, settings)
    n_classes = settings.n_classes
    if not space.once(("cascade", n_classes), lambda: could_be_cascade(space, n_classes)):
        return False
    if "channels" not in list_feature_names(space):
        return True
    # Several channels seldom hold nothing but a cascade, so there it is not enough that nothing speaks against one.
    is_testable = int(np.count_nonzero(space.valid)) >= _FEWEST_TESTABLE_SITES
    return is_testable and has_cascade_regions(space, settings)


def has_cascade_regions(space: ScaleSpace, settings: Resolved) -> bool:
    """Return whether any two classes by c2 differ by more than chance."""
    by_c2 = get_candidate(space, "multifractality", settings)
    return is_real_split(space, by_c2)
