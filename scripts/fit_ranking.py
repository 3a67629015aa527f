"""Fit `RANKING_WEIGHTS` and `THRESHOLD_BONUS` in models/unsupervised/parameters.py, on generated images alone.

python scripts/dev.py python scripts/fit_ranking.py

The bonus is fitted with the weights that the source holds: after changing those, run it again.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from labelled_sets import Case, make_case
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
from mfseg.models.unsupervised.candidates import Candidate, get_candidate
from mfseg.models.unsupervised.ranker import get_ranker
from mfseg.models.unsupervised.ranking import choose_best_regions, list_region_candidates
from mfseg.sampling.state import run

N_SPECIMENS = 160  # from which the weights are fitted
N_TWO_LEVEL_SEEDS = 30  # each gives three images, on which the bonus is tried
BONUSES = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.3])
SHAPE = 256, 256


def measure_dice(case: Case, candidate: Candidate) -> float:
    """Return the Dice of a candidate once it has been sampled briefly."""
    settings = replace(
        case.settings, division=candidate.name, scales=candidate.scales, open_scales=False, n_iter=16, burn_in=8
    )
    problem = make_problem(case.prepared, settings, None, None)
    problem.model.calibration = None  # it changes no label, and would make all the other candidates
    labels = run_to_result(run(problem)).labels
    return mfseg.score(labels, case.truth).mean_dice


def fit_weights(count: int) -> Array:
    """Regress Dice on the candidates' merits. Only the order within an image matters, so each image's are centred."""
    all_merits = []
    all_dice = []
    for seed in range(count):
        case = make_case(*specimen(seed))
        candidates = list_region_candidates(case.prepared, case.settings)
        ranker = get_ranker(get_scale_space(case.prepared, case.settings.scales))
        merits = np.array([ranker.measure_merits(candidate) for candidate in candidates])
        dice = np.array([measure_dice(case, candidate) for candidate in candidates])
        all_merits.append(merits - merits.mean(axis=0))
        all_dice.append(dice - dice.mean())
    regression = Ridge(0.1, fit_intercept=False).fit(np.vstack(all_merits), np.concatenate(all_dice))
    return np.asarray(regression.coef_)


def make_dots(rng: np.random.Generator) -> Case:
    """Return small bright discs in noise, which call for a threshold."""
    is_free = rng.random(SHAPE) > rng.uniform(5e-4, 3e-3)
    dots = ndimage.distance_transform_edt(is_free) < rng.uniform(2, 6)
    blurred = ndimage.gaussian_filter(dots.astype(float), 0.8)
    return make_case(rng.normal(blurred, rng.uniform(0.02, 0.2)), dots + 1)


def make_patterns(rng: np.random.Generator) -> Case:
    """Return two regions of black and white patterns that differ in grain, which a threshold cannot find."""
    layout = ndimage.gaussian_filter(rng.standard_normal(SHAPE), 30)
    truth = (layout > np.median(layout)) + 1
    fields = [ndimage.gaussian_filter(rng.standard_normal(SHAPE), rng.uniform(1, 5, 2)) for _ in range(2)]
    is_white = np.choose(truth - 1, fields) > 0
    blurred = ndimage.gaussian_filter(is_white.astype(float), 0.7)
    return make_case(rng.normal(blurred, 0.05), truth)


def make_two_level_cases(count: int) -> Iterator[Case]:
    """Yield three images of two grey levels for each seed: particles or cracks, dots, and patterns."""
    for seed in range(count):
        image, _, objects = make_scene(("particles", "cracks")[seed % 2], seed)
        yield make_case(image, (objects > 0) + 1)
        rng = np.random.default_rng(seed)
        yield make_dots(rng)
        yield make_patterns(rng)


def print_bonus_scores(count: int) -> None:
    """Print the mean Dice under each bonus, over the images in which a threshold competes."""
    rows = []
    for case in make_two_level_cases(count):
        space = get_scale_space(case.prepared, case.settings.scales)
        threshold = get_candidate(space, "threshold", case.settings)
        if threshold.separation is None or not threshold.has_distinct_levels:
            continue
        regions = choose_best_regions(list_region_candidates(case.prepared, case.settings), space)
        ranker = get_ranker(space)
        threshold_wins = BONUSES * threshold.separation.plainness > ranker.score(regions) - ranker.score(threshold)
        rows.append(np.where(threshold_wins, measure_dice(case, threshold), measure_dice(case, regions)))
    for bonus, dice in zip(BONUSES, np.mean(rows, axis=0), strict=True):
        print(f"THRESHOLD_BONUS = {bonus}: Dice {dice:.3f}")


def main() -> None:
    weights = fit_weights(N_SPECIMENS).round(3).tolist()
    print("RANKING_WEIGHTS =", dict(zip(parameters.RANKING_WEIGHTS, weights, strict=True)))
    print_bonus_scores(N_TWO_LEVEL_SEEDS)


if __name__ == "__main__":
    main()
