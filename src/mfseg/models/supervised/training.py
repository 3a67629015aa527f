"""From pictures and their strokes to a model or a lesson, and from a lesson to classes that can be saved."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mfseg._jit import Array
from mfseg.features.multiscale import Bank
from mfseg.features.scale_space import measure
from mfseg.image.grids import pool_labels
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import Picture
from mfseg.models.edge_model import BETA, edge_site_size
from mfseg.models.supervised.classifier import Lesson, gather, learn
from mfseg.models.supervised.histogram import learn_shades
from mfseg.models.supervised.model import LessonModel, StrokeModel, TaughtModel
from mfseg.models.supervised.stored import lesson_arrays, lesson_of
from mfseg.models.supervised.unpainted import with_adopted, with_rest, with_spare_classes, without_corrected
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
    banks, dabs = _on_sites(examples, settings)
    painted, adopted = sorted(_labels(dabs)), None
    if settings.division != "best" and len(examples) == 1:
        adopted = divide(examples[0][0], settings, banks[0].lattice, banks[0].valid)
        adopted = without_corrected(banks[0], dabs[0], adopted, np.random.default_rng(settings.seed))
        dabs = [with_adopted(dabs[0], adopted)]
    else:
        dabs = _with_guesses(examples, banks, dabs, settings, divide)
    if len(_labels(dabs)) < 2:
        return None
    return learn(gather(banks, dabs, settings.n_classes, settings.seed, painted, adopted), _shades(examples, settings))


def taught_model(example: Example, settings: Settings, divide: Divide) -> TaughtModel | None:
    """The model for the picture that the strokes are on; None as for `learn_from`."""
    (bank,), (dabs,) = _on_sites([example], settings)
    cues = measure(example[0], settings.scales)
    if settings.division != "best":  # the suggestion labels every site, and trees can take all that in
        lesson = learn_from([example], settings, divide)
        return None if lesson is None else LessonModel(cues, bank, settings, lesson, dabs)
    (shown,) = _with_guesses([example], [bank], [dabs], settings, divide)
    if len(_labels([shown])) < 2:
        return None
    return StrokeModel(cues, bank, settings, dabs, shown, _shades([example], settings))


def _on_sites(examples: Sequence[Example], settings: Settings) -> tuple[list[Bank], list[Array]]:
    size = max(edge_site_size(picture, settings.scales) for picture, _ in examples)
    banks = [bank_of(picture, settings.scales, size) for picture, _ in examples]
    pairs = zip(banks, examples, strict=True)
    return banks, [pool_labels(strokes, bank.lattice.factors, settings.n_classes) for bank, (_, strokes) in pairs]


def _labels(dabs: Sequence[Array]) -> set[int]:
    return {int(label) for marks in dabs for label in np.unique(marks[marks > 0])}


def _shades(examples: Sequence[Example], settings: Settings) -> Array | None:
    return learn_shades(examples, settings.n_classes) if examples[0][1].ndim == 3 else None


def _with_guesses(
    examples: Sequence[Example], banks: Sequence[Bank], dabs: Sequence[Array], settings: Settings, divide: Divide
) -> list[Array]:
    """`dabs` with examples of the classes that have no stroke."""
    count, everywhere, rng = settings.n_classes, _labels(dabs), np.random.default_rng(settings.seed)
    shown = list(dabs)
    for index, bank in enumerate(banks if len(everywhere) < count else ()):
        if _labels([dabs[index]]) != everywhere:  # there, "the rest" would take in a painted class
            continue
        if len(everywhere) == count - 1 == 1:
            shown[index] = with_rest(bank, dabs[index], rng)
            continue
        division = divide(examples[index][0], settings, bank.lattice, bank.valid)
        shown[index] = with_spare_classes(dabs[index], division, count)
        break  # the divisions of different pictures would not correspond
    return shown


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
