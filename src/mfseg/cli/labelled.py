"""The labels that a command is to work on: one file, a folder of them, or the results of a folder run."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from mfseg.batch.jobs import Job
from mfseg.batch.scoring import matching_masks
from mfseg.batch.study.labelled import Labelled, read_labelled
from mfseg.batch.study.review import Review, is_results
from mfseg.cli.console import say
from mfseg.io.images import image_files, is_folder
from mfseg.io.masks.reading import Tell, silent
from mfseg.io.volumes import Imagery

First = Annotated[
    Path, typer.Argument(metavar="IMAGE", help="An image or a folder of them. Alone: labels, or a folder of results.")
]
Second = Annotated[
    Path | None, typer.Argument(metavar="[MASK]", help="Its labels or outlines, or a folder of them with its names.")
]
Images = Annotated[Path | None, typer.Option(help="The folder of images, if the results have been moved from it.")]


@dataclass(frozen=True)
class Targets:
    files: dict[str, tuple[Path | None, Path]]  # the image and the labels, by name
    job: Job
    review: Review | None = None

    def labelled(self, name: str, tell: Tell = silent) -> Labelled:
        image, mask = self.files[name]
        return read_labelled(mask, image, self.job, tell)

    def image(self, name: str) -> Imagery | None:
        image = self.files[name][0]
        return self.job.open(image) if image else None

    def paths(self) -> list[Path | None]:
        return [path for pair in self.files.values() for path in pair]


def targets_of(first: Path, second: Path | None, job: Job, images: Path | None = None) -> Targets:
    """A folder of results is read as it was segmented, whatever `job` says."""
    for path in filter(None, (first, second)):
        if not path.exists():
            raise ValueError(f"There is no file or folder {path}.")
    volumes = bool(job.volume)
    if second is None and is_results(first):
        if job != Job(job.settings):
            raise ValueError(
                "Results keep the pixel size and axes of their run. To give others, name IMAGES and RESULTS."
            )
        review = Review.open(first, images)
        files = {name: (review.image_path(name), review.labels_path(name)) for name in review.included()}
        return Targets(dict(files), review.reader(), review)
    if second is None:
        masks = image_files(first) if is_folder(first) else [first]
        return Targets({mask.name: (None, mask) for mask in masks}, job)
    if is_folder(first, volumes) != is_folder(second, volumes):
        raise ValueError("IMAGE and MASK must both be files or both be folders.")
    pairs = matching_masks(first, second, volumes) if is_folder(first, volumes) else {first: [second]}
    for image, masks in pairs.items():
        if len(masks) > 1:
            raise ValueError(f"The mask of {image.name} could be {masks[0].name} or {masks[1].name}. Keep one.")
    if not any(pairs.values()):
        raise ValueError(f"No file in {second} has the name of an image in {first}.")
    if lacking := [image.name for image, masks in pairs.items() if not masks]:
        say(f"Passed over images that have no mask: {', '.join(lacking)}")
    return Targets({image.name: (image, masks[0]) for image, masks in pairs.items() if masks}, job)
