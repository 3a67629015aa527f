"""Scoring labels against a truth that was drawn or opened."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.api.labelled import Labelled
from mfseg.io.masks.meaning import MaskOptions, decide_meaning, find_void
from mfseg.io.masks.reading import undo_smoothing
from mfseg.io.masks.stored import StoredMask
from mfseg.measure.scores import Score, find_wrong_pixels, score_labels
from mfseg.session.viewing import Reader, View

_MOST_FILLED = 16  # labels of a plane; more are numbered objects, which nobody traces
_SHEET_SHARE = 0.25  # of a plane's paint must be a sheet for the plane to count as drawn on
_EXPLAINED_SHARE = 0.9  # of all paint must lie in such planes


@dataclass(frozen=True)
class Scored:
    """A score, with all that the window shows beside it."""

    view: View
    score: Score
    unit: str
    unlabelled: str  # what unpainted truth was taken for: "ignore" or "background"
    wrong: Array  # 1 at the pixels that count as wrong
    notes: list[str]
    filled: Array | None  # the truth with its outlines filled, if it has any


def score_drawing(view: View, labelled: Labelled, reader: Reader, name: str, unlabelled: str) -> Scored:
    """Score labels against the truth that `reader` gives. `unlabelled` is as in `mfseg.score`."""
    drawn = reader.read_masked()
    painted = np.array(np.ma.filled(drawn, 0))
    notes = [reader.note] if reader.note else []
    truth, unlabelled = _interpret_truth(painted, f"“{name}”", unlabelled, notes)

    is_unseen = np.ma.getmaskarray(drawn)
    if truth.ndim == 3 and unlabelled == "background":
        is_on_drawn_plane = find_drawn_planes(truth > 0)
        if is_on_drawn_plane is not None:
            notes.append("Only the planes that you drew on are scored.")
            is_unseen = is_unseen | ~is_on_drawn_plane
    if is_unseen.any():
        truth = np.where(is_unseen, -1, truth.astype(np.int64))

    steps, unit = labelled.spacing_in()
    score = score_labels(labelled.labels, truth, unlabelled, steps, labelled.is_segmentation)
    score.hausdorff95  # noqa: B018 (it is worked out on first use, which must be on this thread)
    if score.n_left_out:
        notes.append(f"The {score.n_left_out / truth.size:.1%} of the image that was left out is not scored.")
    filled = fill_outlines(painted)
    if filled is not None:
        notes.append("The truth has outlines with nothing inside, so only the lines count. Click Fill outlines.")
    wrong = find_wrong_pixels(score).reshape(truth.shape).astype(np.uint8)
    return Scored(view=view, score=score, unit=unit, unlabelled=unlabelled, wrong=wrong, notes=notes, filled=filled)


def fill_outlines(truth: Array) -> Array | None:
    """Fill each closed line that is mostly hollow and has no other paint inside. Return None if there is none."""
    filled = truth.copy()
    for index in np.ndindex(truth.shape[:-2]):
        plane = filled[index]
        for label in np.unique(plane[plane > 0])[:_MOST_FILLED]:
            solids, _ = ndimage.label(ndimage.binary_fill_holes(plane == label), np.ones((3, 3)))
            for number, box in enumerate(ndimage.find_objects(solids), 1):
                is_inside = solids[box] == number
                paint = plane[box][is_inside]
                if np.isin(paint, (0, label)).all() and np.count_nonzero(paint) < paint.size / 2:
                    plane[box][is_inside] = label
    return None if np.array_equal(filled, truth) else filled


def find_drawn_planes(is_painted: Array) -> Array | None:
    """Return the voxels of a (Z, Y, X) volume that lie in planes that were drawn on, or None if the paint is solid.

    Paint is thick along an axis where both neighbours along it are painted too. It is a sheet across an axis where it
    is thick along the other two, but not along that one. A plane was drawn on if much of its paint is such a sheet.
    """
    is_thick = [ndimage.minimum_filter1d(is_painted, 3, axis, mode="constant") for axis in range(3)]
    is_drawn = np.zeros_like(is_painted)
    for axis, others in enumerate([(1, 2), (0, 2), (0, 1)]):
        is_sheet = ~is_thick[axis] & is_thick[others[0]] & is_thick[others[1]]
        is_drawn |= is_sheet.sum(others, keepdims=True) > _SHEET_SHARE * is_painted.sum(others, keepdims=True)
    return is_drawn if is_drawn[is_painted].mean() >= _EXPLAINED_SHARE else None


def _interpret_truth(painted: Array, name: str, unlabelled: str, notes: list[str]) -> tuple[Array, str]:
    """Return the classes that a drawing means, and what its 0 means. Add to `notes` whatever had to be decided."""
    values = undo_smoothing(painted[..., None], name, notes.append)[..., 0]
    stored = StoredMask.of_array(values, name)
    meaning = decide_meaning([stored], MaskOptions(unlabelled=unlabelled, can_ask=False))
    void = find_void([stored.contents], "auto")
    if void is not None:
        notes.append(f"Label {void} is taken to mean “do not score”. If it is a class, paint it with a lower label.")
    if meaning.numbers_objects:
        notes.append("The truth numbers its objects one by one. They are scored as one class.")
    truth = meaning.apply(stored).classes
    if not (truth > 0).any():
        raise ValueError("The truth is empty. Paint each class with a label of its own, or paint only the object.")
    return truth, meaning.zero
