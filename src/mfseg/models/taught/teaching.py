"""From pictures and their strokes to a lesson, and from a lesson to classes that can be saved."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mfseg.analysis.bank import Bank
from mfseg.analysis.cues import measure
from mfseg.analysis.grids import pool_labels
from mfseg.analysis.lattice import Lattice
from mfseg.analysis.picture import Picture
from mfseg.compute import Array
from mfseg.models.edge_model import BETA, edge_site_size
from mfseg.models.taught.lesson import Lesson, learn
from mfseg.models.taught.shades import learn_shades
from mfseg.models.taught.stored import lesson_arrays, lesson_of
from mfseg.models.taught.unpainted import with_adopted, with_rest, with_spare_classes, without_corrected
from mfseg.sampling.model import Classes
from mfseg.settings import Settings

Example = tuple[Picture, Array]
Divide = Callable[[Picture, Settings, Lattice, Array], Array]
"""Gives the labels, on these valid sites, that a picture would get with no strokes."""


def bank_of(picture: Picture, scales: tuple[int, int], size: int) -> Bank:
    """Measured once for each picture, however many strokes follow."""
    cues = measure(picture, scales)
    return picture.measured("bank", (scales, size), lambda _: Bank(cues, size))


def learn_from(examples: Sequence[Example], settings: Settings, divide: Divide) -> Lesson | None:
    """None if the strokes show only one class, and nothing in the pictures differs from it."""
    count, rng = settings.n_classes, np.random.default_rng(settings.seed)
    size = max(edge_site_size(picture, settings.scales) for picture, _ in examples)
    banks = [bank_of(picture, settings.scales, size) for picture, _ in examples]
    dabs = [
        pool_labels(strokes, bank.lattice.factors, count) for bank, (_, strokes) in zip(banks, examples, strict=True)
    ]
    painted = [set(np.unique(marks[marks > 0])) for marks in dabs]
    everywhere, adopted = set.union(*painted), None
    if settings.division != "best" and len(examples) == 1:
        adopted = divide(examples[0][0], settings, banks[0].lattice, banks[0].valid)
        adopted = without_corrected(banks[0], dabs[0], adopted, rng)
        dabs[0] = with_adopted(dabs[0], adopted)
    elif len(everywhere) < count:
        for index, bank in enumerate(banks):
            if painted[index] != everywhere:  # there, "the rest" would take in a painted class
                continue
            if len(everywhere) == count - 1 == 1:
                dabs[index] = with_rest(bank, dabs[index], rng)
                continue
            division = divide(examples[index][0], settings, bank.lattice, bank.valid)
            dabs[index] = with_spare_classes(dabs[index], division, count)
            break  # the divisions of different pictures would not correspond
    if len(np.unique(np.concatenate([marks[marks > 0] for marks in dabs]))) < 2:
        return None
    lesson = learn(banks, dabs, count, settings.seed, sorted(everywhere), adopted)
    return replace(lesson, shades=learn_shades(examples, count)) if dabs[0].ndim == 3 else lesson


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
