"""Score label files against mask files, whatever conventions they were saved with."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mfseg._jit import Array
from mfseg.image.ground import true_pixel_size
from mfseg.io.images import image_files
from mfseg.io.masks.meaning import count_objects
from mfseg.io.masks.reading import Tell, mask_shape, read_labels, silent
from mfseg.io.names import bare_name, stem
from mfseg.io.outputs import read_record
from mfseg.io.source import Source
from mfseg.io.volumes import depth_axis
from mfseg.measure.scores import Score, meaning_of_zero, score
from mfseg.settings import limits


def read_truth(path: Path, over: Source, tell: Tell) -> Array:
    """Laid over an image or a result, with its values as they are stored."""
    return read_labels(path, tell, mask_shape(over), over=over, objects=True)


def distances_in(*sources: Source) -> tuple[tuple[float, ...], str]:
    """The spacing to score with, and its unit: those of the first of these images of one grid that has any."""
    for source in sources:
        solid = (depth := depth_axis(source)) is not None and source.data.shape[depth] > 1
        solid = solid and depth == source.stack_axes[-1]
        if steps := source.geometry.spacing(3) if solid else None:
            return steps, source.geometry.unit
        size, unit = true_pixel_size(source.geometry)
        if size:
            return size, unit
    return (1.0,) * (2 + solid), "voxel" if solid else "pixel"


def score_file(
    result: Path, truth: Array, unlabelled: str, tell: Tell = silent, spacing: Sequence[float] | None = None
) -> Score:
    """In another tool's result, 0 counts as a class if the result is otherwise short of one."""
    labels = read_labels(result, tell, truth.shape, objects=True)
    if (count := count_objects(labels)) >= limits("n_classes")[1] and not read_record(result):
        tell(f"{result.name} numbers {count} objects one by one. They were taken as one class.")
        labels = np.minimum(labels, 1)
    unlabelled = meaning_of_zero(truth, unlabelled)
    n_true = np.count_nonzero(np.unique(truth) >= (unlabelled == "ignore"))
    short = len(np.unique(labels[labels > 0])) < n_true or (unlabelled == "background" and truth.max() <= 0)
    if short and not read_record(result):
        labels = np.where(labels == 0, int(labels.max()) + 1, labels.astype(np.int64))
    return score(labels, truth, unlabelled=unlabelled, spacing=spacing)


def matching_masks(folder: Path, truths: Path, volumes: bool = False) -> dict[Path, list[Path]]:
    """For each image in `folder`, the masks whose names are most like its own, whatever the extensions."""
    by_name = defaultdict(list)
    for mask in image_files(truths, volumes, outlines=True):
        by_name[bare_name(mask)].append(mask)

    def closest(path: Path) -> list[Path]:
        masks, short = by_name.get(bare_name(path), []), stem(path).casefold()
        whole_name = [mask for mask in masks if mask.name.casefold() == short]  # c.png.tif is the result for c.png
        return whole_name or [mask for mask in masks if stem(mask).casefold() == short] or masks

    return {path: closest(path) for path in image_files(folder, volumes)}


def pair_files(folder: Path, truths: Path) -> list[tuple[Path, Path | None]]:
    """Each image in `folder` with its mask; None if there is none, or more than one."""
    return [(path, masks[0] if len(masks) == 1 else None) for path, masks in matching_masks(folder, truths).items()]
