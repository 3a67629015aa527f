"""The separate objects of each class: their number, sizes, shapes and spacing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree
from skimage import measure, morphology, segmentation

from mfseg._jit import Array

MAX_OBJECTS = 200_000  # of one class in one image
_MAX_CLASSES = 64
_NECK = 0.8  # objects are split where they narrow to under this share of the smaller part's width
_AVERAGED = ("area", "diameter", "elongation", "neighbour_distance")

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
    classes : DataFrame
        A row for each class: `count`, `density`, `object_area`, means such as `mean_diameter` and `mean_intercept`,
        `median_diameter` and `sd_diameter`.
    """

    table: pd.DataFrame
    classes: pd.DataFrame
    _regions: list[tuple[Box, Array]] = field(repr=False)

    def region(self, number: int) -> tuple[Box, Array]:
        """The slices of the image that hold the object with this number, and its mask within them."""
        if not 1 <= number <= len(self._regions):
            raise ValueError(f"There is no object {number}: they are numbered from 1 to {len(self._regions)}.")
        return self._regions[number - 1]


def measure_objects(
    labels: Any,
    *,
    spacing: Sequence[float] | None = None,
    classes: Sequence[int] | None = None,
    mask: Any = None,
    min_size: float = 0,
    fill_holes: bool = False,
    split: bool = False,
    exclude_edge: bool = False,
    instances: bool = False,
) -> Objects:
    """Count and measure the connected pieces of each class. Pixels that meet at a corner are connected.

    Parameters
    ----------
    labels : (H, W) or (Z, H, W) array of int
        Positive values are classes.
    spacing : sequence of float, optional
        The size of a pixel along each axis.
    classes : sequence of int, optional
        The classes to measure; by default, all that occur.
    mask : array of bool, optional
        Where the image was analysed. Its border counts as an edge, as the image's does.
    min_size : float
        Leave out objects of a smaller area or volume, in the unit of `spacing`.
    fill_holes : bool
        Count whatever an object encloses as a part of it.
    split : bool
        Cut objects at their necks, by a watershed of the distance to their borders.
    exclude_edge : bool
        Leave out objects that the edge cuts. They still count as neighbours.
    instances : bool
        The values number objects of one class, as Cellpose's do.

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
    labels = np.asarray(np.ma.filled(labels, 0))
    if labels.dtype.kind not in "biu" or labels.ndim not in (2, 3):
        raise ValueError(f"Labels are whole numbers in 2-D or 3-D, not {labels.dtype} of shape {labels.shape}.")
    steps = np.ones(labels.ndim) if spacing is None else np.asarray(spacing, float)
    if steps.shape != (labels.ndim,) or not (np.isfinite(steps) & (steps > 0)).all():
        raise ValueError(f"The spacing must be {labels.ndim} positive numbers, one for each axis, not {spacing}.")
    analysed = np.ones(labels.shape, bool) if mask is None else np.asarray(mask) > 0
    if analysed.shape != labels.shape:
        raise ValueError(f"The shape of the mask is {analysed.shape}, but the labels' is {labels.shape}.")
    if not 0 <= min_size < np.inf:
        raise ValueError(f"The minimum size must be 0 or more, not {min_size}.")
    if classes is None:
        classes = [1] if instances else np.unique(labels[labels > 0]).astype(int).tolist()
    if len(classes) > _MAX_CLASSES:
        raise ValueError(f"The labels hold {len(classes)} values. If they number objects, give instances=True.")

    rows, regions, summaries = list[dict[str, Any]](), [], []
    for value in classes:
        pieces = np.where(analysed, np.maximum(labels, 0) if instances else labels == value, 0)
        pieces = _separated(pieces, analysed, steps, min_size, fill_holes, split)
        found = [one for one in _measured(pieces, analysed, steps) if not (exclude_edge and one[0]["on_edge"])]
        own = [{"object": len(rows) + at, "class": value, **row} for at, (row, _) in enumerate(found, 1)]
        summaries.append({"class": value, **_summary(_frame(own, labels.ndim), analysed.sum() * steps.prod())})
        rows += own
        regions += [region for _, region in found]
    return Objects(_frame(rows, labels.ndim).drop(columns="shadow"), pd.DataFrame(summaries), regions)


def _frame(rows: list[dict[str, Any]], ndim: int) -> pd.DataFrame:
    angles = ["orientation", "tilt"][: ndim - 1]
    sizes = ["area", "diameter", "length", "width", "elongation", *angles, "neighbour_distance", "intercept"]
    table = pd.DataFrame(rows, columns=["object", "class", *sizes, "on_edge", *"zyx"[-ndim:], "shadow"])
    return table.astype(dict.fromkeys(table, float) | {"object": int, "class": int, "on_edge": bool})


def _separated(values: Array, analysed: Array, steps: Array, min_size: float, fill_holes: bool, split: bool) -> Array:
    """Objects numbered from 1."""
    if fill_holes and values.any():
        holes = ndimage.binary_fill_holes(values > 0) & analysed & (values == 0)
        nearest = ndimage.distance_transform_edt(values == 0, return_distances=False, return_indices=True)
        values = np.where(holes, values[tuple(nearest)], values)
    pieces = measure.label(values)
    if split and not pieces.all():
        depth = ndimage.distance_transform_edt(pieces > 0, steps)
        # Half a pixel more, or the steps of a digital border would be necks.
        peaks = morphology.local_maxima(morphology.reconstruction(_NECK * depth - steps.min() / 2, depth))
        basins = segmentation.watershed(-depth, measure.label(peaks), mask=pieces > 0, connectivity=pieces.ndim)
        pieces = measure.label(np.where(pieces > 0, basins.astype(np.int64) * (pieces.max() + 1) + pieces, 0))
    large = np.bincount(pieces.ravel()) * steps.prod() >= min_size * (1 - 1e-9)
    large[0] = False
    if large.sum() > MAX_OBJECTS:
        raise ValueError(
            f"A class has {large.sum():,} objects, past the limit of {MAX_OBJECTS:,}. Give a minimum size."
        )
    return np.asarray((np.cumsum(large) * large)[pieces])


def _measured(pieces: Array, analysed: Array, steps: Array) -> list[tuple[dict[str, Any], tuple[Box, Array]]]:
    regions, ndim = measure.regionprops(pieces, spacing=tuple(steps), cache=False), pieces.ndim
    if not regions:
        return []
    centres = np.array([region.centroid for region in regions])
    neighbours = KDTree(centres).query(centres, [2])[0][:, 0] if len(regions) > 1 else [np.nan]
    on_edge = set(pieces[~ndimage.binary_erosion(analysed)].tolist())
    shadows, found = _shadows(pieces, analysed, steps), []
    for region, centre, neighbour, shadow in zip(regions, centres, neighbours, shadows, strict=True):
        area, inertia = region.area, region.inertia_tensor
        # A pixel is a box and not a point, so a line of pixels has a width.
        variances, axes = np.linalg.eigh(np.diag(np.trace(inertia) / (ndim - 1) + steps**2 / 12) - inertia)
        width, length = 2 * np.sqrt((ndim + 2) * variances[[0, -1]])
        row = {
            "area": area,
            "diameter": (2 * ndim * area / np.pi) ** (1 / ndim),
            "length": length,
            "width": width,
            "elongation": length / width,
            "orientation": np.degrees(np.arctan2(-axes[-2, -1], axes[-1, -1])).round(9) % 180,
            "tilt": np.degrees(np.arcsin(min(abs(axes[0, -1]), 1))),
            "neighbour_distance": neighbour,
            "intercept": area / shadow if shadow else np.nan,
            "on_edge": region.label in on_edge,
            **dict(zip("zyx"[-ndim:], centre / steps, strict=True)),
            "shadow": shadow,
        }
        found.append((row, (region.slice, region.image)))
    return found


def _shadows(pieces: Array, analysed: Array, steps: Array) -> Array:
    """Each object's intercepts times the cross-section of a line of pixels, averaged over the axes.

    Area over this is the mean intercept length. As in ASTM E112, an intercept that the edge cuts counts as half.
    """
    shadows = np.zeros(pieces.max() + 1)
    for axis, step in enumerate(steps):
        lines, seen = np.moveaxis(pieces, axis, 0), np.moveaxis(analysed, axis, 0)
        crossing = (lines[1:] != lines[:-1]) & seen[1:] & seen[:-1]
        ends = np.bincount(np.concatenate([lines[1:][crossing], lines[:-1][crossing]]), minlength=len(shadows))
        shadows += ends / 2 * steps.prod() / step
    return shadows[1:] / pieces.ndim


def _summary(objects: pd.DataFrame, analysed_area: float) -> dict[str, Any]:
    total, shadow = objects["area"].sum(), objects["shadow"].sum()
    return {
        "count": len(objects),
        "density": len(objects) / analysed_area if analysed_area else np.nan,
        "object_area": total,
        **{f"mean_{name}": objects[name].mean() for name in _AVERAGED},
        "median_diameter": objects["diameter"].median(),
        "sd_diameter": objects["diameter"].std(),
        "mean_intercept": total / shadow if shadow else np.nan,
    }
