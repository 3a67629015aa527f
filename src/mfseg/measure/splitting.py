"""Tell touching objects apart, by the necks of their outline and the seams that the image shows between them.

1. A watershed of the distance to the outline cuts each clump into fragments, too many of them.
2. Fragments are joined again where there is neither a neck nor a seam.
3. If the parts that remain are long or misshapen on the whole, the class is a network, and nothing is split.
4. Otherwise each cut is kept if a logistic model finds it more likely real than not.

scripts/fit_splitting.py fits the constants. docs/objects.md describes the method.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import ndimage, sparse, special
from skimage import measure, segmentation

from mfseg._jit import Array
from mfseg.measure.shapes import measure_moments, pair_slices

DEFAULT_SPLIT = 0.5
LEAST_NARROWING = 0.05  # of a neck that is cut by default, as a share of the smaller part's width
SEAM_WEIGHT = 0.2  # a seam that is e times as sharp as the parts' insides counts as this much narrowing

# The log-odds that a class is a network are these weights times `Cuts.describe_class`.
NETWORK_WEIGHTS = (-16.45, -13.11, 19.0, 12.65)
# The log-odds that a cut is real are these weights times `Cuts.describe`, with an image and without one.
WEIGHTS_WITH_IMAGE = (5.15, 1.93, -1.54, 0.48, 4.26, -9.7, 3.38)
WEIGHTS_WITHOUT_IMAGE = (-0.16, 2.66, -1.0, 5.31, -7.95)

_BUSY_INSIDE = 0.7  # of the outline's edge strength
_ROUND_HOLE = 1.05  # the ellipse with a square's moments is 1.047 times as large as the square
_UNIT_BALL = {2: np.pi, 3: 4 * np.pi / 3}


@dataclass(frozen=True)
class Cuts:
    """The borders between parts. Each array has a value for each two parts that touch."""

    smaller: Array  # the number of the part that is less thick
    larger: Array
    narrowing: Array  # 1 − the neck's width / the smaller part's width
    seam: Array | None  # the strength of the image's edges along the cut, where the class's outline has 1
    seam_gain: Array  # the logarithm of that strength over the strength inside the two parts; 0 without an image
    sizes: Array  # of the two parts together
    misfit: Array  # how far the two parts are from ellipses
    elongation: Array  # the logarithm of the two parts' size over that of the largest discs or balls within them

    def describe(self) -> Array:
        """Return the terms of a cut's logistic model as columns: 1, its own measures, and their medians.

        The medians matter because the objects of a class are alike: if most cuts show no seam, the lobes are fused.
        """
        measures = [np.sqrt(self.narrowing), self.misfit]
        if self.seam is not None:
            measures.append(np.log(np.clip(self.seam, 0.25, 1)))
        own = np.column_stack(measures)
        medians = np.broadcast_to(np.median(own, axis=0), own.shape)
        return np.column_stack([np.ones(len(own)), own, medians])

    def describe_class(self) -> Array:
        """Return the terms of the logistic model that tells a network from a heap of particles."""
        measures = [np.sqrt(self.narrowing), self.misfit, self.elongation]
        return np.r_[1, np.average(measures, axis=1, weights=self.sizes)]


def split_touching(pieces: Array, spacing: Array, channels: Array | None, readiness: float) -> Array:
    """Return the connected `pieces` of a class, with those that are several objects split, and numbered anew.

    `channels` is the image with its channels last, if there is one. `readiness` is above 0 and at most 1.
    """
    if pieces.all() or not pieces.any():
        return pieces
    parts = Parts(pieces, spacing, channels)
    least_narrowing = float(np.interp(readiness, [0, DEFAULT_SPLIT, 1], [0.8, LEAST_NARROWING, 0.01]))
    cuts = parts.join_without_necks(least_narrowing)
    if cuts is None or special.expit(cuts.describe_class() @ NETWORK_WEIGHTS) > max(readiness, DEFAULT_SPLIT):
        return pieces
    weights = WEIGHTS_WITHOUT_IMAGE if cuts.seam is None else WEIGHTS_WITH_IMAGE
    # This is done once only: a wrong join makes a misshapen part, which would then swallow its neighbours.
    parts.undo_cuts(cuts, special.expit(cuts.describe() @ weights) - (1 - readiness))
    return parts.number_pixels()


class Parts:
    """The fragments of a class's pieces, and the part to which each of them belongs so far."""

    def __init__(self, pieces: Array, spacing: Array, channels: Array | None) -> None:
        inside = pieces > 0
        depth = _measure_depth(pieces, spacing)
        edges = None if channels is None else _measure_edges(channels, inside, spacing)
        self._spacing = spacing
        self._fragments = _cut_into_fragments(pieces, depth, edges, spacing)
        self._part_of = np.arange(self._fragments.max() + 1)
        self._has_image = edges is not None
        if edges is None:
            edges = np.ones_like(depth)

        # Sums over each fragment, from which those over any part follow.
        pixels = np.nonzero(inside)
        owners = self._fragments[pixels]
        self._sizes = np.bincount(owners)
        self._depth_sums = np.bincount(owners, depth[pixels])
        self._edge_sums = np.bincount(owners, depth[pixels] * edges[pixels])
        self._first_moments = [np.bincount(owners, along) for along in pixels]
        self._second_moments = {
            (row, column): np.bincount(owners, pixels[row] * pixels[column])
            for row, column in combinations_with_replacement(range(pieces.ndim), 2)
        }
        self._radii = _find_maxima(owners, depth[pixels], len(self._part_of))

        contacts = _find_contacts(self._fragments)
        self._contact_fragments = self._fragments.ravel()[contacts]
        self._contact_depths = depth.ravel()[contacts].mean(axis=0)
        self._contact_edges = edges.ravel()[contacts].mean(axis=0)

    def number_pixels(self) -> Array:
        """Return the image of the parts, numbered from 1 in the order of their first pixels."""
        return np.asarray(measure.label(self.draw_parts()))

    def draw_parts(self) -> Array:
        """Return the image of the parts, with the numbers that `Cuts` gives them."""
        return np.asarray(self._part_of[self._fragments])

    def join_without_necks(self, least_narrowing: float, seam_weight: float = SEAM_WEIGHT) -> Cuts | None:
        """Join the parts that neither a neck nor a seam divides, and return the cuts that are left."""
        while (cuts := self._measure_cuts()) is not None:
            ratings = cuts.narrowing + seam_weight * cuts.seam_gain - least_narrowing
            if ratings.min() >= 0:
                break
            self.undo_cuts(cuts, ratings)
        return cuts

    def undo_cuts(self, cuts: Cuts, ratings: Array) -> None:
        """Join each part to the thicker neighbour whose cut has the lowest rating, if that is negative.

        A part joins only one such neighbour, so a sliver between two objects does not unite them.
        """
        order = np.argsort(ratings, kind="stable")
        _, firsts = np.unique(cuts.smaller[order], return_index=True)
        weakest = order[firsts]
        undone = weakest[ratings[weakest] < 0]
        count = len(self._part_of)
        links = sparse.coo_array((np.ones(len(undone)), (cuts.smaller[undone], cuts.larger[undone])), (count, count))
        _, groups = sparse.csgraph.connected_components(links, directed=False)
        self._part_of = groups[self._part_of]

    def _add_up(self, values: Array) -> Array:
        return np.bincount(self._part_of, values, len(self._part_of))

    def _measure_cuts(self) -> Cuts | None:
        count = len(self._part_of)
        sides = self._part_of[self._contact_fragments].astype(np.int64)
        is_cut = sides[0] != sides[1]
        if not is_cut.any():
            return None
        radii = _find_maxima(self._part_of, self._radii, count)
        by_radius = np.argsort(radii, kind="stable")
        ranks = np.sort(np.argsort(by_radius)[sides[:, is_cut]], axis=0)
        pairs, pair_of = np.unique(ranks[0] * count + ranks[1], return_inverse=True)
        smaller = by_radius[pairs // count]
        larger = by_radius[pairs % count]

        depths = self._contact_depths[is_cut]
        # Half a pixel is added, or the steps of a digital outline would be necks.
        margin = self._spacing[-2:].max() / 2
        necks = (_find_maxima(pair_of, depths, len(pairs)) + margin) / radii[smaller]
        necks[radii[smaller] <= 2 * self._spacing.min()] = 1  # so few pixels have no shape to judge

        # Pixels count by their depth, since those near the outline show the outline's own edge.
        seam = np.bincount(pair_of, self._contact_edges[is_cut] * depths**2) / np.bincount(pair_of, depths**2)
        edge_sums = self._add_up(self._edge_sums)
        depth_sums = self._add_up(self._depth_sums)
        within = (edge_sums[smaller] + edge_sums[larger]) / (depth_sums[smaller] + depth_sums[larger])

        ndim = len(self._spacing)
        volumes = self._add_up(self._sizes) * self._spacing.prod()
        balls = _UNIT_BALL[ndim] * (radii - self._spacing.min() / 2) ** ndim
        return Cuts(
            smaller=smaller,
            larger=larger,
            narrowing=np.maximum(1 - necks, 0),
            seam=seam if self._has_image else None,
            seam_gain=np.log((seam + 0.05) / (within + 0.05)),
            sizes=volumes[smaller] + volumes[larger],
            misfit=self._measure_misfits(smaller) + self._measure_misfits(larger),
            elongation=np.log(np.maximum((volumes[smaller] + volumes[larger]) / (balls[smaller] + balls[larger]), 1)),
        )

    def _measure_misfits(self, parts: Array) -> Array:
        """Return √ln(E / A) for parts of area A, where E is the area of the ellipse that has their second moments.

        It is 0 for any ellipse, 0.21 for any rectangle and 0.44 for any triangle, whatever the pixels' shape.
        In a volume, the logarithm is scaled by 2/3 to give like values.
        """
        ndim = len(self._spacing)
        sizes = self._add_up(self._sizes)[parts]
        centres = [self._add_up(sums)[parts] / sizes for sums in self._first_moments]
        covariances = np.zeros((len(parts), ndim, ndim))
        for (row, column), sums in self._second_moments.items():
            covariances[:, row, column] = self._add_up(sums)[parts] / sizes - centres[row] * centres[column]
            covariances[:, column, row] = covariances[:, row, column]
        ellipse_sizes = _UNIT_BALL[ndim] * np.sqrt(np.linalg.det((ndim + 2) * (covariances + np.eye(ndim) / 12)))
        return np.asarray(np.sqrt(np.abs(np.log(ellipse_sizes / sizes)) * 2 / ndim))


def _find_maxima(groups: Array, values: Array, count: int) -> Array:
    maxima = np.zeros(count, values.dtype)
    np.maximum.at(maxima, groups, values)
    return maxima


def _measure_depth(pieces: Array, spacing: Array) -> Array:
    """Return the distance to the outline, passing over small round holes.

    A pore or a speck inside an object is round, and would make necks on all sides. A gap between objects has cusps.
    """
    inside = pieces > 0
    gaps, _ = ndimage.label(~inside)
    holes, _, _ = segmentation.relabel_sequential(segmentation.clear_border(gaps))
    is_round = np.ones(holes.max(), bool)  # in a volume the gaps are open, so every hole is a pore
    if inside.ndim == 2:
        moments = measure_moments(holes, spacing)
        is_round = np.pi / 4 * moments["length"] * moments["width"] < _ROUND_HOLE * moments["area"]
    _, firsts = np.unique(holes[holes > 0], return_index=True)
    surrounding = pieces.ravel()[np.flatnonzero(holes)[firsts] - 1]  # the pixel before a hole's first
    is_small = np.bincount(holes.ravel())[1:] < np.bincount(pieces.ravel())[surrounding] / 10
    solid = inside | np.r_[False, is_round & is_small][holes]
    if solid.all():
        solid = inside
    return np.asarray(ndimage.distance_transform_edt(solid, spacing), np.float32)


def _measure_edges(channels: Array, inside: Array, spacing: Array) -> Array | None:
    """Return the range of the smoothed image round each pixel, as a share of its median on the class's outline.

    Unlike the gradient, the range is high on a dark or bright line as well as on a step.
    The result is None if the outline hardly stands out from the class's own texture, where a seam would not either.
    """
    squares = np.zeros(inside.shape, np.float32)
    for channel in np.moveaxis(channels, -1, 0):
        known = np.isfinite(channel)
        if not known.any():
            continue
        centred = np.where(known, channel - np.mean(channel[known & inside] if known[inside].any() else 0.0), 0)
        smooth = ndimage.gaussian_filter(centred.astype(np.float32), spacing.min() / spacing)
        squares += ndimage.morphological_gradient(smooth, 3) ** 2
    edges = np.sqrt(squares)
    outline = inside & ~ndimage.binary_erosion(inside, iterations=2, border_value=1)
    typical = np.median(edges[outline])
    interior = inside & ~outline
    if not interior.any() or np.median(edges[interior]) >= _BUSY_INSIDE * typical:
        return None
    return np.asarray(edges / typical)


def _cut_into_fragments(pieces: Array, depth: Array, edges: Array | None, spacing: Array) -> Array:
    """Return one fragment for each peak of the depth. Their borders follow the image's edges where it has some."""
    smooth = ndimage.gaussian_filter(depth, spacing.min() / spacing)
    within = np.where(pieces > 0, smooth, 0)
    is_peak = (ndimage.maximum_filter(within, 3) == within) & (pieces > 0)
    peaks, peak_count = measure.label(is_peak, return_num=True)
    piece_of_peak = np.zeros(peak_count + 1, int)
    piece_of_peak[peaks[is_peak]] = pieces[is_peak]
    has_several = np.bincount(piece_of_peak[1:], minlength=pieces.max() + 1) > 1

    relief = -smooth if edges is None else 2 * spacing.min() * np.minimum(edges, 2) - smooth
    basins = segmentation.watershed(relief, peaks, mask=has_several[pieces], connectivity=pieces.ndim)
    return np.asarray(measure.label(np.where(basins > 0, basins + pieces.max(), pieces)))


def _find_contacts(fragments: Array) -> Array:
    """Return the flat indices (2, n) of all pairs of neighbouring pixels that lie in different fragments."""
    contacts = []
    for offset in product((-1, 0, 1), repeat=fragments.ndim):
        if offset > (0,) * fragments.ndim:
            here, there = pair_slices(offset)
            touching = np.zeros(fragments.shape, bool)
            touching[here] = (fragments[here] != fragments[there]) & (fragments[here] > 0) & (fragments[there] > 0)
            firsts = np.argwhere(touching)
            contacts.append(
                [np.ravel_multi_index(tuple(ends.T), fragments.shape) for ends in (firsts, firsts + offset)]
            )
    return np.concatenate(contacts, axis=1)
