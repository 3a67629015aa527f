"""How one of a study's images on screen differs from what the study has saved of it.

All arrays here cover the image's whole stack, as the study's own do.
"""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.session.pictures import UNEDITED, Picture
from mfseg.session.runs import Run, are_same, list_stack_indices
from mfseg.session.viewing import View
from mfseg.session.workers import Task
from mfseg.study.drafts import Draft
from mfseg.study.study import Opened, Study


class Reviewed:
    """What the study holds of an image under review, and what has been segmented again since it was opened."""

    def __init__(self, study: Study, opened: Opened, view: View) -> None:
        self.study = study
        self.name = opened.entry.name
        self.revision = opened.entry.revision
        self.job = opened.job  # segments the image under scribbles
        self.view = view
        self.stored_draft = opened.draft
        self.has_labels = opened.labels is not None
        self.saved_labels = self._fill_stack(opened.labels)
        self.saved_scribbles = self._fill_stack(opened.scribbles)
        self.may_have_hand_edits = self.has_labels and opened.entry.corrected  # until they have been looked for

        # A run covers one plane, so each plane's latest labels are gathered here, with the scribbles that gave them.
        self.latest_labels = self.saved_labels.copy()
        self.applied_scribbles = self.saved_scribbles.copy()

    def note_result(self, run: Run) -> None:
        if run.result and run.view.layout == self.view.layout:
            scribbles = run.inputs[0][1]
            self.latest_labels[run.view.index] = run.labels
            self.applied_scribbles[run.view.index] = 0 if scribbles is None else scribbles

    def _fill_stack(self, values: Array | None) -> Array:
        if values is None:
            return np.zeros(self.view.stack_shape, np.uint8)
        return values.reshape(self.view.stack_shape)


def make_draft(picture: Picture, reviewed: Reviewed) -> Draft | None:
    """Return the strokes and edits on screen if they differ from those that the study has saved, or else None."""
    scribbles = _gather_scribbles(picture, reviewed.view)
    edits = _gather_edits(picture, reviewed.view) if picture.edits else None
    if not np.array_equal(scribbles, reviewed.saved_scribbles):
        return Draft(scribbles, edits)
    if edits is not None and ((edits != UNEDITED) & (edits != reviewed.saved_labels)).any():
        return Draft(None, edits)
    return None


def are_same_drafts(first: Draft | None, second: Draft | None) -> bool:
    if first is None or second is None:
        return first is second
    return are_same(first.scribbles, second.scribbles) and are_same(first.edits, second.edits)


def gather_correction(picture: Picture, reviewed: Reviewed) -> tuple[Array, Array]:
    """Return the labels and the scribbles to save. Raise `ValueError` if the labels of a plane lag its strokes."""
    scribbles = _gather_scribbles(picture, reviewed.view)
    for index in list_stack_indices(reviewed.view):
        is_segmented = reviewed.has_labels or reviewed.latest_labels[index].any()
        if not is_segmented or not np.array_equal(scribbles[index], reviewed.applied_scribbles[index]):
            title = reviewed.view.move_to(index).title
            raise ValueError(f"The labels of {title} do not follow your strokes yet. Click Segment there, then save.")
    edits = _gather_edits(picture, reviewed.view)
    return np.where(edits == UNEDITED, reviewed.latest_labels, edits), scribbles


def set_edits(picture: Picture, view: View, edits: Array) -> None:
    """Give a picture the edits of its whole stack."""
    indices = [index for index in list_stack_indices(view) if (edits[index] != UNEDITED).any()]
    picture.edits = {(view.layout, index): edits[index] for index in indices}


def recover_hand_edits(picture: Picture, task: Task) -> None:
    """Find what was painted by hand in a saved correction, so that it outlasts the next run. This is for a worker."""
    reviewed = picture.reviewed
    if reviewed is None or not reviewed.may_have_hand_edits:
        return
    is_by_hand = reviewed.study.find_hand_edits(reviewed.name).reshape(reviewed.view.stack_shape)

    def add_to_edits() -> None:
        reviewed.may_have_hand_edits = False
        edits = _gather_edits(picture, reviewed.view)
        np.copyto(edits, reviewed.saved_labels, where=is_by_hand & (edits == UNEDITED))
        set_edits(picture, reviewed.view, edits)

    task.post(add_to_edits)


def _gather_scribbles(picture: Picture, view: View) -> Array:
    scribbles = np.zeros(view.stack_shape, np.uint8)
    if picture.is_painted:
        drawing = picture.drawings["scribbles"]
        stack = drawing.read_stack(view)
        if stack is None:
            scribbles[view.index] = drawing.make_reader(view).read()
        else:
            scribbles[...] = stack
    return scribbles


def _gather_edits(picture: Picture, view: View) -> Array:
    edits = np.full(view.stack_shape, UNEDITED, np.int16)
    for (layout, index), plane_edits in picture.edits.items():
        if layout == view.layout:
            edits[index] = plane_edits
    return edits
