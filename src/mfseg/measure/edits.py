"""A user's corrections to objects, kept as what was drawn so that they can be applied again after new options."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mfseg._jit import Array
from mfseg.measure.editing import cut_object, delete_objects, merge_objects, split_object


@dataclass(frozen=True)
class ObjectEdit:
    """A line that splits, merges or deletes the objects that it crosses."""

    kind: str  # "split", "merge" or "delete"
    points: tuple[tuple[float, ...], ...]  # the line's corners, in pixels
    index: tuple[int, ...] = ()  # of the plane or volume in its stack


def apply_edit(numbered: Array, edit: ObjectEdit, spacing: Sequence[float] | None = None) -> Array:
    """Return the numbered image after one edit. Raise `ValueError` if the edit would change nothing.

    A line cannot cut a volume, so there its corners are the seeds of the parts.
    """
    if edit.kind == "split" and numbered.ndim == 2:
        return cut_object(numbered, edit.points)
    if edit.kind == "split":
        return split_object(numbered, edit.points, spacing)
    if edit.kind == "merge":
        return merge_objects(numbered, _follow_line(edit.points))
    if edit.kind == "delete":
        return delete_objects(numbered, _follow_line(edit.points))
    raise ValueError(f"There is no edit {edit.kind!r}. Choose split, merge or delete.")


def apply_edits(numbered: Array, edits: Iterable[ObjectEdit], spacing: Sequence[float] | None = None) -> Array:
    """Apply edits in order. New labels or options may have done an edit's work already, and it is then skipped."""
    for edit in edits:
        with suppress(ValueError):
            numbered = apply_edit(numbered, edit, spacing)
    return numbered


def _follow_line(corners: Sequence[Sequence[float]]) -> Array:
    """Return points along a line, at most one pixel apart."""
    corner_points = np.array(corners, float)
    points = [corner_points]
    for start, end in pairwise(corner_points):
        n_points = int(np.abs(end - start).max()) + 2
        points.append(np.linspace(start, end, n_points))
    return np.concatenate(points)
