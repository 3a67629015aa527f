"""Scoring files of labels against files of masks, whatever conventions they were saved with."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.api.images import Image, Reading
from mfseg.api.options import ScoreOptions
from mfseg.api.progress import Progress, ignore_progress
from mfseg.image.ground import true_pixel_size
from mfseg.io.decoding import explain_failure
from mfseg.io.digests import digest_contents
from mfseg.io.documents.tables import Row
from mfseg.io.images import image_files, is_folder
from mfseg.io.masks.meaning import Meaning, Summary, check_choices, count_objects, meaning_of
from mfseg.io.masks.reading import Tell, mask_shape, open_mask, read_labels, silent
from mfseg.io.names import bare_name, stem
from mfseg.io.outputs import read_record
from mfseg.io.source import Source
from mfseg.io.volumes import depth_axis
from mfseg.measure.scores import Score, meaning_of_zero, score_labels
from mfseg.settings import limits

Pairs = Mapping[str, tuple[Path, Sequence[Path]]]
"""For each name, a file of labels and the masks that may be its truth."""


@dataclass(frozen=True)
class Scores:
    rows: list[Row] = field(default_factory=list)  # one for each true class of each file
    failures: dict[str, str] = field(default_factory=dict)  # why each other file was not scored


def pair_results(results: Path, truths: Path, volumes: bool, tell: Tell) -> Pairs:
    """Pair one file of labels with one truth, or a folder of labels with a folder of truths by name."""
    for path in (results, truths):
        if not path.exists():
            raise ValueError(f"There is no file or folder {path}.")
    if is_folder(results, volumes) != is_folder(truths, volumes):
        raise ValueError("The labels and the truth must both be files or both be folders.")
    if not is_folder(results, volumes):
        return {results.name: (results, [truths])}
    matches = matching_masks(results, truths, volumes)
    used = {mask for masks in matches.values() for mask in masks}
    unused = set(image_files(truths, volumes, outlines=True)) - used
    if unused:
        tell(f"{len(unused)} mask(s) have no result, such as {min(unused).name}.")
    return {path.name: (path, masks) for path, masks in matches.items()}


def score_files(
    pairs: Pairs,
    options: ScoreOptions,
    reading: Reading,
    tell: Tell,
    progress: Progress = ignore_progress,
    remember: Callable[[str, str, Any, Callable[[], Any]], Any] | None = None,
) -> Scores:
    """Score each file, under one reading of the masks' values. `remember` is as in `LabelledImages`."""
    check_choices(options.unlabelled, options.ignore)
    summaries = []
    for labels, masks in pairs.values():
        with suppress(Exception):  # it is reported below, in its turn
            mask = _only_mask(masks)
            summaries.append(Summary.of(mask.name, read_truth(mask, open_mask(labels), silent)))
    meaning = meaning_of(summaries, options.unlabelled, options.ignore, tell)

    scores = Scores()
    for done, (name, (labels, masks)) in enumerate(pairs.items(), 1):
        try:
            mask = _only_mask(masks)
            measure = partial(_score_pair, labels, mask, meaning, reading, tell)
            rows = remember(name, "score", (meaning, digest_contents(mask)), measure) if remember else measure()
            scores.rows.extend({"file": name, "unlabelled": meaning.zero, **row} for row in rows)
        except Exception as error:  # whatever one file does, the others get their turn
            scores.failures[name] = explain_failure(error)
        progress(done, len(pairs))
    return scores


def score_rows(score: Score, unit: str = "pixel") -> list[Row]:
    """Return a row for each true class. `unit` is that of the spacing that the score was given."""
    rows = []
    for position, value in enumerate(score.truth_values):
        row: Row = {
            "true_class": int(value),
            "matched_label": int(score.matches[position]),
            "dice": float(score.dice[position]),
            "mean_dice": score.mean_dice,
            "error": score.error,
            "iou": float(score.iou[position]),
            "hausdorff95": float(score.hausdorff95[position]),
            "length_unit": unit,
            "pixels_left_out": score.n_left_out,
        }
        for label, count in zip(score.label_values, score.confusion[position], strict=True):
            row[f"pixels_labelled_{label}"] = int(count)
        rows.append(row)
    return rows


def read_truth(path: Path, over: Source, tell: Tell) -> Array:
    """Read a mask that is laid over an image or a result, with its values as they are stored."""
    return read_labels(path, tell, mask_shape(over), over=over, objects=True)


def find_distance_steps(*sources: Source) -> tuple[tuple[float, ...], str]:
    """Return the spacing to score with and its unit, from the first of these images of one grid that has any."""
    for source in sources:
        depth = depth_axis(source)
        is_volume = depth is not None and source.data.shape[depth] > 1 and depth == source.stack_axes[-1]
        steps = source.geometry.spacing(3) if is_volume else None
        if steps:
            return steps, source.geometry.unit
        size, unit = true_pixel_size(source.geometry)
        if size:
            return size, unit
    return ((1.0, 1.0, 1.0), "voxel") if is_volume else ((1.0, 1.0), "pixel")


def score_file(
    result: Path, truth: Array, unlabelled: str, tell: Tell = silent, spacing: Sequence[float] | None = None
) -> Score:
    """Score one file of labels, which may come from another tool."""
    labels = read_labels(result, tell, truth.shape, objects=True)
    is_segmentation = bool(read_record(result))
    if not is_segmentation and (count := count_objects(labels)) >= limits("n_classes")[1]:
        tell(f"{result.name} numbers {count} objects one by one. They were taken as one class.")
        labels = np.minimum(labels, 1)
    return score_labels(labels, truth, meaning_of_zero(truth, unlabelled), spacing, is_segmentation)


def _only_mask(masks: Sequence[Path]) -> Path:
    if not masks:
        raise ValueError("There is no mask of this name.")
    if len(masks) > 1:
        raise ValueError(f"Its mask could be {masks[0].name} or {masks[1].name}. Keep only one.")
    return masks[0]


def _score_pair(labels: Path, mask: Path, meaning: Meaning, reading: Reading, tell: Tell) -> list[Row]:
    source = open_mask(labels)
    truth = meaning.applied(read_truth(mask, source, tell))
    image = Image.of_source(labels.name, source, reading)
    steps: Sequence[float]
    if image.spacing:
        steps, unit = image.spacing, image.geometry.in_space()[1] or "voxel"
    else:
        steps, unit = find_distance_steps(image.stored, open_mask(mask, over=source))
    return score_rows(score_file(labels, truth, meaning.zero, tell, steps), unit)


def matching_masks(folder: Path, truths: Path, volumes: bool = False) -> dict[Path, list[Path]]:
    """For each image in `folder`, the masks whose names are most like its own, whatever the extensions."""
    return match_masks(image_files(folder, volumes), truths, volumes)


def match_masks(images: Sequence[Path], truths: Path, volumes: bool = False) -> dict[Path, list[Path]]:
    by_name = defaultdict(list)
    for mask in image_files(truths, volumes, outlines=True):
        by_name[bare_name(mask)].append(mask)

    def closest(path: Path) -> list[Path]:
        masks, short = by_name.get(bare_name(path), []), stem(path).casefold()
        whole_name = [mask for mask in masks if mask.name.casefold() == short]  # c.png.tif is the result for c.png
        return whole_name or [mask for mask in masks if stem(mask).casefold() == short] or masks

    return {path: closest(path) for path in images}


def pair_files(folder: Path, truths: Path) -> list[tuple[Path, Path | None]]:
    """Each image in `folder` with its mask; None if there is none, or more than one."""
    return [(path, masks[0] if len(masks) == 1 else None) for path, masks in matching_masks(folder, truths).items()]
