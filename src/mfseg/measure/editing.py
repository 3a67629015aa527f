"""Corrections by hand to a numbered image.

Points are rows of pixel coordinates. Each function returns a new image, in which all other objects keep their numbers.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import draw, measure, segmentation

from mfseg._jit import Array


def delete_objects(numbered: Array, points: Any) -> Array:
    """Return the image without the objects that lie under the points."""
    _, numbers = _find_points_on_objects(numbered, points)
    if len(numbers) == 0:
        raise ValueError("Put a point inside each object that you want to delete.")
    return np.where(np.isin(numbered, numbers), 0, numbered)


def merge_objects(numbered: Array, points: Any) -> Array:
    """Return the image with the objects under the points as one, which has their lowest number. They need not touch."""
    _, numbers = _find_points_on_objects(numbered, points)
    if len(np.unique(numbers)) < 2:
        raise ValueError("Put a point inside each of at least two objects that you want to merge.")
    return np.where(np.isin(numbered, numbers), numbers.min(), numbered)


def split_object(numbered: Array, seeds: Any, spacing: Sequence[float] | None = None) -> Array:
    """Return the image with an object split into one part for each seed point that lies in it.

    Every object that holds two or more seeds is split. The parts meet at the object's necks, or midway between the
    seeds where it has none. The largest part keeps the number.
    """
    pixels, owners = _find_points_on_objects(numbered, seeds)
    numbers, seed_counts = np.unique(owners, return_counts=True)
    if not np.any(seed_counts >= 2):
        raise ValueError("Put at least two points inside the object, one in each of its parts.")

    edited = numbered.astype(np.int32)
    for number in numbers[seed_counts >= 2]:
        box, inside = _crop_object(numbered, number)
        markers = np.zeros(inside.shape, np.int32)
        own_seeds = pixels[owners == number] - [side.start for side in box]
        markers[tuple(own_seeds.T)] = np.arange(1, len(own_seeds) + 1)
        depth = ndimage.distance_transform_edt(np.pad(inside, 1), spacing)[(slice(1, -1),) * inside.ndim]
        distance = ndimage.distance_transform_edt(markers == 0, spacing)
        # The distance to a seed only breaks ties, where the depth is level.
        parts = segmentation.watershed(distance / 100 - depth, markers, mask=inside, connectivity=inside.ndim)
        _number_parts(edited, box, inside, parts)
    return edited


def cut_object(numbered: Array, points: Any) -> Array:
    """Return a 2-D image with every object that a line crosses from side to side cut in pieces along it.

    The points are the corners of the line. No pixel is lost: those under the line go to the nearest piece.
    The largest piece keeps the number.
    """
    if numbered.ndim != 2:
        raise ValueError("A line cannot cut an object in a volume. Put a point in each of its parts instead.")
    line = _draw_line(_round_points(points, 2), numbered.shape)
    edited = numbered.astype(np.int32)
    for number in np.unique(numbered[line & (numbered > 0)]):
        box, inside = _crop_object(numbered, number)
        pieces, piece_count = measure.label(inside & ~line[box], return_num=True)
        if piece_count > measure.label(inside).max():
            _number_parts(edited, box, inside, pieces)
    if np.array_equal(edited, numbered):
        raise ValueError("The line cuts no object in two. Draw it right across the object.")
    return edited


def _find_points_on_objects(numbered: Array, points: Any) -> tuple[Array, Array]:
    """Return the different pixels among the points that lie on an object, and the number under each."""
    pixels = np.unique(_round_points(points, numbered.ndim), axis=0)
    pixels = pixels[_lie_inside(pixels, numbered.shape)]
    numbers = numbered[tuple(pixels.T)]
    return pixels[numbers > 0], numbers[numbers > 0]


def _round_points(points: Any, ndim: int) -> Array:
    coordinates = np.asarray(points, float)
    if coordinates.ndim != 2 or coordinates.shape[1] != ndim or not np.isfinite(coordinates).all():
        raise ValueError(f"Give the points as rows of {ndim} finite pixel coordinates.")
    return np.asarray(np.round(coordinates).astype(int))


def _lie_inside(pixels: Array, shape: tuple[int, ...]) -> Array:
    return np.asarray(np.all((pixels >= 0) & (pixels < shape), axis=1))


def _draw_line(corners: Array, shape: tuple[int, ...]) -> Array:
    """Return the mask of a line whose pixels share sides, so that no object stays joined across it at a corner."""
    line = np.zeros(shape, bool)
    for start, end in pairwise(corners):
        rows, columns = draw.line(*start, *end)
        pixels = np.column_stack([np.r_[rows, rows[1:]], np.r_[columns, columns[:-1]]])
        line[tuple(pixels[_lie_inside(pixels, shape)].T)] = True
    return line


def _crop_object(numbered: Array, number: int) -> tuple[tuple[slice, ...], Array]:
    inside = numbered == number
    (box,) = ndimage.find_objects(inside.astype(np.uint8))
    return box, inside[box]


def _number_parts(edited: Array, box: tuple[slice, ...], inside: Array, parts: Array) -> None:
    """Give new numbers to all parts of an object but the largest. Its pixels that are in no part join the nearest."""
    nearest = ndimage.distance_transform_edt(parts == 0, return_distances=False, return_indices=True)
    parts = np.where(inside, parts[tuple(nearest)], 0)
    largest = np.bincount(parts[inside]).argmax()
    for part in np.unique(parts[inside]):
        if part != largest:
            edited[box][parts == part] = edited.max() + 1
