"""Refit the constants of the Gaussian process and of its evidence, in models/supervised/parameters.py.

python scripts/dev.py python scripts/fit_scribbles.py DIR DIR [DIR ...]

This is one round of a coordinate search: each constant in turn is divided and multiplied by a step, and a change is
taken if it gains enough mean Dice. Dice is measured twice on each image: after three strokes for each class, and
after one stroke for each class and four corrections. The script prints the changes that all sets choose, and what
each set gains from the changes that the others choose. Run it again after taking a change.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest.mock import patch

import numpy as np
from labelled_sets import Case, parse_arguments, read_cases

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scribbles import add_correction, simulate_scribbles
from mfseg.image.grids import choose_labels, one_hot
from mfseg.models.supervised import parameters
from mfseg.models.supervised.training import build_supervised_model

FITTED = (
    "NARROW_DECAY",
    "WIDE_DECAY",
    "DIRECTION_DISCOUNT",
    "NARROW_SHARPNESS",
    "WIDE_SHARPNESS",
    "NARROW_VARIANCE",
    "WIDE_VARIANCE",
    "PERSISTENCE_POWER",
    "NOISE",
    "BALANCE",
    "PAINT_DISCOUNT",
    "EVIDENCE_GAIN",
    "HALF_EXTENT",
    "POSITION_DROP",
    "NEAR_GAIN",
)
STEP = 1.5
ENOUGH_GAIN = 0.002  # in mean Dice
N_CORRECTIONS = 4

Changes = dict[str, float]


def label_image(case: Case, scribbles: Array) -> Array:
    """Return the labels that scribbles give. The sampler is not run, since it is slow and changes few labels here."""
    model = build_supervised_model((case.prepared, scribbles), case.settings)
    assert model is not None
    frequencies = one_hot(model.start(np.random.default_rng(0)), case.settings.n_classes)
    return choose_labels(model.to_pixels(frequencies, frequencies), case.prepared.valid)


def paint_image(case: Case, seed: int) -> Iterator[Array]:
    """Yield three strokes for each class, and then one stroke for each class with some corrections."""
    yield simulate_scribbles(case.truth, seed)
    scribbles = simulate_scribbles(case.truth, seed, 1)
    for turn in range(N_CORRECTIONS):
        scribbles = add_correction(scribbles, label_image(case, scribbles), case.truth, 100 * seed + turn)
    yield scribbles


def measure_dice(case: Case, scribbles: Array, changes: Changes) -> float:
    """Return the Dice with some constants changed. It is measured on every fourth pixel, to save time."""
    with patch.dict(vars(parameters), changes):
        labels = label_image(case, scribbles)
    return mfseg.score(labels[::2, ::2], case.truth[::2, ::2]).mean_dice


def measure_mean_dice(folder: Path, count: int, variants: Sequence[Changes]) -> Array:
    """Return the mean Dice of a set under each variant of the constants."""
    rows = []
    for seed, case in enumerate(read_cases(folder, count)):
        for scribbles in paint_image(case, seed):
            rows.append([measure_dice(case, scribbles, changes) for changes in variants])
    return np.asarray(np.mean(rows, axis=0))


def list_steps() -> list[Changes]:
    """Return a step down and a step up for each constant."""
    steps = []
    for name in FITTED:
        for factor in (1 / STEP, STEP):
            steps.append({name: round(getattr(parameters, name) * factor, 4)})
    return steps


def choose_changes(steps: Sequence[Changes], gains: Array) -> Changes:
    """Return the steps that gain enough, given their (sets, steps) gains. Of a constant's two, the better wins."""
    mean_gains = gains.mean(axis=0)
    changes: Changes = {}
    for index in mean_gains.argsort():
        if mean_gains[index] > ENOUGH_GAIN:
            changes |= steps[index]
    return changes


def main() -> None:
    arguments = parse_arguments(__doc__, 3)
    steps = list_steps()
    dice = np.array([measure_mean_dice(folder, arguments.count, [{}, *steps]) for folder in arguments.sets])
    dice_now = dice[:, 0]
    gains = dice[:, 1:] - dice_now[:, None]

    dice_left_out = dice_now.copy()
    for index, folder in enumerate(arguments.sets):
        changes = choose_changes(steps, np.delete(gains, index, axis=0))
        if changes:
            (dice_left_out[index],) = measure_mean_dice(folder, arguments.count, [changes])
        print(f"{folder.name}: {dice_now[index]:.3f} now, {dice_left_out[index]:.3f} with {changes}", flush=True)
    print(f"Mean Dice is {dice_now.mean():.4f} now, and {dice_left_out.mean():.4f} on sets left out of a refit.")
    print("All sets choose:", choose_changes(steps, gains) or "no change")


if __name__ == "__main__":
    main()
