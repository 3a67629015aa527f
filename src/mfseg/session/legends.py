"""Keeping names with their classes when a result numbers them anew."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.optimize import linear_sum_assignment

from mfseg._jit import Array
from mfseg.sampling.legend import PALETTE, Legend

_SAME_CLASS = 0.7  # the Dice between an old class and a new one at which they count as one


def match_classes(before: Array, after: Array) -> dict[int, int]:
    """Return the new number of each old class that can still be recognised."""
    size = int(max(before.max(), after.max())) + 1
    overlap = np.bincount(before.ravel().astype(np.intp) * size + after.ravel(), minlength=size**2).reshape(size, size)
    overlap = overlap[1:, 1:]
    dice = 2 * overlap / np.maximum(overlap.sum(axis=1)[:, None] + overlap.sum(axis=0), 1)
    old, new = linear_sum_assignment(dice, maximize=True)
    return {
        int(first) + 1: int(second) + 1
        for first, second in zip(old, new, strict=True)
        if dice[first, second] >= _SAME_CLASS
    }


def number_like_scribbles(labels: Array, scribbles: Array | None, n_classes: int) -> tuple[int, ...]:
    """Return the number for each class of some labels that agrees best with the scribbles."""
    agreement = 1e-6 * np.eye(n_classes)  # a tie leaves the numbers as they are
    if scribbles is not None and scribbles.shape == labels.shape:
        for painted in range(1, n_classes + 1):
            counts = np.bincount(labels[scribbles == painted], minlength=n_classes + 1)[1 : n_classes + 1]
            agreement[:, painted - 1] += counts / max(counts.sum(), 1)
    _, numbers = linear_sum_assignment(agreement, maximize=True)
    return tuple((numbers + 1).tolist())


def list_given_names(legend: Legend) -> dict[int, str]:
    """Return the names that the user has typed, by class."""
    return {label: name for label, name in enumerate(legend.names, 1) if name != f"Class {label}"}


def renumber(legend: Legend, new_numbers: Mapping[int, int]) -> Legend:
    """Move each name and colour to its class's new number. A class that has none loses its name."""
    given = list_given_names(legend)
    names = [""] * len(PALETTE)
    colours: list[str | None] = [None] * len(PALETTE)
    for old, new in new_numbers.items():
        names[new - 1] = given.get(old, "")
        colours[new - 1] = legend.colours[old - 1]
    spare = iter(colour for old, colour in enumerate(legend.colours, 1) if old not in new_numbers)
    return Legend(names, [colour or next(spare) for colour in colours]).filled(len(PALETTE))
