"""`mfseg score`."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from mfseg.batch.scoring import distances_in, matching_masks, read_truth, score_file
from mfseg.cli import options
from mfseg.cli.console import complain, say, show_table
from mfseg.io.decoding import explain_failure
from mfseg.io.documents.tables import Row, number_text, score_rows, write_table
from mfseg.io.images import image_files, is_folder
from mfseg.io.masks.meaning import Summary, check_choices, meaning_of
from mfseg.io.masks.reading import open_mask, silent
from mfseg.io.volumes import spaced, with_pixel_size
from mfseg.measure.scores import Score, object_row

SCORE_COLUMNS = ["Error", "Dice", "IoU", "Hausdorff 95%", "Dice of"]


def _headline(result: Score) -> tuple[float, float, float]:
    """Dice, IoU and distance: of the object if there is one, else the mean over the classes."""
    rows = slice(None) if (row := object_row(result)) is None else slice(row, row + 1)
    return float(result.dice[rows].mean()), float(result.iou[rows].mean()), float(result.hausdorff95[rows].mean())


def _is_empty(result: Score) -> bool:
    return not result.truth_values.any()


def score_cells(result: Score, unit: str) -> list[str]:
    if _is_empty(result):
        return [f"{result.error:.2%}", "", "", "", "nothing: the truth is empty"]
    dice, iou, distance = _headline(result)
    by_class = "  ".join(f"{value}: {one:.3f}" for value, one in zip(result.truth_values, result.dice, strict=True))
    what = "mean" if object_row(result) is None else "the object"
    return [
        f"{result.error:.2%}",
        f"{dice:.3f}",
        f"{iou:.3f}",
        f"{number_text(distance, 3)} {unit}",
        f"{what} ({by_class})",
    ]


def score(
    result: Annotated[Path, typer.Argument(help="A label image from any tool, or a folder of them.")],
    truth: Annotated[Path, typer.Argument(help="The true mask, or a folder of masks with the same names.")],
    unlabelled: options.Unlabelled = "auto",
    ignore: options.Ignore = "auto",
    volume: Annotated[
        bool, typer.Option("--volume", help="Read a folder of DICOM slices as one volume. Files need no flag.")
    ] = False,
    spacing: options.Spacing = None,
    unit: options.Unit = None,
    table: options.Table = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Score labels against the truth, under the best matching of classes."""
    check_choices(unlabelled, ignore)
    depth, pixel_size = options.sizes(False, spacing, unit)
    options.check_outputs([table], [result, truth], overwrite)
    for path in (result, truth):
        if not path.exists():
            raise ValueError(f"There is no file or folder {path}.")
    if is_folder(result, volume) != is_folder(truth, volume):
        raise ValueError("RESULT and TRUTH must both be files or both be folders.")
    pairs = matching_masks(result, truth, volume) if is_folder(result, volume) else {result: [truth]}
    summaries = []
    for path, masks in pairs.items():
        with suppress(Exception):  # reported below, in its turn
            (mask,) = masks
            summaries.append(Summary.of(mask.name, read_truth(mask, open_mask(path), silent)))
    meaning = meaning_of(summaries, unlabelled, ignore, say)
    scores, lines = [], []
    rows: list[Row] = []
    for path, masks in pairs.items():
        try:
            if not masks:
                raise ValueError(f"{truth} holds no mask of this name.")
            if len(masks) > 1:
                raise ValueError(f"its mask could be {masks[0].name} or {masks[1].name}. Keep only one in {truth}.")
            source = open_mask(path)
            true_labels = meaning.applied(read_truth(masks[0], source, say))
            steps, length = distances_in(
                with_pixel_size(source, pixel_size, unit, path.name), open_mask(masks[0], over=source)
            )
            if depth:
                volumes = spaced(source, depth.spacing or (), unit, path.name)
                steps, length = volumes.spacing, volumes.unit or "voxel"
            scores.append(score_file(path, true_labels, meaning.zero, say, steps))
        except Exception as error:  # whatever one file does, the others get their turn
            complain(f"{path.name}: {explain_failure(error)}")
            continue
        lines.append(
            [path.name, *score_cells(scores[-1], length), "not scored" if meaning.zero == "ignore" else "background"]
        )
        rows += [{"file": path.name, "unlabelled": meaning.zero, **row} for row in score_rows(scores[-1], length)]
    if scores:
        show_table(["File", *SCORE_COLUMNS, "Truth 0 is"], lines)
    if len(scores) > 1:
        say(_means(scores))
    used = {mask for masks in pairs.values() for mask in masks}
    if is_folder(truth, volume) and (unused := set(image_files(truth, volume, outlines=True)) - used):
        say(f"{len(unused)} mask(s) have no result, such as {min(unused).name}.")
    if table and rows:
        write_table(table, rows, None, overwrite)
    if len(scores) < len(pairs):
        raise typer.Exit(1)


def _means(scores: list[Score]) -> str:
    text = f"Mean of {len(scores)} files: error {np.mean([one.error for one in scores]):.2%}"
    if marked := [_headline(one) for one in scores if not _is_empty(one)]:
        dice, iou, _ = np.mean(marked, axis=0)
        text += f", Dice {dice:.3f}, IoU {iou:.3f}"
    return text if len(marked) == len(scores) else f"{text}. Empty truths count only in the error."
