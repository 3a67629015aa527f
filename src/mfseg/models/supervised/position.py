"""What the places of the strokes say about the labels, apart from appearance.

A site is likely to have the class of the strokes that are nearest to it. A lone object, such as a lesion, may be
told from look-alikes elsewhere by nothing else.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import expit

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.image.edges import (
    FAR,
    Edges,
    average_steps,
    compute_equivalent_side,
    measure_distances,
    measure_squared_steps,
)
from mfseg.image.grids import softmax
from mfseg.image.lattice import Lattice
from mfseg.image.smoothing import blur
from mfseg.models.scribbles import list_classes
from mfseg.models.supervised import parameters
from mfseg.models.supervised.strokes import Strokes

_VOTE_BLUR = 0.7  # the σ, in sites, by which votes are smoothed before their changes are measured
_FARTHEST_RADIUS = 6  # beyond an object's edge; the prior falls no further from there
_LEAST_LEAD = 0.5  # the log-odds by which an outlined object leads everywhere inside its outline


class StrokeDistances:
    """Geodesic distances to each class's painted strokes, along paths that avoid changes in the votes.

    A step between neighbouring sites costs STEP_COST times its length, plus the squared change in the (K, *sites)
    votes over the mean of that. Distances are divided by the image's side.
    """

    def __init__(self, votes: Array, strokes: Strokes, edges: Edges) -> None:
        self._strokes = strokes
        self._shape = votes.shape
        changes = measure_squared_steps(blur(votes, edges.lattice.sigmas(_VOTE_BLUR)), edges.links)
        mean_change = np.float32(average_steps(changes, edges.links))
        lengths = np.array(edges.lattice.steps, np.float32).reshape(-1, *[1] * edges.valid.ndim)
        costs = changes / mean_change + np.float32(parameters.STEP_COST) * lengths
        costs = np.where(edges.links, costs, lengths)  # a path may cross sites that are not analysed
        self._costs = costs / np.float32(compute_equivalent_side(edges.valid))

    def measure(self, start_costs: Array) -> Array:
        """Return the (K, *sites) distances, given what it costs to set out from each stroke."""
        strokes = self._strokes
        starts = np.full(self._shape, FAR, np.float32)
        for index in range(strokes.n_painted):
            starts[strokes.labels[index] - 1].flat[strokes.sites[index]] = start_costs[index]
        return np.stack(parallel_map(lambda class_starts: measure_distances(class_starts, self._costs), starts))

    def measure_nearness(self) -> Array:
        """Return exp(−distance / NEAR_REACH) for each class and site, which is 1 on the class's strokes."""
        reaches = self.measure(np.zeros(self._strokes.n_painted)) / np.float32(parameters.NEAR_REACH)
        return np.asarray(np.exp(-np.minimum(reaches, 30)))  # denormal numbers would be very slow


def compute_position_odds(votes: Array, strokes: Strokes, edges: Edges, accuracy: float) -> Array:
    """Return (K, *sites) log-odds from the distance d_k to the strokes of each class k.

    They are NEAR_GAIN · exp(−d_k / NEAR_REACH) + w ln(c_k + POSITION_FLOOR). The first term lets a stroke rule its own
    surroundings, which is what makes a correction hold. In the second, the closeness c_k is proportional to
    (d_k + FAR_CORE) ** −FAR_POWER and sums to 1, and a touch-up counts as lying farther off. The weight w rises
    toward 2 as the `accuracy` of appearance falls.
    """
    distances = StrokeDistances(votes, strokes, edges)
    odds = np.float32(parameters.NEAR_GAIN) * distances.measure_nearness()

    highest_votes = votes.reshape(len(votes), -1).max(axis=1)
    voted_classes = np.flatnonzero(highest_votes > parameters.VOTE_FLOOR) + 1
    if not np.isin(voted_classes, strokes.labels[: strokes.n_painted]).all():
        return np.asarray(odds)  # a class without strokes would be far from everywhere

    start_costs = -parameters.TOUCH_UP_DISTANCE * np.log(np.minimum(strokes.weights, 1))
    log_distances = np.log(distances.measure(start_costs) + np.float32(parameters.FAR_CORE))
    closeness = softmax(np.float32(-parameters.FAR_POWER) * log_distances)
    weight = 2 * expit(parameters.POSITION_BIAS - parameters.POSITION_DROP * accuracy)
    odds += np.float32(weight) * np.log(closeness + np.float32(parameters.POSITION_FLOOR))
    return np.asarray(odds)


@dataclass(frozen=True)
class ObjectPrior:
    """A prior under which one class is a single object."""

    label: int
    odds: Array  # (*sites) log-odds to add to that class
    is_enclosed: bool  # whether it is one piece, with the other strokes and the image's frame well outside it


def outline_object(odds: Array, scribbles: Array, valid: Array, lattice: Lattice) -> ObjectPrior:
    """Outline the class whose strokes lie closest together, given (K, *sites) log-odds from appearance.

    The prior starts round, as OBJECT_STEEPNESS · (OBJECT_EDGE − radius). It is then raised to fill the holes in the
    pieces that hold a stroke, and lowered to remove all other pieces.
    """
    positions = _list_positions(lattice)
    label = _find_most_compact_class(scribbles, positions)
    own_strokes = scribbles == label
    other_strokes = (scribbles > 0) & ~own_strokes
    radius = _measure_radius(positions, own_strokes, other_strokes)
    prior = np.float32(parameters.OBJECT_STEEPNESS) * np.maximum(parameters.OBJECT_EDGE - radius, -_FARTHEST_RADIUS)

    best_other_odds = np.delete(odds, label - 1, axis=0).max(axis=0)
    lead = odds[label - 1] + prior - best_other_odds
    pieces, _ = ndimage.label(((lead > 0) & valid & ~other_strokes) | own_strokes)
    painted_pieces = np.unique(pieces[own_strokes])
    inside = ndimage.binary_fill_holes(np.isin(pieces, painted_pieces))
    lift = np.maximum(_LEAST_LEAD - lead, 0)
    drop = np.where(pieces > 0, -lead - parameters.DETACHED, 0)
    prior += np.where(inside, lift, drop)

    frame = valid & ~ndimage.binary_erosion(valid)
    is_clear_of_strokes = not other_strokes.any() or radius[other_strokes].min() > parameters.CLEARANCE
    is_enclosed = len(painted_pieces) == 1 and is_clear_of_strokes and inside[frame].mean() < parameters.MOST_RIM
    return ObjectPrior(label, prior, bool(is_enclosed))


def _list_positions(lattice: Lattice) -> Array:
    """Return the (ndim, *sites) coordinates of the sites, in widths of a site."""
    axes = []
    for length, step in zip(lattice.shape, lattice.steps, strict=True):
        axes.append(step * np.arange(length, dtype=np.float32))
    return np.stack(np.meshgrid(*axes, indexing="ij"))


def _find_most_compact_class(scribbles: Array, positions: Array) -> int:
    """Return the class whose painted sites vary least in position. A tie goes to the higher label."""
    labels = list_classes(scribbles)[::-1]
    variances = [positions[:, scribbles == label].var(axis=1).sum() for label in labels]
    return int(labels[np.argmin(variances)])


def _measure_radius(positions: Array, own_strokes: Array, other_strokes: Array) -> Array:
    """Return each site's distance from the centre of the object's strokes, in standard deviations of their spread."""
    ndim = len(positions)
    painted = positions[:, own_strokes]
    squared_distances = np.square((positions.T - painted.mean(axis=1)).T).sum(axis=0)
    variance = (painted.var(axis=1).sum() + ndim) / 2  # along each of two axes, since strokes are drawn in a plane

    # One short stroke has no spread to speak of. The nearest stroke of another class then hints at the size, if it
    # lies more than four standard deviations away.
    if other_strokes.any():
        squared_room = squared_distances[other_strokes].min()
    else:
        squared_room = squared_distances.max() / 4
    spare_room = max(squared_room / 16 / variance, 1)
    _, n_strokes = ndimage.label(own_strokes, np.ones((3,) * ndim))
    reliance_on_room = 0.25 if n_strokes > 1 else 0.75
    return np.asarray(np.sqrt(squared_distances / variance / spare_room**reliance_on_room), np.float32)
