"""Refit the constants that models/supervised/parameters.py calls fitted.

python scripts/dev.py python scripts/fit_scribbles.py DIR DIR [DIR ...]

One round of coordinate search: each constant in turn is divided and multiplied by a step, and a change is taken if it
gains enough mean Dice. Dice is measured after three strokes a class, and after one and four corrections. The script
prints the changes that all sets choose, and what each set gains from the changes that the others choose.
Run it again after taking a change.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest.mock import patch

import numpy as np
from labelled_sets import Case, cases, parse_arguments

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scribbles import add_correction, simulate_scribbles
from mfseg.image.grids import choose_labels, one_hot
from mfseg.models.supervised import parameters
from mfseg.models.supervised.training import supervised_model

FITTED = """NARROW_DECAY WIDE_DECAY DIRECTION_DISCOUNT NARROW_SHARPNESS WIDE_SHARPNESS NARROW_VARIANCE WIDE_VARIANCE
PERSISTENCE_POWER NOISE BALANCE PAINT_DISCOUNT EVIDENCE_GAIN HALF_EXTENT POSITION_DROP NEAR_GAIN"""
STEP, ENOUGH_GAIN = 1.5, 0.002

Changes = dict[str, float]


def labels_from(case: Case, scribbles: Array) -> Array:
    """Without sampling, which changes few labels here and would take most of the time."""
    prepared, settings, _ = case
    model = supervised_model((prepared, scribbles), settings)
    assert model is not None
    start = one_hot(model.start(np.random.default_rng(0)), settings.n_classes)
    return choose_labels(model.to_pixels(start, start), prepared.valid)


def trials(case: Case, seed: int) -> Iterator[Array]:
    truth = case[2]
    yield simulate_scribbles(truth, seed)
    scribbles = simulate_scribbles(truth, seed, 1)
    for turn in range(4):
        scribbles = add_correction(scribbles, labels_from(case, scribbles), truth, 100 * seed + turn)
    yield scribbles


def mean_dice(folder: Path, count: int, variants: Sequence[Changes]) -> Array:
    """For each variant of the constants."""

    def dice(case: Case, scribbles: Array, changes: Changes) -> float:
        with patch.dict(vars(parameters), changes):
            return mfseg.score(labels_from(case, scribbles)[::2, ::2], case[2][::2, ::2]).mean_dice

    rows = [
        [dice(case, scribbles, changes) for changes in variants]
        for seed, case in enumerate(cases(folder, count))
        for scribbles in trials(case, seed)
    ]
    return np.asarray(np.mean(rows, axis=0))


def chosen(steps: Sequence[Changes], gains: Array) -> Changes:
    """`gains` is (sets, steps). Of a constant's two steps, the better wins."""
    means = gains.mean(axis=0)
    return {name: value for at in means.argsort() if means[at] > ENOUGH_GAIN for name, value in steps[at].items()}


def main() -> None:
    arguments = parse_arguments(__doc__, 3)
    steps = [
        {name: round(getattr(parameters, name) * factor, 4)} for name in FITTED.split() for factor in (1 / STEP, STEP)
    ]
    table = np.array([mean_dice(folder, arguments.count, [{}, *steps]) for folder in arguments.sets])
    gains, held_out = table[:, 1:] - table[:, :1], []
    for index, folder in enumerate(arguments.sets):
        changes = chosen(steps, np.delete(gains, index, axis=0))
        held_out.append(mean_dice(folder, arguments.count, [changes])[0] if changes else table[index, 0])
        print(f"{folder.name}: {table[index, 0]:.3f} now, {held_out[-1]:.3f} with {changes}", flush=True)
    print(f"Mean Dice is {table[:, 0].mean():.4f} now, and {np.mean(held_out):.4f} on sets left out of a refit.")
    print("All sets choose:", chosen(steps, gains) or "no change")


if __name__ == "__main__":
    main()
