"""How many classes an image has: the most that are all distinct from each other."""

from __future__ import annotations

from dataclasses import replace

from mfseg._parallel import parallel_map
from mfseg.features.scale_space import get_scale_space
from mfseg.image.prepared import PreparedImage
from mfseg.models.registry import MODELS
from mfseg.models.unsupervised import parameters as p
from mfseg.models.unsupervised.calibration import is_real_split
from mfseg.models.unsupervised.candidates import propose
from mfseg.models.unsupervised.gaps import class_gaps
from mfseg.models.unsupervised.ranking import cascade_space, is_cascade, ranked, scale_spaces
from mfseg.settings import Resolved

MOST_FOUND = 8
_MOST_CASCADES = 4


def is_one_texture(prepared: PreparedImage, two: Resolved) -> bool:
    """Whether even the best split in two is one that a single texture would give."""
    best = next(ranked(prepared, two))
    return not is_real_split(get_scale_space(prepared, best.scales), best)


def count_classes(prepared: PreparedImage, two: Resolved) -> int:
    """1 if it is one texture. `two` are the settings for two classes."""
    by_c2 = MODELS[two.model].by_c2 or (two.model == "auto" and is_cascade(prepared, two))
    space = cascade_space(prepared, two) if by_c2 else scale_spaces(prepared, two)[0]
    names = ["multifractality"] if by_c2 else ["orientation+brightness", "broad look"]
    most = min(_MOST_CASCADES if by_c2 else MOST_FOUND, int(space.valid.sum()) // 64)

    def distinct(count: int) -> bool:
        tried = (propose(space, name, replace(two, n_classes=count)) for name in names)
        return any(
            class_gaps(space, candidate).strengths.min() > (p.SURE_CASCADE if by_c2 else 1) for candidate in tried
        )

    counts = range(most, 1, -1)
    if found := [count for count, holds in zip(counts, parallel_map(distinct, counts), strict=True) if holds]:
        return found[0]
    if by_c2 or most < 2:
        return 1
    best = next(ranked(prepared, replace(two, model="auto")))
    if best.has_distinct_levels:
        return 2
    gaps = class_gaps(get_scale_space(prepared, best.scales), best)
    return 2 if gaps.strengths.min() > 1 or gaps.sizes.min() > p.TWO_PHASES else 1
