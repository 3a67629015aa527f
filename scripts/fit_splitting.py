"""Fit the constants of measure/splitting.py on generated scenes, and print them.

python scripts/fit_splitting.py
"""

from __future__ import annotations

from itertools import product

import numpy as np
from particles import make_scene
from scipy import sparse
from skimage import measure
from sklearn.linear_model import LogisticRegression

from mfseg._jit import Array
from mfseg.measure import splitting

Scene = tuple[Array, Array, Array]  # an image, the mask of its objects, and the true number of each object


def count_overlaps(first: Array, second: Array) -> sparse.csr_array:
    """Return how many pixels each object of one numbered image shares with each of another."""
    both = (first > 0) & (second > 0)
    shape = (first.max() + 1, second.max() + 1)
    return sparse.coo_array((np.ones(both.sum()), (first[both], second[both])), shape).tocsr()


def score_f1(numbered: Array, truth: Array) -> float:
    """Return the F1 score of objects, where two match if they share over half of their union."""
    sizes = np.bincount(numbered.ravel())
    true_sizes = np.bincount(truth.ravel())
    shared = count_overlaps(numbered, truth).tocoo()
    hits = np.sum(shared.data > (sizes[shared.row] + true_sizes[shared.col] - shared.data) / 2)
    return float(2 * hits / (np.count_nonzero(sizes[1:]) + np.count_nonzero(true_sizes[1:])))


def cut_scene(scene: Scene, with_image: bool) -> splitting.Parts:
    """Return the mask of a scene cut into parts, with or without the help of its image."""
    image, mask, _ = scene
    return splitting.Parts(measure.label(mask), np.ones(2), image[..., None] if with_image else None)


def print_neck_scores(particles: list[Scene]) -> None:
    """Print the F1 score under each pair of constants. It is flat near its top, so any within 0.02 of that will do."""
    for narrowing, seam_weight in product((0.02, 0.05, 0.1, 0.2), (0, 0.2, 0.4)):
        scores = []
        for scene in particles:
            parts = cut_scene(scene, True)
            parts.join_without_necks(narrowing, seam_weight)
            scores.append(score_f1(parts.number_pixels(), scene[2]))
        print(f"LEAST_NARROWING = {narrowing}, SEAM_WEIGHT = {seam_weight}: F1 {np.mean(scores):.3f}")


def fit_network_weights(particles: list[Scene], cracks: list[Scene]) -> Array:
    """Fit the logistic model that tells cracks from particles, with both equally likely."""
    terms = []
    answers = []
    for scenes, is_network in ((particles, False), (cracks, True)):
        for scene, with_image in product(scenes, (True, False)):
            cuts = cut_scene(scene, with_image).join_without_necks(splitting.LEAST_NARROWING)
            if cuts is not None:
                terms.append(cuts.describe_class())
                answers.append(is_network)
    model = LogisticRegression(C=100, fit_intercept=False, class_weight="balanced", max_iter=1000)
    return np.asarray(model.fit(terms, answers).coef_[0])


def fit_cut_weights(scenes: list[Scene], with_image: bool) -> Array:
    """Fit the logistic model that tells real cuts from false ones. Every scene weighs the same."""
    terms = []
    answers = []
    weights = []
    for scene in scenes:
        parts = cut_scene(scene, with_image)
        cuts = parts.join_without_necks(splitting.LEAST_NARROWING)
        if cuts is not None and (cuts.seam is not None) == with_image:
            true_objects = count_overlaps(parts.draw_parts(), scene[2]).argmax(axis=1).ravel()
            is_real = true_objects[cuts.smaller] != true_objects[cuts.larger]
            # Nobody could call a lobe that hangs by a thread one object rather than two.
            is_clear = is_real | (cuts.narrowing < 0.5)
            terms.append(cuts.describe()[is_clear])
            answers.append(is_real[is_clear])
            weights.append(np.full(is_clear.sum(), 1 / len(is_clear)))
    model = LogisticRegression(C=10, fit_intercept=False)
    model.fit(np.concatenate(terms), np.concatenate(answers), np.concatenate(weights))
    return np.asarray(model.coef_[0])


def main() -> None:
    particles = [make_scene("particles", seed) for seed in range(240)]
    others = [make_scene(kind, seed) for kind in ("lobes", "fused") for seed in range(80)]
    cracks = [make_scene("cracks", seed) for seed in range(160)]
    print_neck_scores(particles[:40])
    print(f"NETWORK_WEIGHTS = {tuple(fit_network_weights(particles, cracks).round(2).tolist())}")
    for name, with_image in (("WITH", True), ("WITHOUT", False)):
        weights = fit_cut_weights(particles + others, with_image)
        print(f"WEIGHTS_{name}_IMAGE = {tuple(weights.round(2).tolist())}")


if __name__ == "__main__":
    main()
