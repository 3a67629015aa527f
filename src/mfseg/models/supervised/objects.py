"""A lone object, such as a lesion, that only its strokes' position tells from look-alikes elsewhere."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.lattice import Lattice
from mfseg.models.supervised import parameters as p


@dataclass(frozen=True)
class Outline:
    label: int
    odds: Array  # to add to that class
    enclosed: bool  # one piece, with the other strokes and the image's frame well outside it


def outline(odds: Array, scribbles: Array, valid: Array, lattice: Lattice) -> Outline:
    """Outline the class whose strokes lie closest together, given (K, *sites) log-odds from appearance."""
    axes = [step * np.arange(size, dtype=np.float32) for size, step in zip(scribbles.shape, lattice.steps, strict=True)]
    places = np.stack(np.meshgrid(*axes, indexing="ij"))
    labels = [int(label) for label in np.unique(scribbles[scribbles > 0])]
    label = min(reversed(labels), key=lambda label: places[:, scribbles == label].var(axis=1).sum())
    own, others = scribbles == label, (scribbles > 0) & (scribbles != label)
    radius = _radius(places, own, others)

    prior = np.float32(p.OBJECT_STEEPNESS) * np.maximum(p.OBJECT_EDGE - radius, -6)
    lead = odds[label - 1] + prior - np.delete(odds, label - 1, axis=0).max(axis=0)
    pieces = ndimage.label(((lead > 0) & valid & ~others) | own)[0]
    held = np.unique(pieces[own])
    inside = ndimage.binary_fill_holes(np.isin(pieces, held))
    prior += np.where(inside, np.maximum(0.5 - lead, 0), np.where(pieces > 0, -lead - p.DETACHED, 0))
    frame = valid & ~ndimage.binary_erosion(valid)
    clear = not others.any() or radius[others].min() > p.CLEARANCE
    return Outline(label, prior, bool(len(held) == 1 and clear and inside[frame].mean() < p.MOST_RIM))


def _radius(places: Array, own: Array, others: Array) -> Array:
    """Each site's distance from the centre of the object's strokes, in standard deviations of their spread."""
    points = places[:, own]
    squared = np.square((places.T - points.mean(axis=1)).T).sum(axis=0)
    variance = (points.var(axis=1).sum() + len(places)) / 2  # strokes are drawn in a plane
    # One short stroke has no spread to speak of; the nearest stroke of another class then hints at the size.
    room = (squared[others].min() if others.any() else squared.max() / 4) / 16 / variance
    n_strokes = ndimage.label(own, np.ones((3,) * len(places)))[1]
    return np.asarray(np.sqrt(squared / variance / max(room, 1) ** (0.25 if n_strokes > 1 else 0.75)), np.float32)
