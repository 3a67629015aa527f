"""Refit `GAIN_COEFFICIENTS` in models/supervised/parameters.py, which choose between regions and fine detail.

python scripts/dev.py python scripts/fit_detail.py DIR DIR [DIR ...]

Each of the last images of a set is painted twice: with casual strokes, and with strokes beside borders too. The Dice
that the pixel forest adds is regressed on what can be measured without the truth. The script prints what each set
gains under the coefficients that the other sets choose, and the coefficients that all choose.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from labelled_sets import Case, cases, parse_arguments

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scribbles import add_border_strokes, simulate_scribbles
from mfseg.image.grids import choose_labels, one_hot
from mfseg.models.supervised import detail
from mfseg.models.supervised.parameters import PIXEL_WEIGHT
from mfseg.models.supervised.training import supervised_model

WEIGHTS = np.linspace(0, PIXEL_WEIGHT, 5)
LARGEST_GAIN = 0.04  # the choice is plain past this, and a larger gain must not rule the fit


@dataclass(frozen=True)
class Trial:
    terms: list[float]
    gains: Array  # in Dice, at each of WEIGHTS


def run_trial(case: Case, scribbles: Array) -> Trial:
    """Label an image at each weight. It is not sampled, which changes few labels here."""
    prepared, settings, truth = case
    scribbles = scribbles * prepared.valid
    model = supervised_model((prepared, scribbles), replace(settings, detail="regions"))
    assert model is not None
    painted = detail.PaintedDetail(prepared, scribbles, model.guess_regions(), settings.seed)
    forest = detail.grow_pixel_forest(painted.rows, settings.seed)
    assert forest is not None
    start = one_hot(painted.regions.labels, settings.n_classes)
    regions = model.to_pixels(start, start)
    votes = detail.vote_on_pixels(forest, prepared)
    dice = []
    for weight in WEIGHTS:
        labels = choose_labels(detail.join_with_pixels(regions.copy(), votes, forest, weight), prepared.valid)
        dice.append(mfseg.score(np.where(scribbles > 0, scribbles, labels), truth).mean_dice)
    terms = detail.gain_terms(painted.regions.border_share, painted.measure_region_fit(), painted.measure_pixel_skill())
    return Trial(terms, np.subtract(dice, dice[0]))


def run_trials(folder: Path, count: int) -> list[Trial]:
    """Return the trials of a set: casual and careful in turn."""
    trials = []
    for seed, case in enumerate(cases(folder, count, from_end=True)):
        casual = simulate_scribbles(case[2], seed)
        trials += [run_trial(case, casual), run_trial(case, add_border_strokes(casual, case[2], seed))]
    return trials


def fit_coefficients(trials: list[Trial]) -> Array:
    gains = np.clip([trial.gains[-1] for trial in trials], -LARGEST_GAIN, LARGEST_GAIN)
    return np.asarray(np.linalg.lstsq([trial.terms for trial in trials], gains)[0])


def realised_gain(trial: Trial, coefficients: Array) -> float:
    return float(np.interp(detail.weight_for_gain(coefficients @ trial.terms), WEIGHTS, trial.gains))


def main() -> None:
    arguments = parse_arguments(__doc__, 4)
    sets = {folder.name: run_trials(folder, arguments.count) for folder in arguments.sets}
    for name, own in sets.items():
        others = fit_coefficients([trial for other in sets if other != name for trial in sets[other]])
        chosen = np.reshape([realised_gain(trial, others) for trial in own], (-1, 2)).mean(axis=0)
        always = np.reshape([trial.gains[-1] for trial in own], (-1, 2)).mean(axis=0)
        print(f"{name}: casual and careful strokes gain {chosen.round(3)} as chosen, {always.round(3)} if always fine")
    print("All sets choose:", fit_coefficients([trial for own in sets.values() for trial in own]).round(4))


if __name__ == "__main__":
    main()
