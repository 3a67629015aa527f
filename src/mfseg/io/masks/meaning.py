"""What the values of masks stand for: classes, objects, a background or a void. One reading holds for a folder."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg.measure.scores import void_value, without_value
from mfseg.settings import limits

_FEWEST_OBJECTS = 3
_MOST_SCRIBBLED = 0.05  # of an image; a file that marks more may be a full mask
_PIECES_PER_OBJECT = 1.25  # an object may be cut in two by another


def count_objects(labels: Array) -> int:
    """How many objects are numbered one by one on a background of 0; 0 if the values are not such numbers."""
    from skimage.measure import label

    count = len(np.unique(labels[labels > 0]))
    if count < _FEWEST_OBJECTS or labels.all() or labels.ndim > 3:
        return 0
    return count if label(np.maximum(labels, 0), return_num=True)[1] <= _PIECES_PER_OBJECT * count else 0


@dataclass(frozen=True)
class Summary:
    """What is kept of each mask until all have been seen."""

    name: str
    values: Array
    n_objects: int

    @classmethod
    def of(cls, name: str, labels: Array) -> Summary:
        return cls(name, np.unique(labels), count_objects(labels))


@dataclass(frozen=True)
class Meaning:
    void: int | None
    merged: bool  # whether the positive values are objects of one class
    zero: str  # "ignore" or "background"

    def applied(self, labels: Array) -> Array:
        labels = without_value(labels, self.void)
        return np.minimum(labels, 1) if self.merged else labels


def check_choices(unlabelled: str, ignore: str = "auto") -> None:
    if unlabelled not in ("auto", "ignore", "background"):
        raise ValueError(f"--unlabelled must be auto, ignore or background, not {unlabelled!r}.")
    if ignore not in ("auto", "none") and not ignore.isdecimal():
        raise ValueError(f"--ignore must be a value of the truth, auto or none, not {ignore!r}.")


def meaning_of(masks: Sequence[Summary], unlabelled: str, ignore: str, tell: Callable[[str], None]) -> Meaning:
    """`ignore` is the value that is not scored, or "auto" or "none"."""
    check_choices(unlabelled, ignore)
    void = int(ignore) if ignore.isdecimal() else None
    if ignore == "auto" and (first := next((mask for mask in masks if void_value(mask.values)), None)):
        void = void_value(first.values)
        tell(f"In {first.name}, {void} was taken as void and not scored. If it is a class, give --ignore none.")
    values = [without_value(mask.values, void) for mask in masks]
    most = max(masks, key=lambda mask: mask.n_objects, default=None)
    merged = most is not None and most.n_objects >= limits("n_classes")[1]  # with the background, too many classes
    if most and merged:
        tell(f"{most.name} numbers {most.n_objects} objects one by one. In every mask, they were taken as one class.")
    elif most and most.n_objects:
        tell(
            f"Each value of {most.name} is one piece, and was taken as a class. If they number objects of one kind, "
            "save them all with one value."
        )
    if unlabelled == "auto":
        binary = merged or all(np.count_nonzero(found > 0) <= 1 for found in values)
        unlabelled = "background" if binary or any(found.min() < 0 for found in values) else "ignore"
        if unlabelled == "ignore" and any(0 in found for found in values):
            tell("Where the truth is 0, nothing was scored. If 0 is a class, give --unlabelled background.")
    return Meaning(void, merged, unlabelled)


def as_scribbles(labels: Array, name: str, unlabelled: str, tell: Callable[[str], None]) -> Array:
    """A mask to learn from. Numbered objects become one class, and a 0 that may be a class is pointed out."""
    if labels.max() > limits("n_classes")[1] and (count := count_objects(labels)) > limits("n_classes")[1]:
        tell(f"{name} numbers {count} objects one by one. They were taken as one class.")
        labels = np.minimum(labels, 1)
    if unlabelled == "auto" and np.mean(labels > 0) > _MOST_SCRIBBLED and (zeros := np.mean(labels == 0)):
        tell(
            f"In {name}, 0 ({zeros:.0%} of it) was taken as unpainted. If it is a class, give --unlabelled background."
        )
    return labels


def with_background(numbered: Array, stored: Array) -> Array:
    """Scribbles in which 0 of the `stored` mask is class 1, and the other classes follow."""
    return np.where(numbered > 0, numbered + 1, stored == 0)
