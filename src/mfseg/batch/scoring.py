"""Score label files against mask files, whatever conventions they were saved with."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import numpy as np

from mfseg._jit import Array
from mfseg.io.images import image_files
from mfseg.io.masks.reading import Tell, mask_shape, read_labels, silent
from mfseg.io.names import bare_name, stem
from mfseg.io.outputs import read_record
from mfseg.io.source import Source
from mfseg.measure.scores import Score, meaning_of_zero, score, void_value, without_value


def read_truth(path: Path, over: Source, ignore: str, tell: Tell) -> Array:
    """Laid over an image or a result. `ignore` is the value that is not scored, or "auto" or "none"."""
    if ignore not in ("auto", "none") and not ignore.isdecimal():
        raise ValueError(f"--ignore must be a value of the truth, auto or none, not {ignore!r}.")
    truth = read_labels(path, tell, mask_shape(over), over=over)
    if ignore != "auto":
        return without_value(truth, None if ignore == "none" else int(ignore))
    if (void := void_value(truth)) is not None:
        tell(f"In {path.name}, {void} was taken as void and not scored. If it is a class, give --ignore none.")
    return without_value(truth, void)


def score_file(result: Path, truth: Array, unlabelled: str, tell: Tell = silent) -> Score:
    """In another tool's result, 0 counts as a class if the result is otherwise short of one."""
    labels = read_labels(result, tell, truth.shape)
    unlabelled = meaning_of_zero(truth, unlabelled)
    n_true = np.count_nonzero(np.unique(truth) >= (unlabelled == "ignore"))
    if len(np.unique(labels[labels > 0])) < n_true and not read_record(result):
        labels = np.where(labels == 0, int(labels.max()) + 1, labels.astype(np.int64))
    return score(labels, truth, unlabelled=unlabelled)


def matching_masks(folder: Path, truths: Path, volumes: bool = False) -> dict[Path, list[Path]]:
    """For each image in `folder`, the masks whose names are most like its own, whatever the extensions."""
    by_name = defaultdict(list)
    for mask in image_files(truths, volumes):
        by_name[bare_name(mask)].append(mask)

    def closest(path: Path) -> list[Path]:
        masks, short = by_name.get(bare_name(path), []), stem(path).casefold()
        whole_name = [mask for mask in masks if mask.name.casefold() == short]  # c.png.tif is the result for c.png
        return whole_name or [mask for mask in masks if stem(mask).casefold() == short] or masks

    return {path: closest(path) for path in image_files(folder, volumes)}


def pair_files(folder: Path, truths: Path) -> list[tuple[Path, Path | None]]:
    """Each image in `folder` with its mask; None if there is none, or more than one."""
    return [(path, masks[0] if len(masks) == 1 else None) for path, masks in matching_masks(folder, truths).items()]
