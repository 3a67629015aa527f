"""Scoring labels against a truth that was drawn or opened."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.api.labelled import Labelled
from mfseg.io.masks.meaning import MaskOptions, decide_meaning, find_void
from mfseg.io.masks.reading import without_smoothing
from mfseg.io.masks.stored import StoredMask
from mfseg.measure.scores import Score, find_wrong_pixels, score_labels
from mfseg.session.sparse_truth import drawn_planes, on_planes
from mfseg.session.viewing import Reader, View


@dataclass(frozen=True)
class Scored:
    view: View
    score: Score
    unit: str
    unlabelled: str  # what unpainted truth was taken for
    wrong: Array  # 1 at the pixels that count as wrong
    notes: list[str]
    filled: Array | None  # the truth with its outlines filled, if it has any


def score_drawing(view: View, labelled: Labelled, reader: Reader, name: str, unlabelled: str) -> Scored:
    drawn = reader.read_masked()
    notes = [reader.note] if reader.note else []
    painted = np.array(np.ma.filled(drawn, 0))
    truth = without_smoothing(painted[..., None], f"“{name}”", notes.append)[..., 0]
    stored = StoredMask.of_array(truth, f"“{name}”")
    meaning = decide_meaning([stored], MaskOptions(unlabelled=unlabelled, can_ask=False))
    void = find_void([stored.contents], "auto")
    if void is not None:
        notes.append(f"{void} is taken as void and not scored. If it is a class, paint it with a lower label.")
    if meaning.numbers_objects:
        notes.append("The truth numbers its objects one by one. They are scored as one class.")
    truth = meaning.apply(stored).classes
    if not (truth > 0).any():
        raise ValueError("The truth is empty. Paint each class with a label of its own, or paint only the object.")
    unlabelled = meaning.zero
    is_unseen = np.ma.getmaskarray(drawn)
    planes = drawn_planes(truth > 0) if truth.ndim == 3 and unlabelled == "background" else None
    if planes:
        notes.append(f"Only the {sum(map(np.count_nonzero, planes))} plane(s) that you drew on are scored.")
        is_unseen = is_unseen | ~on_planes(planes)
    if is_unseen.any():
        truth = np.where(is_unseen, -1, truth.astype(np.int64))

    steps, unit = labelled.spacing_in()
    score = score_labels(labelled.labels, truth, unlabelled, steps, labelled.is_segmentation)
    if score.n_left_out:
        notes.append(f"The {score.n_left_out / truth.size:.1%} of the image that was left out is not scored.")
    score.hausdorff95  # noqa: B018 (it is worked out on first use, which must be on this thread)
    filled = fill_outlines(painted)
    if filled is not None:
        notes.append("The truth has outlines with nothing inside, which scores only the lines. Click Fill outlines.")
    wrong = find_wrong_pixels(score).reshape(truth.shape).astype(np.uint8)
    return Scored(view, score, unit, unlabelled, wrong, notes, filled)


def fill_outlines(truth: Array) -> Array | None:
    """Fill each closed line that has no paint inside, plane by plane. Return None unless that doubles a piece."""
    filled = truth.copy()
    for index in np.ndindex(truth.shape[:-2]):
        plane = filled[index]
        for value in np.unique(plane[plane > 0])[:16]:
            solids, _ = ndimage.label(ndimage.binary_fill_holes(plane == value), np.ones((3, 3)))
            for number, box in enumerate(ndimage.find_objects(solids), 1):
                inside = solids[box] == number
                values = plane[box][inside]
                if np.isin(values, (0, value)).all() and np.count_nonzero(values) < values.size / 2:
                    plane[box][inside] = value
    return None if np.array_equal(filled, truth) else filled
