"""Compare the constants of correcting strokes, in models/supervised/parameters.py, with their halves and doubles.

python scripts/dev.py python scripts/fit_corrections.py DIR DIR [DIR ...]

Classes are taught on the first image of each set, and applied to the others. Each of those is then corrected twice:
with one stroke a class at random places, and with one on its largest error. Good constants gain much Dice, and
rarely lose more than 0.03.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from labelled_sets import cases, parse_arguments

import mfseg
from mfseg._jit import Array
from mfseg.api.arguments import call_settings
from mfseg.api.segmenting import iterate_prepared, run_to_result
from mfseg.api.teaching import teach_prepared
from mfseg.baselines.scribbles import add_correction, simulate_scribbles
from mfseg.models.supervised import parameters

NAMES = "CORRECTION_MARGIN", "ANCHOR_PRECISION", "CORRECTION_NEAR_GAIN"
VARIANTS = [{}] + [{name: getattr(parameters, name) * factor} for name in NAMES for factor in (0.5, 2)]
SETBACK = 0.03


def measure_gains(folder: Path, count: int) -> Iterator[list[float]]:
    """Yield, for each correction, the Dice that it gains under each variant."""
    (first, settings, first_truth), *others = cases(folder, count)
    classes = teach_prepared([(first, simulate_scribbles(first_truth, 0))], settings.reported())
    applying = replace(call_settings(None, classes, {}), n_iter=40)
    for seed, (prepared, _, truth) in enumerate(others):
        if prepared.units.n_channels != first.units.n_channels or truth.max() > classes.n_classes:
            continue
        automatic: Array = run_to_result(iterate_prepared(prepared, applying, None, classes)).labels
        before = mfseg.score(automatic, truth).mean_dice
        for strokes in (simulate_scribbles(truth, seed, 1), add_correction(0 * truth, automatic, truth, seed)):
            gains = []
            for changes in VARIANTS:
                with patch.dict(vars(parameters), changes):
                    labels = run_to_result(iterate_prepared(prepared, applying, strokes, classes)).labels
                gains.append(mfseg.score(labels, truth).mean_dice - before)
            yield gains


def main() -> None:
    arguments = parse_arguments(__doc__, 4)
    table = np.array([gains for folder in arguments.sets for gains in measure_gains(folder, arguments.count)])
    for changes, gains in zip(VARIANTS, table.T, strict=True):
        print(f"gain {gains.mean():+.3f}, setbacks {np.mean(gains < -SETBACK):.0%}:", changes or "as they are")


if __name__ == "__main__":
    main()
