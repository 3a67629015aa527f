"""Score label files against mask files, whatever conventions they were saved with."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mfseg.compute import Array
from mfseg.evaluation.scores import Score, meaning_of_zero, score
from mfseg.io.images import image_files
from mfseg.io.masks import read_labels
from mfseg.io.outputs import read_record


def score_file(result: Path, truth: Array, unlabelled: str) -> Score:
    """In another tool's result, 0 counts as a class if the result is otherwise short of one."""
    labels = read_labels(result)
    unlabelled = meaning_of_zero(truth, unlabelled)
    n_true = np.count_nonzero(np.unique(truth) >= (unlabelled == "ignore"))
    if len(np.unique(labels[labels > 0])) < n_true and not read_record(result):
        labels = np.where(labels == 0, int(labels.max()) + 1, labels.astype(np.int64))
    return score(labels, truth, unlabelled=unlabelled)


def pair_files(folder: Path, truths: Path) -> list[tuple[Path, Path | None]]:
    """Each image in `folder` with the mask of the same name, whatever the extensions."""
    by_name = {name.casefold(): path for path in image_files(truths) for name in (path.stem, path.name)}
    return [
        (path, by_name.get(path.stem.casefold()) or by_name.get(path.stem.casefold().removesuffix("_labels")))
        for path in image_files(folder)
    ]
