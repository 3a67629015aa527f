"""Simulated scribbles, for benchmarks and for fitting."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from mfseg._jit import Array


def simulate_scribbles(truth: Array, seed: int, per_class: int = 3) -> Array:
    """Return straight strokes at random places in each class of `truth`."""
    rng = np.random.default_rng(seed)
    scribbles = np.zeros_like(truth)
    for label in np.unique(truth[truth > 0]):
        scribbles[_draw_strokes(truth == label, per_class, rng)] = label
    return scribbles


def add_correction(scribbles: Array, labels: Array, truth: Array, seed: int) -> Array:
    """Return the scribbles with one more stroke, in the largest piece of a class that `labels` have wrong."""
    from skimage.measure import label

    pieces = label(np.where(labels == truth, 0, truth))
    if not pieces.any():
        return scribbles
    sizes = np.bincount(pieces.ravel())[1:]
    stroke = _draw_strokes(pieces == sizes.argmax() + 1, 1, np.random.default_rng(seed))
    return np.where(stroke, truth, scribbles)


def add_border_strokes(scribbles: Array, truth: Array, seed: int, count: int = 5) -> Array:
    """Return the scribbles with thin lines on both sides of a border, at `count` random places on one."""
    rng = np.random.default_rng(seed)
    depth = np.sum([ndimage.distance_transform_edt(truth == label) for label in np.unique(truth[truth > 0])], axis=0)
    # Two pixels in from the border or, in a part that is thinner than that, along its crest.
    on_line = ((depth > 2) & (depth <= 3)) | ((depth <= 2) & (depth == ndimage.maximum_filter(depth, 3)))
    places = np.zeros(truth.shape, bool)
    places.flat[rng.choice(np.flatnonzero(depth == 1), count)] = True
    return np.where(on_line & (ndimage.distance_transform_edt(~places) < 20), truth, scribbles)


def _draw_strokes(region: Array, count: int, rng: np.random.Generator) -> Array:
    """Return a mask of straight strokes, each an eighth of the image long, that are cut off near a region's border."""
    side = np.sqrt(region.size)
    depth = ndimage.distance_transform_edt(region)
    inside = depth >= min(side / 100, depth.max() / 2)
    rows, columns = np.ogrid[: region.shape[0], : region.shape[1]]
    painted = np.zeros_like(region)
    for row, column in rng.choice(np.argwhere(inside), count):
        angle = rng.uniform(0, np.pi)
        along = (rows - row) * np.sin(angle) + (columns - column) * np.cos(angle)
        aside = (rows - row) * np.cos(angle) - (columns - column) * np.sin(angle)
        painted |= (np.abs(along) < side / 16) & (np.abs(aside) < max(side / 180, 1.5))
    return np.asarray(painted & inside)
