"""`mfseg score`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from mfseg.batch.scoring import matching_masks, read_truth, score_file
from mfseg.cli import options
from mfseg.cli.console import complain, say, show_table
from mfseg.io.decoding import explain_failure
from mfseg.io.documents.tables import Row, score_rows, write_table
from mfseg.io.images import image_files, is_folder
from mfseg.io.masks.reading import open_mask
from mfseg.measure.scores import Score, meaning_of_zero

SCORE_COLUMNS = ["Error", "Mean Dice", "Dice by true class"]


def score_cells(result: Score) -> list[str]:
    by_class = "  ".join(f"{value}: {dice:.3f}" for value, dice in zip(result.truth_values, result.dice, strict=True))
    return [f"{result.error:.2%}", f"{result.mean_dice:.3f}", by_class]


def score(
    result: Annotated[Path, typer.Argument(help="A label image from any tool, or a folder of them.")],
    truth: Annotated[Path, typer.Argument(help="The true mask, or a folder of masks with the same names.")],
    unlabelled: options.Unlabelled = "auto",
    ignore: options.Ignore = "auto",
    volume: Annotated[
        bool, typer.Option("--volume", help="Read a folder of DICOM slices as one volume. Files need no flag.")
    ] = False,
    table: options.Table = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Score labels against the truth, under the best matching of classes."""
    options.check_outputs([table], [result, truth], overwrite)
    for path in (result, truth):
        if not path.exists():
            raise ValueError(f"There is no file or folder {path}.")
    if is_folder(result, volume) != is_folder(truth, volume):
        raise ValueError("RESULT and TRUTH must both be files or both be folders.")
    pairs = matching_masks(result, truth, volume) if is_folder(result, volume) else {result: [truth]}
    scores, lines = [], []
    rows: list[Row] = []
    for path, masks in pairs.items():
        try:
            if not masks:
                raise ValueError(f"{truth} holds no mask of this name.")
            if len(masks) > 1:
                raise ValueError(f"its mask could be {masks[0].name} or {masks[1].name}. Keep only one in {truth}.")
            true_labels = read_truth(masks[0], open_mask(path), ignore, say)
            scores.append(score_file(path, true_labels, unlabelled, say))
        except Exception as error:  # whatever one file does, the others get their turn
            complain(f"{path.name}: {explain_failure(error)}")
            continue
        zero = meaning_of_zero(true_labels, unlabelled)
        lines.append([path.name, *score_cells(scores[-1]), "not scored" if zero == "ignore" else zero])
        rows += [{"file": path.name, "unlabelled": zero, **row} for row in score_rows(scores[-1])]
    if scores:
        show_table(["File", *SCORE_COLUMNS, "Truth 0 is"], lines)
    if len(scores) > 1:
        error_mean, dice_mean = np.mean([(one.error, one.mean_dice) for one in scores], axis=0)
        say(f"Mean of {len(scores)} files: error {error_mean:.2%}, Dice {dice_mean:.3f}")
    used = {mask for masks in pairs.values() for mask in masks}
    if is_folder(truth, volume) and (unused := set(image_files(truth, volume)) - used):
        say(f"{len(unused)} mask(s) have no result, such as {min(unused).name}.")
    if table and rows:
        write_table(table, rows, None, overwrite)
    if len(scores) < len(pairs):
        raise typer.Exit(1)
