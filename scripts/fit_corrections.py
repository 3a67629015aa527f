"""Compare the constants of correcting strokes, in models/supervised/parameters.py, with their halves and doubles.

python scripts/dev.py python scripts/fit_corrections.py DIR DIR [DIR ...]

Classes are taught on the first image of each set, and applied to the others. Each of those is then corrected twice:
with one stroke for each class at random places, and with one stroke on its largest error. Good constants gain much
Dice, and rarely lose more than 0.03.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from labelled_sets import parse_arguments, read_cases

import mfseg
from mfseg._jit import Array
from mfseg.api.arguments import build_settings
from mfseg.api.segmenting import iterate_prepared, run_to_result
from mfseg.api.teaching import teach_prepared
from mfseg.baselines.scribbles import add_correction, simulate_scribbles
from mfseg.image.prepared import PreparedImage
from mfseg.models.supervised import parameters

COMPARED = "CORRECTION_MARGIN", "ANCHOR_PRECISION", "CORRECTION_NEAR_GAIN"
SETBACK = 0.03  # a loss of more Dice than this counts as a setback

Changes = dict[str, float]


def list_variants() -> list[Changes]:
    """Return no change, and then the half and the double of each constant."""
    variants: list[Changes] = [{}]
    for name in COMPARED:
        value = getattr(parameters, name)
        variants += [{name: value / 2}, {name: value * 2}]
    return variants


def apply_classes(prepared: PreparedImage, classes: mfseg.Classes, scribbles: Array | None) -> Array:
    """Return the labels that a short run gives."""
    settings = replace(build_settings(None, classes, {}), n_iter=40)
    return run_to_result(iterate_prepared(prepared, settings, scribbles, classes)).labels


def measure_gains(folder: Path, count: int, variants: list[Changes]) -> Iterator[list[float]]:
    """Yield, for each correction of each image, the Dice that it gains under each variant."""
    first, *others = read_cases(folder, count)
    example = (first.prepared, simulate_scribbles(first.truth, 0))
    classes = teach_prepared([example], first.settings.reported())
    for seed, (prepared, _, truth) in enumerate(others):
        if prepared.units.n_channels != first.prepared.units.n_channels or truth.max() > classes.n_classes:
            continue
        uncorrected = apply_classes(prepared, classes, None)
        dice_before = mfseg.score(uncorrected, truth).mean_dice
        at_random = simulate_scribbles(truth, seed, 1)
        on_largest_error = add_correction(np.zeros_like(truth), uncorrected, truth, seed)
        for scribbles in (at_random, on_largest_error):
            gains = []
            for changes in variants:
                with patch.dict(vars(parameters), changes):
                    labels = apply_classes(prepared, classes, scribbles)
                gains.append(mfseg.score(labels, truth).mean_dice - dice_before)
            yield gains


def main() -> None:
    arguments = parse_arguments(__doc__, 4)
    variants = list_variants()
    rows = []
    for folder in arguments.sets:
        rows += measure_gains(folder, arguments.count, variants)
    for changes, gains in zip(variants, np.transpose(rows), strict=True):
        print(f"gain {gains.mean():+.3f}, setbacks {np.mean(gains < -SETBACK):.0%}:", changes or "as they are")


if __name__ == "__main__":
    main()
