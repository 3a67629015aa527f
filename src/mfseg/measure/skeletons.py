"""The length of thin objects in 2-D, such as cracks, fibres and membranes, along their centre lines."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, sparse
from skimage.morphology import skeletonize

from mfseg._jit import Array
from mfseg.measure.shapes import pair_slices, sum_by_object

_THIN_RATIO = 6  # a thin object is at least this many times as long as it is wide
_THIN_PIXELS = 64  # and no wider than this, since thinning takes a pass over the image for each pixel of width
_SMOOTHING_PASSES = 8  # they average a centre line over about two pixels either way


def is_thin_class(areas: Array, perimeters: Array, spacing: Array) -> bool:
    """Tell whether thin objects hold most of the area of a class.

    A ribbon of length L and width w has the area A = L w and the perimeter P = 2 (L + w).
    So P² / 4A is about L / w + 2, and 2A / P is about w.
    """
    slender = perimeters**2 / (4 * areas) >= _THIN_RATIO + 2
    narrow = 2 * areas / perimeters <= _THIN_PIXELS * spacing.min()
    return bool(areas[slender & narrow].sum() > areas.sum() / 2)


def measure_skeleton_lengths(numbered: Array, spacing: Array) -> Array:
    """Measure the length of each object's centre line, with all of its branches, from tip to tip.

    A chain of pixels is up to 8% longer than the line that it follows, so the chain is smoothed before it is measured.
    Thinning stops short of a tip, so each free end is lengthened by its distance to the outline.
    """
    count = int(numbered.max(initial=0))
    bodies = _part_objects(numbered)
    skeleton = skeletonize(bodies, method="lee") > 0
    numbers = numbered[skeleton]
    starts, ends = _link_pixels(skeleton)
    links = sparse.coo_array((np.ones(len(starts)), (starts, ends)), shape=(len(numbers), len(numbers))).tocsr()
    links = links + links.T
    degrees = links.sum(axis=1)

    points = np.argwhere(skeleton) * spacing
    on_chain = degrees == 2  # ends and junctions stay where they are
    for _ in range(_SMOOTHING_PASSES):
        points[on_chain] = points[on_chain] / 2 + (links @ points)[on_chain] / 4
    lengths = sum_by_object(numbers[starts], count, np.linalg.norm(points[starts] - points[ends], axis=1))

    depths = ndimage.distance_transform_edt(np.pad(bodies, 1), spacing)[1:-1, 1:-1][skeleton] - spacing.min() / 2
    free_ends = np.maximum(2 - degrees, 0)
    return np.asarray(lengths + sum_by_object(numbers, count, free_ends * depths))


def _part_objects(numbered: Array) -> Array:
    """Return the mask of all objects, with a gap where two touch, so that each has a centre line of its own."""
    return np.asarray((numbered > 0) & (ndimage.maximum_filter(numbered, 3) == numbered))


def _link_pixels(skeleton: Array) -> tuple[Array, Array]:
    """Return the pairs of neighbouring skeleton pixels, as indices into the skeleton's pixels in raster order."""
    indices = np.cumsum(skeleton, dtype=np.int32).reshape(skeleton.shape) - 1
    starts = []
    ends = []
    for offset in ((0, 1), (1, 0), (1, 1), (1, -1)):
        here, there = pair_slices(offset)
        linked = skeleton[here] & skeleton[there]
        if all(offset):
            # A diagonal that cuts a corner of the chain would count that corner twice.
            linked &= ~skeleton[here[0], there[1]] & ~skeleton[there[0], here[1]]
        starts.append(indices[here][linked])
        ends.append(indices[there][linked])
    return np.concatenate(starts), np.concatenate(ends)
