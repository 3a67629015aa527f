"""Counts, means and percentiles of a class's objects, corrected for the objects that the edge cuts.

The edge is that of the image and of the analysed mask. A cut object looks too small, and a large object is more often
cut than a small one. So sizes come from whole objects alone, each weighted by how unlikely it was to be whole.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import ndimage

from mfseg._jit import Array
from mfseg.measure.shapes import Columns, sum_by_object

_MAX_WEIGHT = 20  # or one object that nearly fills the field would decide every mean
_AVERAGED = (
    "area",
    "diameter",
    "elongation",
    "neighbour_distance",
    "perimeter",
    "circularity",
    "feret_max",
    "feret_min",
)


class Field:
    """The part of an image in which objects were sought, and its edge."""

    def __init__(self, analysed: Array, spacing: Array) -> None:
        self.analysed = analysed
        self.spacing = spacing
        self.area = float(analysed.sum() * spacing.prod())
        solid = _fill_specks(analysed)
        boxes = ndimage.find_objects(solid.astype(np.uint8))
        # The frame is the smallest box round the field, so a rectangular mask is treated just as a cropped image is.
        self._frame = boxes[0] if boxes else (slice(None),) * analysed.ndim
        self._solid = solid[self._frame]
        self._beside_gap = np.zeros(self._solid.shape, bool)
        if not self._solid.all():
            self._beside_gap = ~ndimage.binary_erosion(self._solid, border_value=1)

    def is_reached_by(self, region: Array) -> bool:
        """Tell whether any pixel of a mask lies on the edge."""
        return bool(self._share_inside(region.astype(np.uint8), 1)[0] < 1)

    def weigh_objects(self, numbered: Array, boxes: list[tuple[slice, ...]]) -> Columns:
        """Return whether each object is `on_edge`, the `share` of it that is counted, and its `weight` in means."""
        shares = self._share_inside(numbered, len(boxes))
        extents = np.array([[side.stop - side.start for side in box] for box in boxes]).reshape(-1, numbered.ndim)
        weights = 1 / np.maximum(self._chance_of_being_whole(extents), 1 / _MAX_WEIGHT)
        return {"on_edge": shares < 1, "share": shares, "weight": np.where(shares < 1, 0, weights)}

    def _share_inside(self, numbered: Array, count: int) -> Array:
        """Return how much each object counts: 1 if it is whole, ½ on a side of the field, and ¼ in a corner.

        This is the counting frame of Gundersen (1977), which forbids one of each two opposite sides, averaged over the
        choices of sides. The shares of an object in adjoining fields add up to 1.
        """
        framed = numbered[self._frame]
        shares = np.where(sum_by_object(framed[self._beside_gap], count) > 0, 0.5, 1.0)
        for axis in range(framed.ndim):
            on_first_side = sum_by_object(framed.take(0, axis).ravel(), count) > 0
            on_last_side = sum_by_object(framed.take(-1, axis).ravel(), count) > 0
            shares *= 1 - on_first_side / 2 - on_last_side / 2
        return shares

    def _chance_of_being_whole(self, extents: Array) -> Array:
        """Return the share of the field's positions at which an object of these extents in pixels clears the edge.

        In a frame of sides W, that is Π (W − extent − 1) / W (Miles 1974, Lantuéjoul 1980). In a mask of another shape,
        the object is taken for a disc or ball of its mean extent.
        """
        if self._solid.all():
            sides = np.array(self._solid.shape)
            return np.asarray(np.prod(np.maximum(sides - extents - 1, 0) / sides, axis=1))
        radii = np.mean((extents + 1) * self.spacing, axis=1) / 2
        too_near = np.searchsorted(self._sorted_depths, radii, side="right")
        return np.asarray(1 - too_near / max(len(self._sorted_depths), 1))

    @cached_property
    def _sorted_depths(self) -> Array:
        padded = np.pad(self._solid, 1)
        return np.sort(ndimage.distance_transform_edt(padded, self.spacing)[padded])


def _fill_specks(analysed: Array) -> Array:
    """Return the mask without its gaps of a few pixels. A dead pixel hides nothing of an object's size."""
    if analysed.all():
        return analysed
    gaps, _ = ndimage.label(~analysed)
    is_speck = np.bincount(gaps.ravel()) <= 3**analysed.ndim
    return np.asarray(analysed | is_speck[gaps])


def summarise_class(
    objects: pd.DataFrame, field_area: float, reaches_edge: bool, exclude_edge: bool
) -> dict[str, float]:
    """Return a class's row, from the table of all its objects with the columns of `Field.weigh_objects`.

    A class that does not reach the edge was seen whole, and needs no correction.
    """
    whole = objects[~objects["on_edge"]]
    listed = whole if exclude_edge else objects
    weights = whole["weight"].to_numpy() if reaches_edge else np.ones(len(whole))
    counted = objects["share"].sum()
    if not objects["on_edge"].any():
        counted = weights.sum()  # the weights stand in for cut objects that were deleted

    row = {
        "count": len(listed),
        "edge_count": int(objects["on_edge"].sum()),
        "density": _divide(counted, field_area),
        "object_area": listed["area"].sum(),
    }
    for name in objects:
        if name in _AVERAGED:
            row[f"mean_{name}"] = _average(whole[name].to_numpy(), weights)
        elif name.startswith("mean_intensity"):
            row[name] = _average(whole[name].to_numpy(), weights)
    row |= _describe_diameters(whole["diameter"].to_numpy(), weights)

    # Ratios of totals are right only if the cut objects are in both totals.
    row["mean_intercept"] = _divide(objects["area"].sum(), objects["shadow"].sum())
    if "skeleton_length" in objects:
        row["skeleton_length"] = listed["skeleton_length"].sum(min_count=1)
        row["mean_width"] = _divide(objects["area"].sum(), objects["skeleton_length"].sum())
    return row


def _describe_diameters(diameters: Array, weights: Array) -> dict[str, float]:
    """Return the weighted percentiles by number, and the standard deviation. Equal weights give the usual ones."""
    d10 = d50 = d90 = deviation = np.nan
    if len(diameters) > 0:
        order = np.argsort(diameters)
        ranks = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
        d10, d50, d90 = np.interp([0.1, 0.5, 0.9], ranks, diameters[order])
    if len(diameters) > 1:
        deviation = float(np.sqrt(np.cov(diameters, aweights=weights)))
    return {"median_diameter": d50, "sd_diameter": deviation, "d10": d10, "d50": d50, "d90": d90}


def _average(values: Array, weights: Array) -> float:
    known = np.isfinite(values)
    return _divide(np.sum(values[known] * weights[known]), np.sum(weights[known]))


def _divide(total: float, divisor: float) -> float:
    return float(total / divisor) if divisor else np.nan
