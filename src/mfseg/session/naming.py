"""The names and colours of classes: which images share them, and how they follow when a result numbers anew."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import linear_sum_assignment

from mfseg._jit import Array
from mfseg.sampling.legend import PALETTE, Legend
from mfseg.session.pictures import DEFAULT_LEGEND, Picture
from mfseg.session.runs import Run

if TYPE_CHECKING:
    from mfseg.session.session import Session

_SAME_CLASS = 0.7  # the Dice between an old class and a new one at which they count as one


class Namer:
    """A picture's legend always has an entry for every possible class, so that names outlast a lower K."""

    def __init__(self, session: Session) -> None:
        self._session = session

    @property
    def legend(self) -> Legend:
        """The legend of the image that is worked on."""
        picture = self._session.picture
        return picture.legend if picture else DEFAULT_LEGEND

    def set_legend(self, legend: Legend) -> None:
        """Name and colour the classes, in every image that shares them."""
        session = self._session
        picture = session.require_picture()
        if picture.reviewed:
            raise ValueError("A study keeps the names and colours that it began with. To change them, apply it anew.")
        sharing = [other for other in session.pictures if self._shares_classes(other)]
        for other in sharing if picture in sharing else [picture]:
            other.legend = legend.filled(len(PALETTE))
            session.measurer.note_labels_changed(other)
        session.saver.note_change()

    def rename_class(self, label: int, name: str) -> None:
        names = list(self.legend.names)
        names[label - 1] = " ".join(name.split()) or f"Class {label}"  # pasted text can hold tabs and line breaks
        if tuple(names) != self.legend.names:
            self.set_legend(Legend(names, self.legend.colours))

    def colour_class(self, label: int, colour: str) -> None:
        colours = list(self.legend.colours)
        colours[label - 1] = colour
        self.set_legend(Legend(self.legend.names, colours))

    def swap_classes(self, first: int, second: int) -> None:
        """Give each of two classes the other's name and colour."""
        new_numbers = {label: label for label in range(1, len(PALETTE) + 1)}
        new_numbers[first] = second
        new_numbers[second] = first
        self.set_legend(_renumber_legend(self.legend, new_numbers))

    def share_legend(self, picture: Picture) -> None:
        """Give an image the names of the saved classes, or else those of the other painted images."""
        classes = self._session.classes
        teachers = [teacher for teacher in self._session.list_teachers() if teacher is not picture]
        if picture.reviewed:
            return
        if classes:
            picture.legend = Legend(classes.names, classes.colours).filled(len(PALETTE))
        elif teachers and picture.teaches:
            picture.legend = teachers[0].legend

    def follow_classes(self, picture: Picture, after: Run) -> str:
        """Move names and edits to their classes' numbers in a new run. Return a remark if a name had to be cleared."""
        before = picture.finished
        if picture.reviewed or after.request.classes:
            return ""
        if after.request.teachers:
            self.share_legend(picture)
            return ""
        if before is None or picture.is_painted or before.classes is after.classes:
            return ""
        if before.request.teachers:
            _forget_numbering(picture)

        new_numbers = match_classes(_get_labels_in_view(before), _get_labels_in_view(after))
        picture.edits = {key: _renumber_edits(edits, new_numbers) for key, edits in picture.edits.items()}
        given_names = list_given_names(picture.legend)
        if not given_names:
            return ""
        # A class that the earlier result lacked has been named ahead of time, and keeps its name if that is free.
        for label in range(before.n_classes + 1, len(PALETTE) + 1):
            if label not in new_numbers.values():
                new_numbers[label] = label
        picture.legend = _renumber_legend(picture.legend, new_numbers)
        cleared = ", ".join(f"“{name}”" for label, name in given_names.items() if label not in new_numbers)
        if cleared:
            return f"The classes are not those that you named, so these names were cleared: {cleared}."
        return ""

    def _shares_classes(self, picture: Picture) -> bool:
        """Return whether an image has the saved classes, or those that the painted images teach."""
        teachers = self._session.list_teachers()
        if picture.reviewed:
            return False
        if self._session.classes or picture in teachers:
            return True
        if picture.is_painted or not teachers:
            return False
        return picture.run is None or bool(picture.run.request.teachers)


def list_given_names(legend: Legend) -> dict[int, str]:
    """Return the names that the user has typed, by class."""
    return {label: name for label, name in enumerate(legend.names, 1) if name != f"Class {label}"}


def match_classes(before: Array, after: Array) -> dict[int, int]:
    """Return the new number of each old class that can still be recognised.

    Old classes A and new classes B are paired so that the sum of Dice = 2 |A ∩ B| / (|A| + |B|) is largest.
    """
    if before.shape != after.shape:
        return {}
    size = int(max(before.max(), after.max())) + 1
    pairs = before.astype(np.intp) * size + after
    overlap = np.bincount(pairs.ravel(), minlength=size**2).reshape(size, size)[1:, 1:]
    dice = 2 * overlap / np.maximum(overlap.sum(axis=1, keepdims=True) + overlap.sum(axis=0), 1)
    matches = np.transpose(linear_sum_assignment(dice, maximize=True)).tolist()
    return {old + 1: new + 1 for old, new in matches if dice[old, new] >= _SAME_CLASS}


def _get_labels_in_view(run: Run) -> Array:
    return run.take_part(run.labels, run.view.index)


def _forget_numbering(picture: Picture) -> None:
    """Let suggestions number their classes as they like, since the scribbles that they were matched to are gone."""
    if picture.adopted:
        picture.adopted = replace(picture.adopted, numbering=())
    picture.suggestions = [
        replace(suggestion, settings=replace(suggestion.settings, numbering=())) for suggestion in picture.suggestions
    ]


def _renumber_edits(edits: Array, new_numbers: Mapping[int, int]) -> Array:
    renumbered = edits.copy()
    for old, new in new_numbers.items():
        renumbered[edits == old] = new
    return renumbered


def _renumber_legend(legend: Legend, new_numbers: Mapping[int, int]) -> Legend:
    """Move each name and colour to its class's new number. A class that has none loses its name."""
    given_names = list_given_names(legend)
    names = [""] * len(PALETTE)
    colours = [""] * len(PALETTE)
    for old, new in new_numbers.items():
        names[new - 1] = given_names.get(old, "")
        colours[new - 1] = legend.colours[old - 1]
    spare_colours = (colour for old, colour in enumerate(legend.colours, 1) if old not in new_numbers)
    return Legend(names, [colour or next(spare_colours) for colour in colours]).filled(len(PALETTE))
