"""Fit `RANKING_WEIGHTS` and `GUESS_WEIGHTS` in models/unsupervised/parameters.py.

python scripts/dev.py python scripts/fit_one_click.py DIR DIR [DIR ...]

It prints the weights from all sets, and what each set scores with weights from the others.
Calibration is fitted to the candidates that rank first now: after changing the ranking, run it again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from labelled_sets import Case, cases, parse_arguments
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import Ridge
from sklearn.metrics import log_loss, roc_auc_score

import mfseg
from mfseg._jit import Array
from mfseg.api.segmenting import final
from mfseg.image.grids import enlarge, repeat
from mfseg.measure.scores import disagreement
from mfseg.models.problems import make_problem
from mfseg.models.unsupervised import parameters
from mfseg.models.unsupervised.calibration import Calibration
from mfseg.models.unsupervised.ranker import ranker_of
from mfseg.models.unsupervised.ranking import candidates_of, scale_spaces
from mfseg.sampling.state import run

_PIXELS = 1500  # of each image


class Candidates(NamedTuple):
    features: Array  # (candidates, F)
    dice: Array


class Pixels(NamedTuple):
    features: Array  # (pixels, F)
    uncertainty: Array  # before calibration
    chance: Array  # the error of a guess
    wrong: Array

    def predicted(self, weights: Array) -> Array:
        return np.asarray(self.uncertainty + expit(self.features @ weights) * (self.chance - self.uncertainty))


def candidates(case: Case) -> Candidates:
    prepared, settings, truth = case
    ranker, features, dice = ranker_of(scale_spaces(prepared, settings)[0]), [], []
    for one in candidates_of(prepared, settings):
        features.append(ranker.features(one))
        problem = make_problem(
            prepared, replace(settings, division=one.name, scales=one.scales, open_scales=False), None, None
        )
        start = problem.model.start(np.random.default_rng(0))
        dice.append(mfseg.score(repeat(start, problem.model.lattice.factors, truth.shape), truth).mean_dice)
    return Candidates(np.array(features), np.array(dice))


def pixels(case: Case) -> Pixels | None:
    prepared, settings, truth = case
    problem = make_problem(prepared, settings, None, None)
    calibration, problem.model.calibration = problem.model.calibration, None
    if not isinstance(calibration, Calibration) or not calibration.has_alternatives:
        return None
    result, lattice = final(run(problem)), problem.model.lattice
    features = calibration.features(result.scale_labels[lattice.size], lattice)
    factors = ranker_of(scale_spaces(prepared, problem.settings)[0]).lattice.factors
    wrong = disagreement(result.labels, truth, mfseg.score(result.labels, truth))
    at = np.unravel_index(np.random.default_rng(0).choice(np.flatnonzero(truth), _PIXELS), truth.shape)
    chance = np.full(_PIXELS, 1 - 1 / settings.n_classes)
    return Pixels(enlarge(features, factors, truth.shape)[:, *at].T, result.uncertainty[at], chance, wrong[at])


def fit_ranking(images: list[Candidates]) -> Array:
    """Only the order within an image matters, so each is centred."""
    features, dice = (
        np.concatenate([part - part.mean(axis=0) for part in parts]) for parts in zip(*images, strict=True)
    )
    return np.asarray(Ridge(0.1, fit_intercept=False).fit(features, dice).coef_)


def fit_calibration(images: list[Pixels]) -> Array:
    every = Pixels(*map(np.concatenate, zip(*images, strict=True)))

    def loss(weights: Array) -> float:
        return float(log_loss(every.wrong, every.predicted(weights).clip(0, 1)) + 1e-3 * weights[1:] @ weights[1:])

    return np.asarray(minimize(loss, np.zeros(every.features.shape[1]), method="L-BFGS-B").x)


def first_dice(image: Candidates, weights: Array) -> float:
    return float(image.dice[(image.features @ weights).argmax()])


def auroc(image: Pixels, weights: Array) -> float:
    return roc_auc_score(image.wrong, image.predicted(weights)) if 0 < image.wrong.mean() < 1 else np.nan


def report(name: str, sets: dict[str, list], fit: Callable, score: Callable) -> None:
    def without(left_out: str | None) -> Array:
        return fit([image for other, images in sets.items() if other != left_out for image in images])

    print(name, "=", dict(zip(getattr(parameters, name), without(None).round(3).tolist(), strict=True)))
    scores = {}
    for left_out, images in sets.items():
        weights = without(left_out)
        scores[left_out] = np.nanmean([score(image, weights) for image in images])
    print(
        f"  {score.__name__}, left out: mean {np.mean(list(scores.values())):.3f};",
        *(f"{k} {v:.2f}" for k, v in scores.items()),
    )


def main() -> None:
    arguments = parse_arguments(__doc__, 8)
    data = {
        str(path.name): [(candidates(case), pixels(case)) for case in cases(path, arguments.count)]
        for path in arguments.sets
    }
    report("RANKING_WEIGHTS", {name: [one for one, _ in rows] for name, rows in data.items()}, fit_ranking, first_dice)
    report(
        "GUESS_WEIGHTS", {name: [one for _, one in rows if one] for name, rows in data.items()}, fit_calibration, auroc
    )


if __name__ == "__main__":
    main()
