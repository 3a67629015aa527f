"""How many classes an image has: the most that are all distinct from each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mfseg._parallel import parallel_map
from mfseg.features.scale_space import ScaleSpace, get_scale_space
from mfseg.image.prepared import PreparedImage
from mfseg.models.registry import MODELS
from mfseg.models.unsupervised import parameters
from mfseg.models.unsupervised.candidates import get_candidate
from mfseg.models.unsupervised.gaps import is_real_split, measure_gaps
from mfseg.models.unsupervised.ranking import get_cascade_space, is_cascade, rank_candidates
from mfseg.settings import Resolved

_MOST_CLASSES = 8
_MOST_CASCADE_CLASSES = 4
_SITES_PER_CLASS = 64  # that an image must have, at least
_COUNTED_CANDIDATES = "orientation+brightness", "broad look"


def count_classes(prepared: PreparedImage, two_classes: Resolved) -> int:
    """Return the number of classes, which is 1 for one texture. `two_classes` are the settings with that number."""
    model = two_classes.model
    if MODELS[model].by_c2 or (model == "auto" and is_cascade(prepared, two_classes)):
        space = get_cascade_space(prepared, two_classes)
        most = _limit_count(space, _MOST_CASCADE_CLASSES)
        return _find_most_distinct(space, ["multifractality"], two_classes, most, parameters.SURE_CASCADE)

    space = get_scale_space(prepared, two_classes.scales)
    most = _limit_count(space, _MOST_CLASSES)
    count = _find_most_distinct(space, _COUNTED_CANDIDATES, two_classes, most, least_strength=1)
    if count == 1 and most >= 2 and _best_split_is_distinct(prepared, two_classes):
        return 2
    return count


def is_one_texture(prepared: PreparedImage, two_classes: Resolved) -> bool:
    """Return whether even the best split in two is one that a single texture would give."""
    best = next(rank_candidates(prepared, two_classes))
    return not is_real_split(get_scale_space(prepared, best.scales), best)


def _limit_count(space: ScaleSpace, most: int) -> int:
    """Return the most classes to try, which is fewer in a small image."""
    return min(most, int(space.valid.sum()) // _SITES_PER_CLASS)


def _find_most_distinct(
    space: ScaleSpace, names: Sequence[str], settings: Resolved, most: int, least_strength: float
) -> int:
    """Return the most classes in which one of the named candidates has only strong gaps, or 1 if none has."""

    def are_distinct(count: int) -> bool:
        for name in names:
            candidate = get_candidate(space, name, replace(settings, n_classes=count))
            if measure_gaps(space, candidate).strengths.min() > least_strength:
                return True
        return False

    counts = range(most, 1, -1)
    for count, is_distinct in zip(counts, parallel_map(are_distinct, counts), strict=True):
        if is_distinct:
            return count
    return 1


def _best_split_is_distinct(prepared: PreparedImage, two_classes: Resolved) -> bool:
    """Return whether the two classes that one click would give are distinct, whichever candidate that is."""
    best = next(rank_candidates(prepared, replace(two_classes, model="auto")))
    if best.has_distinct_levels:
        return True
    gaps = measure_gaps(get_scale_space(prepared, best.scales), best)
    return bool(gaps.strengths.min() > 1 or gaps.sizes.min() > parameters.TWO_PHASES)
