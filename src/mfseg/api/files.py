"""Segment one image of any size and shape, and save its labels: whole, part by part, in tiles, or as suggestions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mfseg._jit import Array
from mfseg.api.class_tables import tabulate_classes
from mfseg.api.images import Image, Reading
from mfseg.api.labelled import Labelled
from mfseg.api.progress import Progress, ignore_progress
from mfseg.api.scaling_ranges import ScalingRange, apply_scaling_range
from mfseg.api.segmenting import N_SUGGESTIONS, iterate_prepared, iterate_suggestions, run_to_result
from mfseg.api.stacks import BatchResult, run_stack
from mfseg.image.ground import measure_rows
from mfseg.io.atomic import check_target, use_hidden_path, write_atomically
from mfseg.io.documents.settings import save_settings
from mfseg.io.documents.tables import Row
from mfseg.io.formats.stores import set_store_record
from mfseg.io.masks.meaning import MaskOptions, read_scribbles
from mfseg.io.masks.reading import Tell, silent
from mfseg.io.masks.regions import read_region
from mfseg.io.outputs import choose_format, make_record
from mfseg.notices import Notice
from mfseg.sampling.legend import Legend
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Result
from mfseg.settings import Settings, class_count_range, count_iterations

_ROUTINE_CODES = ("model", "converged")
_ONE_PART_ONLY = (
    "Scribbles, probabilities, local maps and the band table need one whole plane or volume, and an output other than "
    ".zarr. For a stack or tiles, learn the classes with `mfseg teach`, then apply its file with --classes."
)


@dataclass(frozen=True)
class Job:
    """How files are to be read and segmented."""

    settings: Settings
    classes: Classes | None = None
    reading: Reading = field(default_factory=Reading)
    legend: Legend = field(default_factory=Legend)  # overrules the names and colours of the classes
    mask_file: Path | None = None
    scribbles_file: Path | None = None
    unlabelled: str = "auto"  # "background" makes 0 of `scribbles_file` a class
    tile_size: int | None = None
    scheduler: str | None = None
    scaling_range: ScalingRange | None = None  # over which c1 and c2 are measured in every image

    def open(self, path: Path, tell: Tell = silent) -> Image:
        """Open an image, with the mask laid over it."""
        image = Image.open(path, self.reading, self.settings.marks)
        if self.mask_file is None:
            return image
        return image.within(read_region(self.mask_file, tell, over=image.stored))

    def read_scribbles(self, image: Image, tell: Tell = silent) -> tuple[Array | None, Legend]:
        """Return the scribbles, laid over an image, and the legend: the job's, or else that of named outlines."""
        if self.scribbles_file is None:
            return None, self.legend
        fewest_classes, most_classes = class_count_range(self.settings)
        names = self.legend.names or (self.classes.names if self.classes else ())
        options = MaskOptions(unlabelled=self.unlabelled, names=names)
        scribbles, meaning = read_scribbles(self.scribbles_file, image.stored, options, most_classes, tell)
        if names or fewest_classes < most_classes or not any(meaning.names.values()):
            return scribbles, self.legend
        drawn = meaning.make_legend(most_classes)
        return scribbles, Legend(drawn.names, self.legend.colours or drawn.colours)

    def name_classes(self, classes: Classes) -> Classes:
        """Return classes with the names and colours that the job asks for."""
        return classes.named(self.legend.names or None, self.legend.colours or None)


@dataclass(frozen=True)
class Segmentation:
    """What segmenting all the parts of an image gave."""

    image: Image
    batch: BatchResult
    settings: Settings
    applied: bool  # whether the classes were fitted beforehand, and not to these pixels alone
    rows: list[Row]  # the class table
    notices: tuple[Notice, ...] = ()  # on how the image was read, and where its labels lie
    result: Result | None = None  # if the image is one plane or volume, which was segmented whole

    @classmethod
    def of_batch(
        cls, image: Image, batch: BatchResult, settings: Settings, notices: tuple[Notice, ...] = ()
    ) -> Segmentation:
        """Describe the labels of a stack or of tiles."""
        labelled = Labelled.of_segmentation(batch.labels, image.geometry, image.ndim, get_legend(batch.classes))
        rows = tabulate_classes(labelled, batch.estimates, notices)
        return cls(image, batch, settings, applied=True, rows=rows, notices=notices)

    @classmethod
    def of_result(cls, image: Image, result: Result, applied: bool, notices: tuple[Notice, ...] = ()) -> Segmentation:
        """Describe the labels of one plane or volume that was segmented whole."""
        batch = BatchResult(result.labels, result.classes, {(): result}, result.reason)
        return replace(cls.of_batch(image, batch, result.settings, notices), applied=applied, result=result)

    @property
    def classes(self) -> Classes:
        return self.batch.classes

    def make_record(self, **details: Any) -> dict[str, Any]:
        """Return what a file of these labels remembers of them."""
        return make_record(
            self.settings,
            self.image.geometry,
            self.result or self.batch,
            model=self.classes.model,
            scales=self.classes.scales,
            source=self.image.name,
            applied=self.applied,
            table=self.rows,
            **details,
        )

    def describe(self) -> str:
        """Return a few sentences on which model was used, and why."""
        sentences = [f"Model: {self.classes.model}.", self.batch.reason]
        if self.result is None and self.image.n_parts > 1:
            sentences.append(f"The {self.image.n_parts} {self.image.part_name}s share their classes.")
        if self.result and self.settings.n_chains > 1:
            sentences.append(self.result.convergence)
        return " ".join(filter(None, sentences))

    def list_remarks(self) -> list[Notice]:
        """Return the notices that `describe` and the estimates' notes leave unsaid, with each code once."""
        described = self.describe()
        remarks: dict[str, Notice] = {}
        for estimate in self.batch.estimates.values():
            for notice in estimate.notices:
                is_said = notice.message in estimate.notes or notice.message in described
                if not is_said and notice.code not in _ROUTINE_CODES:
                    remarks.setdefault(notice.code, notice)
        return list(dict.fromkeys([*self.notices, *remarks.values()]))


def get_legend(classes: Classes) -> Legend:
    return Legend(classes.names, classes.colours)


def segment_file(
    path: Path,
    output: Path,
    job: Job,
    progress: Progress = ignore_progress,
    overwrite: bool = False,
    needs_result: bool = False,
) -> Segmentation:
    """Segment an image file, and write its labels. An image that is too large for memory goes in tiles.

    `needs_result` refuses a stack or tiles, whose segmentation has no `result`.
    """
    mask_notes: list[str] = []
    image = job.open(path, mask_notes.append)
    scribbles, legend = job.read_scribbles(image, mask_notes.append)
    job = replace(job, legend=legend, settings=apply_scaling_range(job.settings, job.scaling_range, image))
    file_format = choose_format(output)
    if file_format == "zarr":
        image = image.in_store_order()
    is_tiled = file_format == "zarr" or bool(job.tile_size or job.scheduler) or image.needs_tiles(job.settings)
    is_whole = not is_tiled and image.n_parts == 1
    choose_format(output, plain=is_whole and image.ndim == 2 and not image.geometry.geotags)  # This may refuse PNG.
    check_target(output, overwrite)
    if not is_whole and (scribbles is not None or needs_result):
        raise ValueError(_ONE_PART_ONLY)
    mask_notices = [Notice("mask-reading", note) for note in mask_notes]
    notices = (*image.notices, *mask_notices, *_list_placing_notices(image, file_format))
    if is_tiled:
        return _segment_in_tiles(image, output, job, progress, overwrite, notices)

    image.check_fits(job.settings)
    image = image.loaded()
    if is_whole:
        result = segment_whole(image, job, scribbles, progress)
        segmentation = Segmentation.of_result(image, result, job.classes is not None, notices)
    else:
        batch = run_stack(image, job.settings, job.classes, progress)
        batch = replace(batch, classes=job.name_classes(batch.classes))
        segmentation = Segmentation.of_batch(image, batch, job.settings, notices)
    image.write_over(output, segmentation.batch.labels, segmentation.make_record(), overwrite)
    return segmentation


def segment_whole(image: Image, job: Job, scribbles: Array | None, progress: Progress = ignore_progress) -> Result:
    """Segment an image that is one plane or volume."""
    check_one_part(image)
    units = job.classes._adapted_to(image.acquisition)._units if job.classes else None
    prepared = image.prepare(image.indices()[0], job.settings, units)
    for state in iterate_prepared(prepared, job.settings, scribbles, job.classes):
        progress(state.iteration, count_iterations(state.settings)[0])
    result = state.result()
    return replace(result, classes=job.name_classes(job.classes or result.classes))


def check_one_part(image: Image) -> None:
    if image.n_parts > 1:
        raise ValueError(_ONE_PART_ONLY)


def _segment_in_tiles(
    image: Image, output: Path, job: Job, progress: Progress, overwrite: bool, notices: tuple[Notice, ...]
) -> Segmentation:
    from mfseg.api.tiles import run_tiles  # dask and zarr are slow to import

    message = "The image was segmented in tiles; c1 and c2 come from patches that are spread over it."
    notices = (*notices, Notice("tiled", message, "info"))
    is_store = choose_format(output) == "zarr"
    # For any other format, the tiles are gathered in a store of their own, which is then copied and removed.
    destination = write_atomically(output, overwrite) if is_store else use_hidden_path(output)
    with destination as store:
        batch = run_tiles(image, store, job.settings, job.classes, job.tile_size, job.scheduler, progress)
        batch = replace(batch, classes=job.name_classes(batch.classes))
        segmentation = Segmentation.of_batch(image, batch, job.settings, notices)
        if is_store:
            set_store_record(store, segmentation.make_record())
        else:
            image.write_over(output, batch.labels, segmentation.make_record(), overwrite)
    return segmentation


def _list_placing_notices(image: Image, file_format: str) -> list[Notice]:
    """Return what the user should know of where labels of this format will lie."""
    geometry = image.geometry
    if file_format == "nifti" and geometry.sheared and "nifti" not in geometry.header:
        text = (
            "The slices are tilted, so the NIfTI file is sheared, and programs that read it through ITK, such as "
            "ITK-SNAP and Slicer, may refuse it. For those, write the labels as .nrrd."
        )
        return [Notice("sheared-output", text)]
    if measure_rows(geometry) is not None:
        return [Notice("ground-areas", "The map is in degrees or Web Mercator; areas are those on the ground.", "info")]
    return []


def name_suggestions(folder: Path, suffix: str) -> list[tuple[Path, Path]]:
    """Return the file of labels and the file of settings that each suggestion would get."""
    numbers = range(1, N_SUGGESTIONS + 1)
    return [(folder / f"suggestion_{number}{suffix}", folder / f"suggestion_{number}.json") for number in numbers]


def write_suggestions(
    image: Image, settings: Settings, targets: list[tuple[Path, Path]], overwrite: bool
) -> Iterator[tuple[Path, Result]]:
    """Write each suggestion to its pair of `targets`, and yield it with the file of its labels."""
    if image.n_parts > 1:
        advice = "If they are a volume, give --volume." if image.ndim == 2 else "Save one of them as a file of its own."
        raise ValueError(
            f"Suggestions are for one plane or volume, but {image.name} holds {image.n_parts} {image.part_name}s. "
            f"{advice}"
        )
    prepared = image.prepare(image.indices()[0], settings)
    remaining = list(targets)
    for suggested in iterate_suggestions(prepared, settings):
        labels_path, settings_path = remaining.pop(0)
        result = run_to_result(iterate_prepared(prepared, suggested, None, None))
        segmentation = Segmentation.of_result(image, result, False, image.notices)
        image.write_over(labels_path, result.labels, segmentation.make_record(reason=result.reason), overwrite)
        save_settings(result.settings, settings_path, overwrite=overwrite)
        yield labels_path, result
    if overwrite:  # an earlier run may have made more
        for labels_path, settings_path in remaining:
            labels_path.unlink(missing_ok=True)
            settings_path.unlink(missing_ok=True)
