"""Read one mask or file of outlines as it is stored, before anything is decided about what its values mean."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mfseg._jit import Array
from mfseg.io.decoding import UnreadableFile
from mfseg.io.limits import MAX_MASK_CLASSES, MAX_MASK_VALUES, check_limit
from mfseg.io.masks.reading import Tell, get_mask_shape, make_picture_error, open_mask, read_values, silent
from mfseg.io.names import holds_outlines
from mfseg.io.outlines.canvas import Canvas
from mfseg.io.outputs import read_record
from mfseg.io.source import Source
from mfseg.notices import format_count
from mfseg.sampling.legend import Legend

_FEWEST_OBJECTS = 3
_MOST_PIECES_PER_OBJECT = 1.25  # An object may be cut in two by another.
_FEWEST_PIXELS_PER_OBJECT = 8  # In a picture, nearly every pixel is a piece.


@dataclass(frozen=True)
class Paint:
    """What a file says of the class of one value or one outline: any of a number, a name and a colour."""

    number: int | None = None
    name: str = ""
    colour: str = ""
    is_own_name: bool = False  # whether the name was given to one object, and so may or may not be a class


@dataclass(frozen=True)
class Contents:
    """What is kept of each mask, without its pixels, until all of a set have been seen."""

    name: str
    paints: dict[int, Paint]  # for each positive value
    shares: dict[int, float]  # of the pixels, for each value that occurs, in ascending order of value
    n_objects: int = 0  # how many values there are, if each is one piece
    is_outlines: bool = False
    is_result: bool = False  # whether it is one of ours, in which 0 was not analysed
    says_objects: bool = False  # whether its maker is known to number objects

    @property
    def is_label_image(self) -> bool:
        """Whether it is another tool's image, whose values may mean anything."""
        return not (self.is_outlines or self.is_result)


@dataclass(frozen=True)
class StoredMask:
    """A mask in which each outline, and each colour, has a positive value of its own.

    `values` are 0 where nothing is painted, and negative where the file marks pixels as unlabelled.
    """

    values: Array
    contents: Contents

    @classmethod
    def of_array(cls, values: Array, name: str, legend: Legend | None = None) -> StoredMask:
        """Describe an array of whole numbers. One with a `legend` is a result of ours."""
        distinct_values, counts = np.unique(values, return_counts=True)
        shares = dict(zip(map(int, distinct_values), counts / values.size, strict=True))
        n_positive = int(np.count_nonzero(distinct_values > 0))
        n_objects = 0
        if not legend and _is_each_value_one_piece(values, n_positive):
            n_objects = n_positive
        if n_positive > MAX_MASK_CLASSES and not n_objects:
            raise make_picture_error(name, len(distinct_values))
        paints = {value: Paint(value) for value in shares if value > 0}
        if legend is None:
            return cls(values, Contents(name, paints, shares, n_objects))

        are_names_distinct = len(set(legend.names)) == len(legend.names)
        for number, (class_name, colour) in enumerate(zip(legend.names, legend.colours, strict=False), 1):
            is_matched_by_name = are_names_distinct and class_name != f"Class {number}"
            paints[number] = Paint(number, normalise_name(class_name), colour, is_own_name=not is_matched_by_name)
        return cls(values, Contents(name, paints, shares, is_result=True))


def normalise_name(class_name: str) -> str:
    """Strip a name, and join its accents to their letters, so that it is the same from any editor or system."""
    return unicodedata.normalize("NFC", class_name).strip()


def read_stored(path: Path, over: Source | None = None, tell: Tell = silent) -> StoredMask:
    """Read a mask, or draw a file's outlines, on the grid of the image `over`. Axes of length 1 are dropped."""
    if holds_outlines(path) and over is not None:
        mask = draw_outlines(path, Canvas.of(over), tell)
        return replace(mask, values=mask.values.reshape(get_mask_shape(over)))
    values, colours, are_numbers = read_values(open_mask(path, over=over, tell=tell), path.name, tell)
    record = read_record(path)
    if record and not record.get("numbers_objects"):
        legend = Legend(record.get("names") or (), record.get("colours") or ())
        return StoredMask.of_array(values, path.name, legend)

    contents = StoredMask.of_array(values, path.name).contents
    names = _read_labelme_names(path)
    paints = {}
    for value in contents.paints:
        paints[value] = Paint(value if are_numbers else None, names.get(value, ""), colours.get(value, ""))
    says_objects = bool(record) or "_cp_masks" in path.name
    return StoredMask(values, replace(contents, paints=paints, says_objects=says_objects))


def draw_outlines(path: Path, canvas: Canvas, tell: Tell = silent) -> StoredMask:
    """Draw each outline of a file with a value of its own."""
    from mfseg.io.outlines.files import read_outlines  # These load shapely, which label images do not need.
    from mfseg.measure.outlines import rasterise

    check_limit("The image", canvas.shape, MAX_MASK_VALUES, "pixels to draw outlines on")
    outlines = read_outlines(path, canvas)
    values, n_overlapping = rasterise(outlines, canvas.shape)
    shares = dict(enumerate(np.bincount(values.ravel()) / values.size))
    paints = {}
    for value, outline in enumerate(outlines, 1):
        paints[value] = Paint(outline.label, normalise_name(outline.name), outline.colour, outline.is_own_name)

    n_lost = sum(not shares.get(value) for value in paints)
    if not outlines:
        tell(f"{path.name} holds no outline.")
    elif n_lost == len(outlines):
        raise UnreadableFile(
            f"Every outline of {path.name} lies outside the image, or covers no pixel of it. "
            "Check that it was drawn on this image."
        )
    elif n_lost:
        tell(
            f"{format_count(n_lost, 'outline')} of {path.name} got no pixel. "
            "That happens to those that are tiny, or lie outside the image or under others."
        )
    if n_overlapping:
        subject = format_count(n_overlapping, f"outline of {path.name} overlaps", f"outlines of {path.name} overlap")
        tell(f"{subject} a smaller one, which got the pixels that they share.")
    return StoredMask(values, Contents(path.name, paints, shares, is_outlines=True))


def _is_each_value_one_piece(values: Array, n_values: int) -> bool:
    """Tell whether nearly every positive value is one connected piece, in each plane or in the volume."""
    from skimage.measure import label

    most_objects = values.size / _FEWEST_PIXELS_PER_OBJECT
    if not _FEWEST_OBJECTS <= n_values <= most_objects:
        return False
    planes = np.maximum(values, 0).reshape(-1, *values.shape[-2:])
    n_sections = sum(np.count_nonzero(np.unique(plane)) for plane in planes)
    n_pieces = sum(label(plane).max() for plane in planes)
    if n_pieces <= _MOST_PIECES_PER_OBJECT * n_sections <= most_objects:
        return True
    return len(planes) > 1 and label(planes).max() <= _MOST_PIECES_PER_OBJECT * n_values


def _read_labelme_names(path: Path) -> dict[int, str]:
    """Return the names that labelme lists beside an exported mask. It numbers the classes of each image anew."""
    names_file = path.with_name("label_names.txt")
    if path.name != "label.png" or not names_file.is_file():
        return {}
    lines = names_file.read_text("utf-8-sig", "replace").splitlines()
    return dict(enumerate(map(normalise_name, lines)))
