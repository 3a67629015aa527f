"""The separate objects of each class: their number, sizes, shapes and spacing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, sparse
from skimage import measure

from mfseg._jit import Array
from mfseg.measure import shapes, skeletons
from mfseg.measure.splitting import DEFAULT_SPLIT, split_touching
from mfseg.measure.stereology import Field, summarise_class
from mfseg.sampling.results import Result

MAX_OBJECTS = 200_000  # of one class in one image
_MAX_CLASSES = 64
_WORKING_COLUMNS = ["shadow", "share", "weight"]  # needed for the table of classes alone

Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Objects:
    """The objects of an image. Lengths are in the unit of the spacing; in 3-D, an area is a volume.

    Attributes
    ----------
    table : DataFrame
        A row for each object: `object`, `class`, `area`, `diameter` of the disc or ball of that area, `length` and
        `width` of the ellipse or ellipsoid with its moments, their ratio `elongation`, `orientation` of its length
        in degrees anticlockwise from the x axis, `tilt` out of the plane in 3-D, `neighbour_distance` between
        centres, mean `intercept` length, `on_edge`, and its centre `z`, `y`, `x` in pixels.
        In 2-D also `perimeter`, `circularity`, `feret_max` and `feret_min`, and for thin classes `skeleton_length`
        and `mean_width`. With an image, `mean_intensity`, or `mean_intensity_1` and so on for its channels.
    classes : DataFrame
        A row for each class: `count`, `edge_count`, `density`, `object_area`, means such as `mean_diameter` and
        `mean_intercept`, `sd_diameter`, `median_diameter`, and the percentiles `d10`, `d50` and `d90` by number.
        The density, means and percentiles are corrected for the objects that the edge cuts. Means of single objects
        are NaN if it cuts them all.
    labels : array of int
        The numbered image: each pixel holds the `object` number of its row in `table`, or 0.
    """

    table: pd.DataFrame
    classes: pd.DataFrame
    labels: Array = field(repr=False)
    _regions: dict[int, tuple[Box, Array]] = field(repr=False)

    def region(self, number: int) -> tuple[Box, Array]:
        """Return the slices of the image that hold the object with this number, and its mask within them."""
        if number not in self._regions:
            raise ValueError(f"There is no object {number} among the {len(self._regions)} in the table.")
        return self._regions[number]


def measure_objects(
    labels: Any,
    *,
    image: Any = None,
    spacing: Sequence[float] | None = None,
    classes: Sequence[int] | None = None,
    mask: Any = None,
    min_size: float = 0,
    fill_holes: bool = False,
    split: float | bool = True,
    exclude_edge: bool = False,
    instances: bool = False,
    numbered: Any = None,
) -> Objects:
    """Count and measure the objects of each class. Objects that touch are counted one by one.

    Parameters
    ----------
    labels : (H, W) or (Z, H, W) array of int, or Result
        Positive values are classes. Pixels that meet at a corner are connected. In a result, 0 was not analysed.
    image : array, optional
        The image that was labelled, grey or with its channels last. It shows where objects touch, and gives their
        mean intensities.
    spacing : sequence of float, optional
        The size of a pixel along each axis.
    classes : sequence of int, optional
        The classes to measure; by default, all that occur.
    mask : array of bool, optional
        Where the image was analysed. Its border counts as an edge, as the image's does.
    min_size : float
        Leave out objects of a smaller area or volume, in the unit of `spacing`.
    fill_holes : bool
        Count whatever one object encloses as a part of it.
    split : float or bool
        How readily touching objects are split, from 0 (never) to 1 (at every neck). True means 0.5, and False 0.
    exclude_edge : bool
        Leave the objects that the edge cuts out of the table and the count. They still count as neighbours.
    instances : bool
        The values number objects of one class, as Cellpose's do. Such objects are never split.
    numbered : array of int, optional
        Measure these objects as they are, such as `Objects.labels` after corrections by hand. They keep their numbers,
        and each has the class that lies under most of it. `split`, `fill_holes` and `min_size` do not apply.

    Returns
    -------
    Objects

    Examples
    --------
    >>> import numpy as np, mfseg
    >>> labels = np.zeros((20, 20), int)
    >>> labels[2:6, 2:10] = labels[12:16, 12:16] = 1
    >>> mfseg.measure_objects(labels, spacing=(0.5, 0.5)).table[["area", "elongation"]].round(2).values.tolist()
    [[8.0, 2.0], [4.0, 1.0]]
    """
    if isinstance(labels, Result):
        labels = labels.labels
        mask = _check_mask(mask, labels.shape) & (labels > 0)
    labels = _check_labels(labels, "Labels")
    view = Field(_check_mask(mask, labels.shape), _check_spacing(spacing, labels.ndim))
    channels = _check_image(image, labels.shape)
    readiness = _check_split(split)
    if not 0 <= min_size < np.inf:
        raise ValueError(f"The minimum size must be 0 or more, not {min_size}.")
    class_map = (labels > 0).astype(np.uint8) if instances else labels
    classes = _check_classes(classes, class_map, instances)
    if numbered is not None:
        numbered, given_numbers = _check_numbered(numbered, view.analysed)
        given_classes = _find_majority_classes(numbered, given_numbers, class_map)

    tables = []
    summaries = []
    regions: dict[int, tuple[Box, Array]] = {}
    for value in classes:
        in_class = (class_map == value) & view.analysed
        if numbered is not None:
            pieces = _keep_objects(numbered, given_classes == value)
        else:
            values = np.where(in_class, labels, np.uint8(0)) if instances else in_class
            pieces = _find_objects(values, view, channels, readiness, fill_holes)
            sizes = shapes.sum_by_object(pieces.ravel(), int(pieces.max(initial=0)))
            pieces = _keep_objects(pieces, (sizes > 0) & (sizes * view.spacing.prod() >= min_size * (1 - 1e-9)))

        boxes = ndimage.find_objects(pieces)
        table = _measure_pieces(pieces, boxes, view, channels)
        summary = summarise_class(table, view.area, view.is_reached_by(in_class), exclude_edge)
        summaries.append({"class": value, **summary})
        if exclude_edge:
            table = table[~table["on_edge"]]
        if numbered is not None:
            numbers = given_numbers[given_classes == value][table.index]
        else:
            numbers = len(regions) + 1 + np.arange(len(table))
        for number, index in zip(numbers.tolist(), table.index, strict=True):
            regions[number] = (boxes[index], pieces[boxes[index]] == index + 1)
        table.insert(0, "class", value)
        table.insert(0, "object", numbers)
        tables.append(table.drop(columns=_WORKING_COLUMNS))

    if not classes:
        no_objects = measure_objects(np.zeros_like(labels), image=image, classes=[1])
        return Objects(no_objects.table, no_objects.classes.iloc[:0], no_objects.labels, {})
    all_objects = pd.concat(tables, ignore_index=True)
    return Objects(all_objects, pd.DataFrame(summaries), _paint_objects(regions, all_objects, labels.shape), regions)


def _check_labels(labels: Any, name: str) -> Array:
    array = np.asarray(np.ma.filled(labels, 0))
    if array.dtype.kind not in "biu" or array.ndim not in (2, 3) or array.size == 0:
        raise ValueError(f"{name} are whole numbers in 2-D or 3-D, not {array.dtype} of shape {array.shape}.")
    return array


def _check_spacing(spacing: Sequence[float] | None, ndim: int) -> Array:
    steps = np.ones(ndim) if spacing is None else np.asarray(spacing, float)
    if steps.shape != (ndim,) or not (np.isfinite(steps) & (steps > 0)).all():
        raise ValueError(f"The spacing must be {ndim} positive numbers, one for each axis, not {spacing}.")
    return steps


def _check_mask(mask: Any, shape: tuple[int, ...]) -> Array:
    analysed = np.ones(shape, bool) if mask is None else np.asarray(mask) > 0
    if analysed.shape != shape:
        raise ValueError(f"The shape of the mask is {analysed.shape}, but the labels' is {shape}.")
    return analysed


def _check_image(image: Any, shape: tuple[int, ...]) -> Array | None:
    """Return the image with a last axis of channels, and with NaN where it is masked."""
    if image is None:
        return None
    if np.ma.is_masked(image):
        image = image.astype(float).filled(np.nan)
    channels = np.asarray(image)
    if channels.dtype.kind not in "biuf":
        raise ValueError(f"The image must hold real numbers, not {channels.dtype}.")
    if channels.shape == shape:
        return channels[..., None]
    if channels.shape[:-1] != shape:
        raise ValueError(f"The shape of the image is {channels.shape}, but the labels' is {shape}. Put channels last.")
    return channels


def _check_split(split: float | bool) -> float:
    if isinstance(split, bool | np.bool_):
        return DEFAULT_SPLIT if split else 0.0
    if not isinstance(split, int | float | np.number) or not 0 <= split <= 1:
        raise ValueError(f"split must be True, False or a number from 0 to 1, not {split!r}.")
    return float(split)


def _check_classes(classes: Sequence[int] | None, class_map: Array, instances: bool) -> list[int]:
    if classes is None:
        classes = [1] if instances else np.unique(class_map[class_map > 0]).tolist()
    if len(classes) > _MAX_CLASSES:
        raise ValueError(f"The labels hold {len(classes)} values. If they number objects, give instances=True.")
    return list(dict.fromkeys(int(value) for value in classes))


def _check_numbered(numbered: Any, analysed: Array) -> tuple[Array, Array]:
    """Return the analysed objects numbered from 1 without a gap, and the number that each was given."""
    numbered = _check_labels(numbered, "Numbered objects")
    if numbered.shape != analysed.shape:
        raise ValueError(f"The shape of the numbered objects is {numbered.shape}, but the labels' is {analysed.shape}.")
    if numbered.max() > np.iinfo(np.int32).max:
        raise ValueError(f"An object has the number {numbered.max():,}, past the limit of {np.iinfo(np.int32).max:,}.")
    inside = (numbered > 0) & analysed
    given_numbers, indices = np.unique(numbered[inside], return_inverse=True)
    consecutive = np.zeros(numbered.shape, np.int32)
    consecutive[inside] = indices + 1
    return consecutive, given_numbers.astype(int)


def _find_majority_classes(numbered: Array, given_numbers: Array, class_map: Array) -> Array:
    """Return the class that lies under most of each object. Pixels without a class have no vote."""
    if len(given_numbers) == 0:
        return np.zeros(0, int)
    voting = (numbered > 0) & (class_map > 0)
    values, choices = np.unique(class_map[voting], return_inverse=True)
    shape = (len(given_numbers), max(len(values), 1))
    votes = sparse.coo_array((np.ones(len(choices)), (numbered[voting] - 1, choices)), shape=shape).tocsr()
    without_class = votes.sum(axis=1) == 0
    present = values if not without_class.any() else np.unique(class_map[class_map > 0])
    if without_class.any() and len(present) != 1:
        raise ValueError(f"Object {given_numbers[without_class][0]} lies on no class. Delete it, or label it first.")
    return np.asarray(present[votes.argmax(axis=1).ravel()])


def _find_objects(values: Array, view: Field, channels: Array | None, readiness: float, fill_holes: bool) -> Array:
    """Number the objects of one class, given as a mask or as another program's numbered objects."""
    pieces = measure.label(values)
    is_mask = values.dtype == bool
    may_split = is_mask and readiness > 0
    if may_split:
        pieces = split_touching(pieces, view.spacing, channels, readiness)
    if fill_holes:
        _fill_holes(pieces, view.analysed, absorb_objects=is_mask)
    if fill_holes and may_split:
        # Splitting first kept the gaps between particles open. Touching rings show their necks only once filled.
        pieces = split_touching(measure.label(pieces > 0), view.spacing, channels, readiness)
    return np.asarray(pieces)


def _fill_holes(pieces: Array, analysed: Array, absorb_objects: bool) -> None:
    """Add to each object what it encloses by itself. A gap between several objects stays a gap."""
    holes = ndimage.binary_fill_holes(pieces > 0) & (pieces == 0)
    boxes = ndimage.find_objects(pieces)
    for number in np.unique(pieces[ndimage.binary_dilation(holes) & (pieces > 0)]):
        box = boxes[number - 1]
        enclosed = ndimage.binary_fill_holes(pieces[box] == number) & analysed[box]
        if not absorb_objects:
            enclosed &= pieces[box] == 0
        pieces[box][enclosed] = number


def _keep_objects(pieces: Array, kept: Array) -> Array:
    """Return the objects for which `kept` is true, numbered from 1 without a gap."""
    if kept.sum() > MAX_OBJECTS:
        raise ValueError(f"A class has {kept.sum():,} objects, past the limit of {MAX_OBJECTS:,}. Give a minimum size.")
    new_numbers = np.r_[0, np.cumsum(kept) * kept].astype(np.int32)
    return np.asarray(new_numbers[pieces])


def _measure_pieces(pieces: Array, boxes: list[Box], view: Field, channels: Array | None) -> pd.DataFrame:
    """Return a row for each object of one class."""
    columns = shapes.measure_moments(pieces, view.spacing)
    centres = {axis: columns.pop(axis) for axis in "zyx"[-pieces.ndim :]}
    areas = columns["area"]
    shadows = shapes.measure_shadows(pieces, view.analysed, view.spacing)
    columns["intercept"] = areas / np.where(shadows > 0, shadows, np.nan)
    if pieces.ndim == 2:
        perimeters = shapes.measure_perimeters(pieces, view.spacing)
        columns["perimeter"] = perimeters
        # The perimeter of a few pixels comes out shorter than that of any real shape of their area.
        columns["circularity"] = np.minimum(4 * np.pi * areas / perimeters**2, 1)
        columns |= shapes.measure_feret_diameters(pieces, view.spacing)
        lengths = np.full(len(areas), np.nan)
        if skeletons.is_thin_class(areas, perimeters, view.spacing):
            # A speck thins to a point, but is no shorter than it is wide.
            lengths = np.maximum(skeletons.measure_skeleton_lengths(pieces, view.spacing), np.sqrt(areas))
        columns["skeleton_length"] = lengths
        columns["mean_width"] = areas / lengths
    if channels is not None:
        columns |= shapes.measure_intensities(pieces, channels)
    return pd.DataFrame(columns | view.weigh_objects(pieces, boxes) | centres | {"shadow": shadows})


def _paint_objects(regions: dict[int, tuple[Box, Array]], table: pd.DataFrame, shape: tuple[int, ...]) -> Array:
    """Return the numbered image. The largest go first, so that an object in another's filled hole stays in sight."""
    painted = np.zeros(shape, np.int32)
    for number in table.sort_values("area", ascending=False)["object"].tolist():
        box, inside = regions[number]
        painted[box][inside] = number
    return painted
