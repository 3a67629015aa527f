"""From pictures and their strokes to a lesson, and from a lesson to classes that can be saved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfseg.analysis.bank import Bank
from mfseg.analysis.cues import measure, site_size
from mfseg.analysis.grids import pool_labels
from mfseg.analysis.picture import Picture
from mfseg.compute import Array
from mfseg.models.taught.evidence import Edges
from mfseg.models.taught.lesson import Lesson, learn
from mfseg.models.taught.model import BETA
from mfseg.models.taught.stored import lesson_arrays, lesson_of
from mfseg.models.taught.unpainted import with_unpainted
from mfseg.sampling.model import Classes
from mfseg.settings import Settings

_ENOUGH_SITES = 100**2  # with fewer, sites are made half as wide

Example = tuple[Picture, Array]


def bank_of(picture: Picture, scales: tuple[int, int], size: int) -> Bank:
    """Measured once for each picture, however many strokes follow."""
    cues = measure(picture, scales)
    return picture.measured("bank", (scales, size), lambda _: Bank(cues, size))


def learn_from(examples: Sequence[Example], settings: Settings) -> Lesson | None:
    """None if the strokes show only one class, and nothing in the pictures differs from it."""
    size, count, rng = site_size(settings.scales), settings.n_classes, np.random.default_rng(settings.seed)
    if max(np.prod(picture.lattice(size).shape) for picture, _ in examples) <= _ENOUGH_SITES:
        size //= 2
    banks = [bank_of(picture, settings.scales, size) for picture, _ in examples]
    dabs = [
        pool_labels(strokes, bank.lattice.factors, count) for bank, (_, strokes) in zip(banks, examples, strict=True)
    ]
    painted = [set(np.unique(marks[marks > 0])) for marks in dabs]
    if len(everywhere := set.union(*painted)) < count:
        for index, bank in enumerate(banks):
            if painted[index] == everywhere:  # elsewhere, "the rest" would take in a painted class
                dabs[index] = with_unpainted(bank, Edges(bank), dabs[index], count, rng)
                if count - len(everywhere) > 1:  # clusters of different pictures would not correspond
                    break
    if len(np.unique(np.concatenate([marks[marks > 0] for marks in dabs]))) < 2:
        return None
    return learn(banks, dabs, count, settings.seed, sorted(everywhere))


def taught_classes(lesson: Lesson, picture: Picture, settings: Settings) -> Classes:
    return Classes(
        settings.n_classes,
        "taught",
        settings.scales,
        settings.vanishing_moments,
        settings.integration,
        picture.units,
        np.array(BETA),
        lesson_arrays(lesson),
    )


def with_reading(classes: Classes, picture: Picture) -> Classes:
    """Classes that read every picture as they would read this one."""
    lesson = lesson_of(classes)
    reading = lesson.read(bank_of(picture, classes.scales, lesson.site_size))
    return replace(classes, _arrays=lesson_arrays(replace(lesson, reading=reading)))
