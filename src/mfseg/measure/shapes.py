"""The size, shape and brightness of every object in a numbered image, measured for all objects at once.

scikit-image's `regionprops` has most of these measures. But it visits one object at a time, which takes half a minute
for 50,000 objects, and it has no perimeter for oblong pixels. The tests compare the two.

Throughout, `numbered` holds 0 and every number from 1 to its largest, and each result has one value for each object.
"""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np
import shapely
from scipy.spatial import KDTree

from mfseg._jit import Array

Columns = dict[str, Array]


def pair_slices(offset: tuple[int, ...]) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Return two indices into an image, such that each pixel of the second lies `offset` from that of the first."""
    first = tuple(slice(max(-shift, 0), -shift if shift > 0 else None) for shift in offset)
    second = tuple(slice(max(shift, 0), shift if shift < 0 else None) for shift in offset)
    return first, second


def sum_by_object(numbers: Array, count: int, values: Array | None = None) -> Array:
    """Add up the `values` that belong to each of the objects 1 to `count`, or count them if there are none."""
    return np.bincount(numbers, values, minlength=count + 1)[1:]


def measure_moments(numbered: Array, spacing: Array) -> Columns:
    """Measure each object's area and centre, and the ellipse or ellipsoid that has its second moments.

    In n dimensions, an ellipsoid whose variance along an axis is v has the diameter 2 √((n + 2) v) along it.
    """
    ndim = numbered.ndim
    count = int(numbered.max(initial=0))
    pixels = np.nonzero(numbered)
    numbers = numbered[pixels]
    sizes = sum_by_object(numbers, count)
    centres = np.column_stack([sum_by_object(numbers, count, along) / sizes for along in pixels])

    offsets = [(pixels[axis] - centres[numbers - 1, axis]) * spacing[axis] for axis in range(ndim)]
    covariances = np.zeros((count, ndim, ndim))
    for row, column in combinations_with_replacement(range(ndim), 2):
        covariances[:, row, column] = sum_by_object(numbers, count, offsets[row] * offsets[column]) / sizes
    # A pixel is a box and not a point, so a line of pixels has a width.
    covariances += np.diag(spacing**2 / 12)
    variances, axes = np.linalg.eigh(covariances, UPLO="U")
    diameters = 2 * np.sqrt((ndim + 2) * variances)
    long_axis = axes[:, :, -1]

    areas = sizes * spacing.prod()
    columns = {
        "area": areas,
        "diameter": (2 * ndim * areas / np.pi) ** (1 / ndim),
        "length": diameters[:, -1],
        "width": diameters[:, 0],
        "elongation": diameters[:, -1] / diameters[:, 0],
        "orientation": np.degrees(np.arctan2(-long_axis[:, -2], long_axis[:, -1])).round(9) % 180,
    }
    if ndim == 3:
        columns["tilt"] = np.degrees(np.arcsin(np.minimum(np.abs(long_axis[:, 0]), 1)))
    columns["neighbour_distance"] = _measure_neighbour_distances(centres * spacing)
    return columns | dict(zip("zyx"[-ndim:], centres.T, strict=True))


def _measure_neighbour_distances(centres: Array) -> Array:
    if len(centres) < 2:
        return np.full(len(centres), np.nan)
    distances, _ = KDTree(centres).query(centres, [2])
    return np.asarray(distances[:, 0])


def measure_shadows(numbered: Array, analysed: Array, spacing: Array) -> Array:
    """Return each object's number of intercepts times the cross-section of a line of pixels, averaged over the axes.

    The area divided by this is the mean intercept length. As in ASTM E112, an intercept that the edge cuts counts half.
    """
    count = int(numbered.max(initial=0))
    shadows = np.zeros(count)
    for offset, step in zip(np.eye(numbered.ndim, dtype=int), spacing, strict=True):
        here, there = pair_slices(tuple(offset))
        crossing = (numbered[here] != numbered[there]) & analysed[here] & analysed[there]
        ends = sum_by_object(numbered[here][crossing], count) + sum_by_object(numbered[there][crossing], count)
        shadows += ends / 2 * spacing.prod() / step
    return shadows / numbered.ndim


def measure_perimeters(numbered: Array, spacing: Array) -> Array:
    """Measure the length of each 2-D object's outline, with the outlines of its holes, by Crofton's formula.

    P = ½ Σ n d Δθ over four directions, where lines that lie d apart cross the outline n times, and the direction
    stands for Δθ of the half circle (Legland, Kiêu and Devaux 2007). Round outlines come out right, and straight ones
    between 5% short and 3% long. For square pixels this is `skimage.measure.perimeter_crofton`.
    """
    count = int(numbered.max(initial=0))
    down, across = np.round(spacing.max() / spacing).astype(int)  # a diagonal near 45°, also for oblong pixels
    diagonal = np.arctan2(down * spacing[0], across * spacing[1])
    angles = {
        (0, 1): diagonal,
        (1, 0): np.pi / 2 - diagonal,
        (down, across): np.pi / 4,
        (down, -across): np.pi / 4,
    }
    padded = np.pad(numbered, ((down, down), (across, across)))
    perimeters = np.zeros(count)
    for offset, angle in angles.items():
        here, there = pair_slices(offset)
        crossing = padded[here] != padded[there]
        crossings = sum_by_object(padded[here][crossing], count) + sum_by_object(padded[there][crossing], count)
        line_distance = spacing.prod() / np.linalg.norm(offset * spacing)
        perimeters += crossings * line_distance * angle / 2
    return perimeters


def measure_feret_diameters(numbered: Array, spacing: Array) -> Columns:
    """Measure the largest and the smallest distance between two parallel lines that enclose each 2-D object.

    The largest joins two corners of the convex hull. The smallest has one of its lines along a side of the hull.
    """
    hulls = _find_hulls(numbered, spacing)
    ring_sizes = shapely.get_num_coordinates(hulls)
    largest = np.zeros(len(hulls))
    smallest = np.full(len(hulls), np.inf)
    for ring_size in np.unique(ring_sizes):
        chosen = np.flatnonzero(ring_sizes == ring_size)
        rings = shapely.get_coordinates(hulls[chosen]).reshape(len(chosen), ring_size, 2)
        corners = rings[..., 0] + 1j * rings[..., 1]  # the last repeats the first
        for start in range(ring_size - 1):
            from_start = corners - corners[:, [start]]
            side = from_start[:, [start + 1]]
            heights = np.abs((from_start * side.conj()).imag) / np.abs(side)
            largest[chosen] = np.maximum(largest[chosen], np.abs(from_start).max(axis=1))
            smallest[chosen] = np.minimum(smallest[chosen], heights.max(axis=1))
    return {"feret_max": largest, "feret_min": smallest}


def _find_hulls(numbered: Array, spacing: Array) -> Array:
    """Return each object's convex hull. As in scikit-image, it passes through the middles of the pixels' sides."""
    if not numbered.any():
        return np.empty(0, object)
    padded = np.pad(numbered, 1)
    points = []
    numbers = []
    for down, across in ((0, 1), (1, 0), (0, -1), (-1, 0)):
        neighbours = np.roll(padded, (-down, -across), axis=(0, 1))
        rows, columns = np.nonzero((padded != neighbours) & (padded > 0))
        points.append(np.column_stack([rows + down / 2, columns + across / 2]) * spacing)
        numbers.append(padded[rows, columns])
    owners = np.concatenate(numbers)
    order = np.argsort(owners, kind="stable")
    # A line through the points has their hull, and is much quicker to build than a set of points.
    lines = shapely.linestrings(np.concatenate(points)[order], indices=owners[order] - 1)
    return np.asarray(shapely.convex_hull(lines))


def measure_intensities(numbered: Array, channels: Array) -> Columns:
    """Measure each object's mean in each channel of an image whose channels are last. NaN is passed over."""
    count = int(numbered.max(initial=0))
    inside = numbered > 0
    numbers = numbered[inside]
    columns = {}
    for channel in range(channels.shape[-1]):
        values = channels[..., channel][inside]
        known = np.isfinite(values)
        name = "mean_intensity" if channels.shape[-1] == 1 else f"mean_intensity_{channel + 1}"
        with np.errstate(invalid="ignore"):
            columns[name] = sum_by_object(numbers[known], count, values[known]) / sum_by_object(numbers[known], count)
    return columns
