"""Fit `GUESS_WEIGHTS` and `WEAK_GAP` in models/unsupervised/parameters.py.

python scripts/dev.py python scripts/fit_calibration.py DIR DIR [DIR ...]

It prints the constants, and how they fare on images that had no part in fitting them.
They are fitted to the candidates that rank first now: after changing the ranking, run it again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from labelled_sets import Case, join_sets, parse_arguments, prepare_image, read_cases
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.metrics import log_loss, roc_auc_score
from specimens import single_texture

import mfseg
from mfseg._jit import Array
from mfseg.api.segmenting import run_to_result
from mfseg.features.scale_space import get_scale_space
from mfseg.image.grids import enlarge
from mfseg.image.prepared import PreparedImage
from mfseg.measure.scores import find_wrong_pixels
from mfseg.models.problems import make_problem
from mfseg.models.unsupervised import parameters
from mfseg.models.unsupervised.calibration import Calibration
from mfseg.models.unsupervised.gaps import Gaps, are_weak, measure_gaps
from mfseg.models.unsupervised.ranker import get_ranker
from mfseg.models.unsupervised.ranking import rank_candidates
from mfseg.sampling.state import run
from mfseg.settings import Resolved

N_PIXELS = 1500  # that are sampled from each image
N_SINGLE_TEXTURES = 60
WARNED_SHARE = 0.75  # of the single textures, whose gaps WEAK_GAP lies above
PENALTY = 1e-3  # on the squared weights


class Split(NamedTuple):
    """How distinct the classes of a result are, and how good they turn out to be."""

    gaps: Gaps
    dice: float


class Pixels(NamedTuple):
    """A sample of the pixels of a result."""

    doubts: Array  # (n, F), the terms that GUESS_WEIGHTS multiply
    uncertainty: Array  # before calibration
    guess_error: Array  # the probability that a guess is wrong
    is_wrong: Array

    def predict_errors(self, weights: Array) -> Array:
        """Return the probability that each label is wrong, after calibration with these weights."""
        guess = expit(self.doubts @ weights)
        return np.asarray(self.uncertainty + guess * (self.guess_error - self.uncertainty))


def segment_uncalibrated(case: Case) -> tuple[Pixels, Split] | None:
    """Segment an image, and return what its uncertainty and its warning would rest on; or None if it needs neither."""
    prepared, settings, truth = case
    problem = make_problem(prepared, settings, None, None)
    calibration = problem.model.calibration
    if not isinstance(calibration, Calibration) or not calibration.has_alternatives:
        return None
    problem.model.calibration = None
    result = run_to_result(run(problem))
    score = mfseg.score(result.labels, truth)

    lattice = problem.model.lattice
    site_doubts = calibration.measure_doubts(result.scale_labels[lattice.size], lattice)
    ranker = get_ranker(get_scale_space(prepared, problem.settings.scales))
    doubts = enlarge(site_doubts, ranker.lattice.factors, truth.shape)
    sampled = np.random.default_rng(0).choice(np.flatnonzero(truth), N_PIXELS)
    pixels = Pixels(
        doubts=doubts.reshape(len(doubts), -1)[:, sampled].T,
        uncertainty=result.uncertainty.ravel()[sampled],
        guess_error=np.full(N_PIXELS, 1 - 1 / settings.n_classes),
        is_wrong=find_wrong_pixels(score).ravel()[sampled],
    )
    return pixels, Split(measure_best_gaps(prepared, settings), score.mean_dice)


def measure_best_gaps(prepared: PreparedImage, settings: Resolved) -> Gaps:
    """Return the gaps of the candidate that ranks first."""
    best = next(rank_candidates(prepared, settings))
    return measure_gaps(get_scale_space(prepared, best.scales), best)


def fit_guess_weights(images: list[Pixels]) -> Array:
    """Return the weights under which the errors of all these pixels are most likely."""
    pixels = Pixels(*(np.concatenate(column) for column in zip(*images, strict=True)))

    def compute_loss(weights: Array) -> float:
        predicted = pixels.predict_errors(weights).clip(0, 1)
        return float(log_loss(pixels.is_wrong, predicted) + PENALTY * weights[1:] @ weights[1:])

    start = np.zeros(pixels.doubts.shape[1])
    return np.asarray(minimize(compute_loss, start, method="L-BFGS-B").x)


def measure_auroc(image: Pixels, weights: Array) -> float:
    """Return how well the uncertainty tells wrong pixels from right ones, or NaN if an image has only one kind."""
    if image.is_wrong.all() or not image.is_wrong.any():
        return np.nan
    return float(roc_auc_score(image.is_wrong, image.predict_errors(weights)))


def print_guess_weights(sets: dict[str, list[Pixels]]) -> None:
    """Print the weights that all the sets give, and how each set fares under those from the others."""
    weights = fit_guess_weights(join_sets(sets)).round(2).tolist()
    print("GUESS_WEIGHTS =", dict(zip(parameters.GUESS_WEIGHTS, weights, strict=True)))
    scores = []
    for name, images in sets.items():
        weights_from_others = fit_guess_weights(join_sets(sets, without=name))
        scores.append(np.nanmean([measure_auroc(image, weights_from_others) for image in images]))
    print(f"  AUROC on the sets left out: {np.nanmean(scores):.3f}")


def print_weak_gap(splits: list[Split]) -> None:
    """Fit the warning on generated single textures, and try it on the real images."""
    largest_sizes = []
    for seed in range(N_SINGLE_TEXTURES):
        prepared, settings = prepare_image(single_texture(seed), 2)
        largest_sizes.append(measure_best_gaps(prepared, settings).sizes.max())
    weak_gap = round(float(np.quantile(largest_sizes, WARNED_SHARE)), 1)
    warned_dice = sorted(round(split.dice, 2) for split in splits if are_weak(split.gaps, weak_gap))
    print(f"WEAK_GAP = {weak_gap}")
    print(f"  Dice of the real results that it warns of, among {len(splits)}: {warned_dice}")


def main() -> None:
    arguments = parse_arguments(__doc__, 8)
    pixels_by_set: dict[str, list[Pixels]] = {}
    splits = []
    for folder in arguments.sets:
        for case in read_cases(folder, arguments.count):
            measured = segment_uncalibrated(case)
            if measured is not None:
                pixels, split = measured
                pixels_by_set.setdefault(folder.name, []).append(pixels)
                splits.append(split)
    print_guess_weights(pixels_by_set)
    print_weak_gap(splits)


if __name__ == "__main__":
    main()
