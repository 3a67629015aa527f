"""Fit `GUESS_WEIGHTS` and `WEAK_GAP` in models/unsupervised/parameters.py.

python scripts/dev.py python scripts/fit_calibration.py DIR DIR [DIR ...]

It prints the constants, and how they fare on images that had no part in fitting them.
They are fitted to the candidates that rank first now: after changing the ranking, run it again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from labelled_sets import Case, cases, parse_arguments, prepare_case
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
from mfseg.models.unsupervised.calibration import Calibration, is_weak
from mfseg.models.unsupervised.gaps import Gaps, class_gaps
from mfseg.models.unsupervised.ranker import ranker_of
from mfseg.models.unsupervised.ranking import ranked, scale_spaces
from mfseg.sampling.state import run
from mfseg.settings import Resolved

_PIXELS = 1500  # of each image
_SINGLE_TEXTURES = 60


class Split(NamedTuple):
    gaps: Gaps
    dice: float


class Pixels(NamedTuple):
    features: Array  # (pixels, F)
    uncertainty: Array  # before calibration
    chance: Array  # the error of a guess
    wrong: Array

    def predicted(self, weights: Array) -> Array:
        return np.asarray(self.uncertainty + expit(self.features @ weights) * (self.chance - self.uncertainty))


def click(case: Case) -> tuple[Pixels, Split] | None:
    """Segment an image, and return what its uncertainty and its warning would rest on. None if it needs neither."""
    prepared, settings, truth = case
    problem = make_problem(prepared, settings, None, None)
    calibration = problem.model.calibration
    if not isinstance(calibration, Calibration) or not calibration.has_alternatives:
        return None
    problem.model.calibration = None
    result = run_to_result(run(problem))
    score = mfseg.score(result.labels, truth)

    lattice = problem.model.lattice
    features = calibration.features(result.scale_labels[lattice.size], lattice)
    factors = ranker_of(scale_spaces(prepared, problem.settings)[0]).lattice.factors
    wrong = find_wrong_pixels(score)
    at = np.unravel_index(np.random.default_rng(0).choice(np.flatnonzero(truth), _PIXELS), truth.shape)
    chance = np.full(_PIXELS, 1 - 1 / settings.n_classes)
    pixels = Pixels(enlarge(features, factors, truth.shape)[:, *at].T, result.uncertainty[at], chance, wrong[at])
    return pixels, Split(measure_gaps(prepared, settings), score.mean_dice)


def measure_gaps(prepared: PreparedImage, settings: Resolved) -> Gaps:
    best = next(ranked(prepared, settings))
    return class_gaps(get_scale_space(prepared, best.scales), best)


def fit_calibration(images: list[Pixels]) -> Array:
    every = Pixels(*map(np.concatenate, zip(*images, strict=True)))

    def loss(weights: Array) -> float:
        return float(log_loss(every.wrong, every.predicted(weights).clip(0, 1)) + 1e-3 * weights[1:] @ weights[1:])

    return np.asarray(minimize(loss, np.zeros(every.features.shape[1]), method="L-BFGS-B").x)


def auroc(image: Pixels, weights: Array) -> float:
    return roc_auc_score(image.wrong, image.predicted(weights)) if 0 < image.wrong.mean() < 1 else np.nan


def join_sets(sets: dict[str, list], without: str | None = None) -> list:
    return [image for name, images in sets.items() if name != without for image in images]


def report_guesses(sets: dict[str, list[Pixels]]) -> None:
    weights = fit_calibration(join_sets(sets)).round(2).tolist()
    print("GUESS_WEIGHTS =", dict(zip(parameters.GUESS_WEIGHTS, weights, strict=True)))
    scores = []
    for name, images in sets.items():
        from_others = fit_calibration(join_sets(sets, without=name))
        scores.append(np.nanmean([auroc(image, from_others) for image in images]))
    print(f"  AUROC on the sets left out: {np.nanmean(scores):.3f}")


def report_weak_gap(splits: list[Split]) -> None:
    """Fit the warning on generated single textures, and try it on the real images."""
    uniform = [measure_gaps(*prepare_case(single_texture(seed), 2)) for seed in range(_SINGLE_TEXTURES)]
    gap = round(float(np.quantile([gaps.sizes.max() for gaps in uniform], 0.75)), 1)
    warned = sorted(round(split.dice, 2) for split in splits if is_weak(split.gaps, gap))
    print(f"WEAK_GAP = {gap}")
    print(f"  Dice of the real results that it warns of, among {len(splits)}: {warned}")


def main() -> None:
    arguments = parse_arguments(__doc__, 8)
    clicks = {path.name: list(filter(None, map(click, cases(path, arguments.count)))) for path in arguments.sets}
    clicks = {name: rows for name, rows in clicks.items() if rows}
    report_guesses({name: [pixels for pixels, _ in rows] for name, rows in clicks.items()})
    report_weak_gap([split for _, split in join_sets(clicks)])


if __name__ == "__main__":
    main()
