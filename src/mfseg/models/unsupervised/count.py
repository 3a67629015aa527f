"""How many classes a picture has: the most that are all distinct from each other."""

from __future__ import annotations

from dataclasses import replace

from mfseg._parallel import parallel_map
from mfseg.features.scale_space import measure
from mfseg.image.prepared import Picture
from mfseg.models.unsupervised.candidates import propose
from mfseg.models.unsupervised.gaps import class_gaps
from mfseg.models.unsupervised.ranking import bands_of, cascade_band, is_cascade, ranked
from mfseg.settings import FoundCount, Settings

MOST_FOUND = 8
_MOST_CASCADES = 4
_SURE_CASCADE = 1.3  # one uniform cascade in ten has a cut that passes 1
_TWO_PHASES = 4.5  # a gap that no cut through a bell curve gives, however fine its pieces


def count_classes(picture: Picture, settings: Settings) -> int:
    two = replace(settings, n_classes=2)
    by_c2 = settings.model in ("multifractality", "leaders") or (settings.model == "auto" and is_cascade(picture, two))
    cues = cascade_band(picture, two) if by_c2 else bands_of(picture, two)[0]
    divisions = ["multifractality"] if by_c2 else ["orientation+brightness", "broad look"]
    most = min(_MOST_CASCADES if by_c2 else MOST_FOUND, int(cues.valid.sum()) // 64)

    def distinct(count: int) -> bool:
        tried = (propose(cues, division, replace(settings, n_classes=count)) for division in divisions)
        return any(class_gaps(cues, candidate).strengths.min() > (_SURE_CASCADE if by_c2 else 1) for candidate in tried)

    counts = range(most, 1, -1)
    if found := [count for count, holds in zip(counts, parallel_map(distinct, counts), strict=True) if holds]:
        return found[0]
    if by_c2 or most < 2:
        return FoundCount(1)
    best = next(ranked(picture, replace(two, model="auto")))
    gaps = class_gaps(measure(picture, best.scales), best)
    return 2 if gaps.strengths.min() > 1 or gaps.sizes.min() > _TWO_PHASES else FoundCount(1)
