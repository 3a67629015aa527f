"""How distinct the classes of a candidate are. Any texture can be cut in two, but its parts then lie close together."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.edges import measure_border_lengths
from mfseg.image.grids import one_hot, pool_any, pool_valid, sum_planes
from mfseg.image.smoothing import blur
from mfseg.models.unsupervised import parameters as p
from mfseg.models.unsupervised.candidates import Candidate
from mfseg.models.unsupervised.gaussians import fit_gaussians
from mfseg.models.unsupervised.student_model import corrected_features


class Gaps(NamedTuple):
    """For each two classes."""

    sizes: Array  # their distance, in standard deviations of a block of 2×2 sites
    strengths: Array  # the same, weighed by how thick their regions are; above 1 is beyond chance


def class_gaps(space: ScaleSpace, candidate: Candidate) -> Gaps:
    name = "multifractality" if candidate.name == "multifractality" else "orientation+brightness"
    lattice, count = space.lattice.at(2 * space.lattice.size), candidate.n_classes
    factors = lattice.per_site(space.lattice)
    features = space.once(
        (name, "blocks"), lambda: pool_valid(corrected_features(space, name)[0], space.valid, factors)
    )
    labels = candidate.on(lattice, pool_any(space.valid, factors))
    members = one_hot(labels, count)
    near, areas = blur(members, lattice.sigmas(p.RIM)), sum_planes(members)
    thickness = areas / (measure_border_lengths(labels, count).sum(axis=1) + 1) * labels.ndim / 2
    pairs = np.array(list(combinations(range(count), 2)))
    sizes = np.array([_gap(features, members[pair], near[pair]) if areas[pair].min() >= 4 else 0 for pair in pairs])
    thickest, chance = p.CHANCE[name]
    return Gaps(sizes, sizes * np.sqrt(np.minimum(thickness[pairs].min(axis=1), thickest)) / chance)


def _gap(features: Array, members: Array, near: Array) -> float:
    """A slow drift also has far-apart halves, so the step at their border counts as much as their means do."""
    fitted = fit_gaussians(features, (members.T * (1000 / sum_planes(members))).T, 1)
    apart = fitted.means[0] - fitted.means[1]
    direction = np.linalg.solve(fitted.covariances[0], apart)
    whole, rims = np.sqrt(apart @ direction) + 1e-9, members * near[::-1]
    if sum_planes(rims).min() <= 2:
        return float(whole)
    along = np.einsum("f,f...->...", (direction / whole).astype(np.float32), features)
    step = np.subtract(*(sum_planes(rims * along) / sum_planes(rims)))
    return float(np.sqrt(whole * np.clip(step, 0, whole)))
