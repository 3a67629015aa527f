"""Fit `RANKING_WEIGHTS` and `THRESHOLD_BONUS` in models/unsupervised/parameters.py, on generated images alone.

python scripts/dev.py python scripts/fit_ranking.py

The bonus is fitted with the weights that the source holds: after changing those, run it again.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from labelled_sets import Case, prepare_case
from particles import make_scene
from scipy import ndimage
from sklearn.linear_model import Ridge
from specimens import specimen

import mfseg
from mfseg._jit import Array
from mfseg.api.segmenting import run_to_result
from mfseg.features.scale_space import get_scale_space
from mfseg.models.problems import make_problem
from mfseg.models.unsupervised import parameters
from mfseg.models.unsupervised.candidates import Candidate, propose
from mfseg.models.unsupervised.ranker import ranker_of
from mfseg.models.unsupervised.ranking import candidates_of, choose_regions
from mfseg.sampling.state import run


def make_case(image: Array, truth: Array) -> Case:
    return *prepare_case(image, int(truth.max())), truth


def score_candidate(case: Case, candidate: Candidate) -> float:
    """Return the Dice of a candidate once it has been sampled."""
    prepared, settings, truth = case
    named = replace(settings, division=candidate.name, scales=candidate.scales, open_scales=False, n_iter=16, burn_in=8)
    problem = make_problem(prepared, named, None, None)
    problem.model.calibration = None
    return mfseg.score(run_to_result(run(problem)).labels, truth).mean_dice


def fit_weights(count: int) -> Array:
    """Regress Dice on the features. Only the order within an image matters, so each image's are centred."""
    all_features = []
    all_scores = []
    for seed in range(count):
        case = make_case(*specimen(seed))
        prepared, settings, _ = case
        candidates = candidates_of(prepared, settings)
        ranker = ranker_of(get_scale_space(prepared, settings.scales))
        features = np.array([ranker.features(candidate) for candidate in candidates])
        scores = np.array([score_candidate(case, candidate) for candidate in candidates])
        all_features.append(features - features.mean(axis=0))
        all_scores.append(scores - scores.mean())
    return np.asarray(Ridge(0.1, fit_intercept=False).fit(np.vstack(all_features), np.concatenate(all_scores)).coef_)


def make_two_level_cases(count: int) -> Iterator[Case]:
    """Yield particles and dots, which call for a threshold, and regions of two-level patterns, which do not."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        image, _, objects = make_scene(("particles", "cracks")[seed % 2], seed)
        yield make_case(image, (objects > 0) + 1)

        dots = ndimage.distance_transform_edt(rng.random((256, 256)) > rng.uniform(5e-4, 3e-3)) < rng.uniform(2, 6)
        yield make_case(rng.normal(ndimage.gaussian_filter(dots * 1.0, 0.8), rng.uniform(0.02, 0.2)), dots + 1)

        regions = ndimage.gaussian_filter(rng.standard_normal((256, 256)), 30)
        truth = (regions > np.median(regions)) + 1
        fields = [ndimage.gaussian_filter(rng.standard_normal(truth.shape), rng.uniform(1, 5, 2)) for _ in range(2)]
        pattern = ndimage.gaussian_filter((np.choose(truth - 1, fields) > 0) * 1.0, 0.7)
        yield make_case(rng.normal(pattern, 0.05), truth)


def print_bonus_scores(count: int) -> None:
    bonuses = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.3])
    rows = []
    for case in make_two_level_cases(count):
        prepared, settings, _ = case
        space = get_scale_space(prepared, settings.scales)
        threshold = propose(space, "threshold", settings)
        if threshold.separation is None or not threshold.has_distinct_levels:
            continue
        regions = choose_regions(candidates_of(prepared, settings), space)
        lead = ranker_of(space).score(regions) - ranker_of(space).score(threshold)
        threshold_wins = bonuses * threshold.separation.plainness > lead
        rows.append(np.where(threshold_wins, score_candidate(case, threshold), score_candidate(case, regions)))
    for bonus, dice in zip(bonuses, np.mean(rows, axis=0), strict=True):
        print(f"THRESHOLD_BONUS = {bonus}: Dice {dice:.3f}")


def main() -> None:
    print("RANKING_WEIGHTS =", dict(zip(parameters.RANKING_WEIGHTS, fit_weights(160).round(3).tolist(), strict=True)))
    print_bonus_scores(30)


if __name__ == "__main__":
    main()
