"""Score files of labels against files of masks, whatever conventions they were saved with."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from mfseg.api.images import Image, Reading
from mfseg.api.labelled import Remember, compute_afresh
from mfseg.api.options import ScoreOptions
from mfseg.api.progress import Progress, ignore_progress
from mfseg.image.ground import compute_true_pixel_size
from mfseg.io.decoding import explain_failure
from mfseg.io.digests import digest_contents
from mfseg.io.documents.tables import Row
from mfseg.io.masks.meaning import MaskOptions, Meaning, decide_meaning
from mfseg.io.masks.numbering import AmbiguousValues
from mfseg.io.masks.pairing import pair_masks
from mfseg.io.masks.reading import Tell, open_mask
from mfseg.io.masks.stored import StoredMask, read_stored
from mfseg.io.names import holds_outlines
from mfseg.io.outputs import read_record
from mfseg.io.source import Source
from mfseg.io.volumes import find_depth_axis
from mfseg.measure.scores import Score, score_labels
from mfseg.notices import format_count

Pairs = Mapping[str, tuple[Path, Sequence[Path]]]
"""For each name, a file of labels and the masks that may be its truth."""


@dataclass(frozen=True)
class Scores:
    """What scoring a set of files gave."""

    rows: list[Row] = field(default_factory=list)  # one for each true class of each file
    failures: dict[str, str] = field(default_factory=dict)  # why each other file was not scored


def pair_results(results: Path, truths: Path, volumes: bool, tell: Tell) -> Pairs:
    """Pair one file of labels with one truth, or a folder of labels with a folder of truths by name."""
    pairing = pair_masks(results, truths, volumes)
    if pairing.unused:
        masks_have = format_count(len(pairing.unused), "mask has", "masks have")
        tell(f"{masks_have} no result, such as {pairing.unused[0].name}.")
    return {path.name: (path, masks) for path, masks in pairing.masks.items()}


def score_files(
    pairs: Pairs,
    options: ScoreOptions,
    reading: Reading,
    tell: Tell,
    progress: Progress = ignore_progress,
    remember: Remember = compute_afresh,
) -> Scores:
    """Score each file, under one reading of the masks' values."""
    truth_meaning = decide_meaning(_read_truths(pairs), MaskOptions(**vars(options)), tell)
    result_meaning = _decide_on_results([labels for labels, _ in pairs.values()], options.instances, tell)
    digest = hashlib.sha256(repr((truth_meaning, result_meaning)).encode()).hexdigest()
    scores = Scores()
    for done, (name, (labels, masks)) in enumerate(pairs.items(), 1):
        try:
            mask = _get_only_mask(masks)
            measure = partial(_score_pair, labels, mask, truth_meaning, result_meaning, reading, tell)
            rows = remember(name, "score", (digest, digest_contents(mask)), measure)
            scores.rows.extend({"file": name, "unlabelled": truth_meaning.zero, **row} for row in rows)
        except Exception as error:  # whatever one file does, the others get their turn
            scores.failures[name] = explain_failure(error)
        progress(done, len(pairs))
    return scores


def tabulate_score(score: Score, unit: str = "pixel") -> list[Row]:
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


def _read_truths(pairs: Pairs) -> Iterator[StoredMask]:
    for labels, masks in pairs.values():
        with suppress(Exception):  # it is reported when its turn to be scored comes
            yield read_stored(_get_only_mask(masks), open_mask(labels))


def _decide_on_results(paths: Sequence[Path], instances: bool | None, tell: Tell) -> Meaning:
    """Decide what other tools' labels mean. `instances` is about the truth, and holds here only if there is doubt."""

    def read_all() -> Iterator[StoredMask]:
        for path in paths:
            with suppress(Exception):
                record = read_record(path)
                if not record or record.get("numbers_objects"):
                    yield read_stored(path)

    options = MaskOptions(unlabelled="background", ignore="none")
    if instances is False:
        options = replace(options, instances=False)
    try:
        return decide_meaning(read_all(), options, tell)
    except AmbiguousValues:
        if not instances:
            raise
        return decide_meaning(read_all(), replace(options, instances=True), tell)


def find_distance_steps(*sources: Source) -> tuple[tuple[float, ...], str]:
    """Return the spacing to score with and its unit, from the first of these images of one grid that has any."""
    for source in sources:
        depth = find_depth_axis(source)
        is_volume = depth is not None and source.data.shape[depth] > 1 and depth == source.stack_axes[-1]
        steps = source.geometry.spacing(3) if is_volume else None
        if steps:
            return steps, source.geometry.unit
        size, unit = compute_true_pixel_size(source.geometry)
        if size:
            return size, unit
    if is_volume:
        return (1.0, 1.0, 1.0), "voxel"
    return (1.0, 1.0), "pixel"


def _get_only_mask(masks: Sequence[Path]) -> Path:
    if not masks:
        raise ValueError("There is no mask of this name. The mask of a.tif may be a.png or a_mask.tif.")
    if len(masks) > 1:
        raise ValueError(f"Its mask could be {masks[0].name} or {masks[1].name}. Keep only one.")
    return masks[0]


def _score_pair(
    result: Path, mask: Path, truth_meaning: Meaning, result_meaning: Meaning, reading: Reading, tell: Tell
) -> list[Row]:
    source = open_mask(result)
    truth = truth_meaning.apply(read_stored(mask, source, tell)).classes
    stored = read_stored(result, None, tell)
    is_segmentation = stored.contents.is_result
    labels = stored.values if is_segmentation else result_meaning.apply(stored).classes
    image = Image.of_source(result.name, source, reading)
    steps: Sequence[float]
    if image.spacing:
        steps = image.spacing
        unit = image.geometry.get_spatial_affine()[1] or "voxel"
    elif holds_outlines(mask):
        steps, unit = find_distance_steps(image.stored)
    else:
        steps, unit = find_distance_steps(image.stored, open_mask(mask, over=source))
    score = score_labels(labels, truth, truth_meaning.zero, steps, is_segmentation)
    return tabulate_score(score, unit)
