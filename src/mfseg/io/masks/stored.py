"""One mask or file of outlines as it is stored, before anything is decided about what its values mean."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mfseg._jit import Array
from mfseg.io.decoding import UnreadableFile
from mfseg.io.limits import MAX_MASK_CLASSES, MAX_MASK_VALUES, check_limit
from mfseg.io.masks.reading import Tell, mask_shape, open_mask, read_values, refuse_picture, silent
from mfseg.io.names import holds_outlines
from mfseg.io.outlines.canvas import Canvas
from mfseg.io.outputs import read_record
from mfseg.io.source import Source
from mfseg.sampling.legend import Legend

_FEWEST_OBJECTS = 3
_PIECES_PER_OBJECT = 1.25  # an object may be cut in two by another
_LEAST_ROOM = 8  # pixels of the image for each object; in a picture, nearly every pixel is a piece


@dataclass(frozen=True)
class Paint:
    """What a file says of the class of one value or one outline: any of a number, a name and a colour."""

    number: int | None = None
    name: str = ""
    colour: str = ""
    is_own_name: bool = False  # whether the name was given to one object, and so may or may not be a class


@dataclass(frozen=True)
class Contents:
    """What is kept of each mask until all of a set have been seen."""

    name: str
    paints: dict[int, Paint]  # for each positive value
    shares: dict[int, float]  # of the pixels, for each value that occurs
    n_objects: int = 0  # how many values there are, if each is one piece
    is_outlines: bool = False
    is_result: bool = False  # one of ours, in which 0 was not analysed
    says_objects: bool = False  # whether its maker is known to number objects

    @property
    def is_label_image(self) -> bool:
        """Whether it is another tool's image, whose values may mean anything."""
        return not (self.is_outlines or self.is_result)


@dataclass(frozen=True)
class StoredMask:
    """`values` are 0 where nothing is painted, and negative where the file marks pixels as unlabelled.

    Each outline, and each colour, has a positive value of its own.
    """

    values: Array
    contents: Contents

    @classmethod
    def of_array(cls, values: Array, name: str, legend: Legend | None = None) -> StoredMask:
        """Describe an array of whole numbers. One with a `legend` is a result of ours."""
        distinct, counts = np.unique(values, return_counts=True)
        n_values = np.count_nonzero(distinct > 0)
        n_objects = 0 if legend else _count_objects(values, int(n_values))
        if n_values > MAX_MASK_CLASSES and not n_objects:
            raise refuse_picture(name, len(distinct))
        shares = dict(zip(map(int, distinct), counts / values.size, strict=True))
        paints = {value: Paint(value) for value in shares if value > 0}
        if legend is None:
            return cls(values, Contents(name, paints, shares, n_objects))
        are_distinct = len(set(legend.names)) == len(legend.names)
        for number, (class_name, colour) in enumerate(zip(legend.names, legend.colours, strict=False), 1):
            is_named = are_distinct and class_name != f"Class {number}"
            paints[number] = Paint(number, class_name, colour, is_own_name=not is_named)
        return cls(values, Contents(name, paints, shares, is_result=True))


def read_stored(path: Path, over: Source | None = None, tell: Tell = silent) -> StoredMask:
    """Read a mask, or draw a file's outlines, on the grid of the image `over`. Axes of length 1 are dropped."""
    if holds_outlines(path) and over is not None:
        drawn = draw_outlines(path, Canvas.of(over), tell)
        return replace(drawn, values=drawn.values.reshape(mask_shape(over)))
    values, colours, are_numbers = read_values(open_mask(path, over=over, tell=tell), path.name, tell)
    record = read_record(path)
    if record and not record.get("numbers_objects"):
        return StoredMask.of_array(values, path.name, Legend(record.get("names") or (), record.get("colours") or ()))
    mask = StoredMask.of_array(values, path.name)
    paints = mask.contents.paints
    names = _read_labelme_names(path)
    for value in paints:
        paints[value] = Paint(value if are_numbers else None, names.get(value, ""), colours.get(value, ""))
    return StoredMask(values, replace(mask.contents, says_objects=bool(record) or "_cp_masks" in path.name))


def draw_outlines(path: Path, canvas: Canvas, tell: Tell = silent) -> StoredMask:
    """Draw each outline of a file with a value of its own."""
    from mfseg.io.outlines.files import read_outlines
    from mfseg.measure.outlines import rasterise

    check_limit("The image", canvas.shape, MAX_MASK_VALUES, "pixels to draw outlines on")
    outlines = read_outlines(path, canvas)
    values, n_covered = rasterise(outlines, canvas.shape)
    shares = dict(enumerate(np.bincount(values.ravel()) / values.size))
    n_lost = sum(not shares.get(value + 1) for value in range(len(outlines)))
    if not outlines:
        tell(f"{path.name} holds no outline.")
    elif n_lost == len(outlines):
        raise UnreadableFile(f"Every outline of {path.name} lies outside the image, or covers no pixel of it.")
    elif n_lost:
        tell(f"{n_lost} outline(s) of {path.name} got no pixel: they lie outside the image, under others, or are tiny.")
    if n_covered:
        tell(f"{n_covered} outline(s) of {path.name} overlap a smaller one, which got the pixels that they share.")
    paints = {
        value: Paint(outline.label, outline.name.strip(), outline.colour, outline.is_own_name)
        for value, outline in enumerate(outlines, 1)
    }
    return StoredMask(values, Contents(path.name, paints, shares, is_outlines=True))


def _count_objects(values: Array, n_values: int) -> int:
    """Return `n_values` if nearly every value is one piece, in each plane or in the volume, and otherwise 0."""
    from skimage.measure import label

    if n_values < _FEWEST_OBJECTS or values.size < _LEAST_ROOM * n_values:
        return 0
    planes = np.maximum(values, 0).reshape(-1, *values.shape[-2:])
    n_sections = sum(np.count_nonzero(np.unique(plane)) for plane in planes)
    if sum(label(plane).max() for plane in planes) <= _PIECES_PER_OBJECT * n_sections <= values.size / _LEAST_ROOM:
        return n_values
    return n_values if len(planes) > 1 and label(planes).max() <= _PIECES_PER_OBJECT * n_values else 0


def _read_labelme_names(path: Path) -> dict[int, str]:
    """Return the names that labelme lists beside an exported mask. It numbers the classes of each image anew."""
    listing = path.with_name("label_names.txt")
    if path.name != "label.png" or not listing.is_file():
        return {}
    return dict(enumerate(listing.read_text("utf-8-sig", "replace").splitlines()))
