"""Fit `GAIN_COEFFICIENTS` in models/supervised/parameters.py, which choose between regions and fine detail.

python scripts/dev.py python scripts/fit_detail.py DIR DIR [DIR ...]

Each of the last images of a set is painted twice: with casual strokes, and with strokes beside borders too. The Dice
that the pixel forest adds is regressed on what can be measured without the truth. The script prints what each set
gains under the coefficients that the other sets choose, and the coefficients that all choose.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from labelled_sets import Case, join_sets, parse_arguments, read_cases

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scribbles import add_border_strokes, simulate_scribbles
from mfseg.image.grids import choose_labels, one_hot
from mfseg.models.supervised import detail
from mfseg.models.supervised.parameters import PIXEL_WEIGHT
from mfseg.models.supervised.training import build_supervised_model

WEIGHTS = np.linspace(0, PIXEL_WEIGHT, 5)  # of the pixel forest, at which Dice is measured
LARGEST_GAIN = 0.04  # the choice is plain past this, and a larger gain must not rule the fit


@dataclass(frozen=True)
class Trial:
    """What one set of scribbles on one image gave."""

    terms: list[float]  # from `detail.list_gain_terms`
    gains: Array  # in Dice, at each of WEIGHTS


def run_trial(case: Case, scribbles: Array) -> Trial:
    """Label an image at each weight. The sampler is not run, since it changes few labels here."""
    prepared, settings, truth = case
    scribbles = scribbles * prepared.valid
    model = build_supervised_model((prepared, scribbles), replace(settings, detail="regions"))
    assert model is not None
    painted = detail.PaintedDetail(prepared, scribbles, model.guess_regions(), settings.seed)
    forest = detail.grow_pixel_forest(painted.rows, settings.seed)
    assert forest is not None
    frequencies = one_hot(painted.regions.labels, settings.n_classes)
    region_probabilities = model.to_pixels(frequencies, frequencies)
    votes = detail.vote_on_pixels(forest, prepared)

    dice = []
    for weight in WEIGHTS:
        probabilities = detail.join_with_pixel_votes(region_probabilities.copy(), votes, forest, weight)
        labels = np.where(scribbles > 0, scribbles, choose_labels(probabilities, prepared.valid))
        dice.append(mfseg.score(labels, truth).mean_dice)
    border_share = painted.regions.border_share
    terms = detail.list_gain_terms(border_share, painted.measure_region_fit(), painted.measure_pixel_skill())
    return Trial(terms, np.subtract(dice, dice[0]))


def run_trials(folder: Path, count: int) -> list[Trial]:
    """Return the trials of a set, with casual and careful strokes in turn."""
    trials = []
    for seed, case in enumerate(read_cases(folder, count, from_end=True)):
        casual = simulate_scribbles(case.truth, seed)
        careful = add_border_strokes(casual, case.truth, seed)
        trials += [run_trial(case, casual), run_trial(case, careful)]
    return trials


def fit_coefficients(trials: list[Trial]) -> Array:
    """Regress the gain at the full weight on the terms, by least squares."""
    gains = np.clip([trial.gains[-1] for trial in trials], -LARGEST_GAIN, LARGEST_GAIN)
    coefficients, *_ = np.linalg.lstsq([trial.terms for trial in trials], gains)
    return np.asarray(coefficients)


def measure_gain(trial: Trial, coefficients: Array) -> float:
    """Return the Dice that a trial gains at the weight that these coefficients choose for it."""
    weight = detail.choose_weight_for_gain(coefficients @ trial.terms)
    return float(np.interp(weight, WEIGHTS, trial.gains))


def average_by_care(gains: list[float]) -> Array:
    """Return the mean gain of the casual trials, and that of the careful ones."""
    return np.asarray(np.reshape(gains, (-1, 2)).mean(axis=0).round(3))


def main() -> None:
    arguments = parse_arguments(__doc__, 4)
    sets = {folder.name: run_trials(folder, arguments.count) for folder in arguments.sets}
    for name, trials in sets.items():
        coefficients = fit_coefficients(join_sets(sets, without=name))
        as_chosen = average_by_care([measure_gain(trial, coefficients) for trial in trials])
        always_fine = average_by_care([trial.gains[-1] for trial in trials])
        print(f"{name}: casual and careful strokes gain {as_chosen} as chosen, {always_fine} if always fine")
    print("All sets choose:", fit_coefficients(join_sets(sets)).round(4))


if __name__ == "__main__":
    main()
