"""The one way into a study, for Python, the commands and the window."""

from __future__ import annotations

import atexit
import copy
import io
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from mfseg._jit import Array
from mfseg.api.arguments import build_settings
from mfseg.api.files import Job
from mfseg.api.images import Reading
from mfseg.api.objects import ObjectTables
from mfseg.api.options import ComparisonOptions, ObjectOptions, ScoreOptions, SpectrumOptions
from mfseg.api.progress import Progress, ignore_progress
from mfseg.api.scoring import Scores
from mfseg.api.spot_checks import SpotCheck
from mfseg.io.documents.groups import assign_groups
from mfseg.io.documents.tables import Row
from mfseg.io.formats.dicom_series import is_dicom_series
from mfseg.io.masks.meaning import MaskOptions, read_classes
from mfseg.io.masks.reading import Tell, open_mask, silent
from mfseg.io.names import holds_outlines
from mfseg.io.places import conceal_path
from mfseg.measure.edits import ObjectEdit
from mfseg.measure.groups import Comparison
from mfseg.measure.point_checks import PointCheck
from mfseg.report.overlays import make_thumbnail
from mfseg.report.page import check_report_name
from mfseg.report.sections import render_middle
from mfseg.sampling.legend import Legend
from mfseg.sampling.model import Classes
from mfseg.study import corrections, drafts, records, running, spot_checks
from mfseg.study import labels as stored_labels
from mfseg.study.drafts import Draft
from mfseg.study.exports import export_all
from mfseg.study.folder import Conflict, Folder, check_revision, revise_image, update_image
from mfseg.study.opening import create_folder, list_images, open_folder
from mfseg.study.records import Entry, Groups, Mark
from mfseg.study.running import RunSummary
from mfseg.study.store import set_option, to_json
from mfseg.study.tables import Tables

AnyPath = str | PathLike[str]

_unexported: dict[Path, Folder] = {}  # the studies that this process has changed since it last exported them


def _warn(note: str) -> None:
    warnings.warn(note, stacklevel=2)


class OtherJob(ValueError):
    """A results folder is that of other images, classes or settings."""


@dataclass(frozen=True)
class Opened:
    """One image's part of a study. The arrays have the shape of its labels."""

    entry: Entry
    job: Job  # that segments it under scribbles
    legend: Legend
    labels: Array | None
    scribbles: Array | None
    draft: Draft | None


class Study:
    """A folder of images with their results: segment, review, measure, check and compare them.

    Every change is saved at once, and several processes may work on one study. A method that takes time ends by
    writing the CSV files and any report. A quick one, such as `mark`, takes those files away, since they no longer
    hold; they are back after `export`, or when Python ends.

    Parameters
    ----------
    results : path
        The folder that `Study.start`, `mfseg segment FOLDER` or the window wrote, in this or an earlier release.
    images : path, optional
        The folder of images, if it no longer lies where it did.

    Examples
    --------
    >>> import mfseg
    >>> study = mfseg.Study.start("sample_data", "results", n_iter=40)
    >>> study.mark("two_classes.tif", "accepted")
    >>> mfseg.Study("results").table().query("file == 'two_classes.tif'")["review"].tolist()
    ['accepted', 'accepted']
    """

    def __init__(self, results: AnyPath | Folder, images: AnyPath | None = None) -> None:
        if isinstance(results, Folder):
            self._folder = results
        else:
            self._folder = open_folder(Path(results), None if images is None else Path(images))
        self._progress: Progress = ignore_progress
        self._tell: Tell = _warn

    @classmethod
    def start(
        cls,
        images: AnyPath,
        results: AnyPath,
        n_classes: int | str | None = None,
        *,
        classes: Classes | None = None,
        shared: bool = True,
        recursive: bool = False,
        mask: AnyPath | None = None,
        overwrite: bool = False,
        channel_axis: int | None = None,
        stack: bool = False,
        series: int | None = None,
        volume: bool = False,
        spacing: Sequence[float] | None = None,
        unit: str | None = None,
        **settings: Any,
    ) -> Study:
        """Segment a folder of images. The same call again resumes it, and redoes whatever is out of date.

        Parameters
        ----------
        images, results : path
            The folder of images, and the folder for their results.
        n_classes, classes, **settings
            As in `segment`.
        shared : bool
            Without `classes`, whether one set is fitted to all the images. Classes that are fitted to each image on
            its own cannot be compared between images.
        recursive : bool
            Whether to take the images in subfolders too.
        mask : path, optional
            An image that is not 0 where every image is to be analysed.
        overwrite : bool
            Whether to segment afresh in a folder that has other classes or settings. Reviewed labels always stay.
        channel_axis, stack, series
            As in `read_image`.
        volume : bool
            Whether to work in 3-D.
        spacing : (dy, dx) or (dz, dy, dx), optional
            The size of a pixel or voxel in `unit`, in place of each file's.
        unit : str, optional

        Returns
        -------
        Study
            An image that could not be segmented gives a warning, and has an `error` in the table.
        """
        steps = None if spacing is None else tuple(map(float, spacing))
        if steps is not None and len(steps) == 3:
            volume = True
        reading = Reading(channel_axis, stack, series, volume, steps, unit)
        job = Job(
            build_settings(n_classes, classes, settings), classes, reading, mask_file=Path(mask) if mask else None
        )
        study = cls.begin(Path(images), Path(results), job, shared, recursive, overwrite)
        for name, error in study.run(overwrite=overwrite).failures.items():
            _warn(f"{name} was not segmented: {error}")
        return study.reporting_to(_warn)

    @classmethod
    def begin(
        cls,
        images: Path,
        results: Path,
        job: Job,
        shared: bool,
        recursive: bool,
        overwrite: bool,
        tell: Tell = silent,
    ) -> Study:
        """Do the first half of `start`, and leave the segmenting to `run`."""
        if not images.is_dir():
            raise ValueError(f"There is no folder {Path(images).name}.")
        for path in filter(None, (job.mask_file, job.scribbles_file)):
            if not (holds_outlines(path) and path.is_file()):
                open_mask(path)  # to fail once, and not for each image
        names = list_images(images, results, job.reading.volume, recursive, tell)
        if not job.reading.volume and is_dicom_series(images):
            tell(f"{images.name} holds a DICOM series, whose slices are segmented one by one. For 3-D, give --volume.")
        folder = create_folder(images, results)
        if overwrite or not running.asks_the_same(folder, job, shared):
            if not overwrite and any(entry.labels for entry in folder.stored_entries()):
                raise OtherJob(
                    f"{results.name} holds results of other classes or settings. Choose another folder, or replace "
                    "them with --overwrite; labels that were accepted or corrected then stay."
                )
            running.set_job(folder, names, job, shared, tell)
        elif running.holds_other_images(folder, names):
            raise OtherJob(f"{results.name} holds the results of other images. Choose another folder.")
        with folder.store.writing() as database:
            set_option(database, "images", conceal_path(images, folder.results))
            set_option(database, "recursive", recursive)
        return cls(folder).reporting_to(tell)

    def reporting_to(self, tell: Tell, progress: Progress = ignore_progress) -> Study:
        """Return this study, with remarks going to `tell` in place of warnings, and with a watcher of progress."""
        watched = copy.copy(self)
        watched._tell = tell
        watched._progress = progress
        return watched

    @property
    def results(self) -> Path:
        """The folder of results."""
        return self._folder.results

    @property
    def images(self) -> Path:
        """The folder of images."""
        return self._folder.images

    # Segmenting

    def run(self, *, scheduler: str | None = None, overwrite: bool = False) -> RunSummary:
        """Segment the images that are new, failed or out of date. `overwrite` may replace files of another origin."""
        recursive = bool(self._folder.store.get("recursive", bool))
        volumes = self._folder.job_record().reading.volume
        names = list_images(self.images, self.results, volumes, recursive, tell=None)
        running.update_image_list(self._folder, names)
        self._note_change()
        summary = running.run_all(self._folder, self._progress, self._tell, scheduler, overwrite)
        self.export()
        return summary

    def teach_the_rest(self, features: str | None = None) -> RunSummary:
        """Add the corrections to what the first classes were taught, and segment the unreviewed images again."""
        corrections.teach_from_corrections(self._folder, features, self._tell)
        summary = self.run()
        for name, error in summary.failures.items():
            self._tell(f"{name} was not segmented: {error}")
        return summary

    # Reviewing

    def entries(self) -> list[Entry]:
        """Return the state of each image, in natural order."""
        return self._folder.entries()

    def entry(self, file: str) -> Entry:
        """Return the state of one image."""
        return self._folder.entry(file)

    def labels(self, file: str) -> Array:
        """Return the labels of the image that the table calls `file`."""
        return np.squeeze(self._folder.read_labels(self._folder.current_entry(file)).labels)

    def mark(self, file: str, mark: Mark, revision: int | None = None) -> None:
        """Mark an image "accepted", "excluded" or "unchecked". A corrected one stays so unless it is excluded.

        With `revision`, that of an `entry`, labels that have changed since then are not accepted.
        """
        if mark not in get_args(Mark):
            raise ValueError(f"An image is marked unchecked, accepted or excluded, not {mark!r}.")
        entry = self._get_unchanged_entry(file, revision if mark == "accepted" else None)
        columns: dict[str, Any] = {"mark": mark}
        if mark == "accepted":
            if entry.outdated != records.JOB_CHANGED:
                self._folder.current_entry(file)  # This refuses labels that do not hold.
            columns |= stored_labels.adopt_classes(self._folder, entry)
        with self._folder.store.changing() as database:
            if mark == "accepted":
                check_revision(database, entry)
            update_image(database, file, columns)
        self._note_change()

    def correct(
        self, file: str, labels: Any = None, scribbles: Any = None, revision: int | None = None, export: bool = True
    ) -> None:
        """Correct an image. Its automatic result is kept, for `revert`.

        Parameters
        ----------
        file : str
        labels : array or path, optional
            The labels that the image is to have.
        scribbles : array or path, optional
            Without `labels`, these add to what the classes know and to the image's earlier scribbles, and the image
            is segmented again. With `labels`, they are only stored, to teach the rest.
        revision : int, optional
            That of the `entry` that was looked at. If the image has changed since, the correction is refused.
        export : bool
            Whether to write the CSV files now.
        """
        if labels is None and scribbles is None:
            raise ValueError("A correction needs labels, scribbles or both.")
        entry = self._get_unchanged_entry(file, revision)
        image = self._folder.open_image(file)
        legend = stored_labels.find_legend(self._folder, entry)

        def read(values: Any, what: str) -> Array:
            if isinstance(values, str | PathLike):
                options = MaskOptions(unlabelled="ignore", names=legend.names, can_ask=False)
                classes, _ = read_classes(Path(values), image.stored, options, self._tell)
                values = image.arrange(classes.clip(0))
            return stored_labels.check_labels(values, image, legend, what)

        strokes = None if scribbles is None else read(scribbles, "scribbles")
        if labels is not None:
            corrected = read(labels, "labels")
        elif strokes is not None and strokes.any():
            corrected, strokes = corrections.apply_scribbles(self._folder, entry, strokes)
        else:
            raise ValueError("The scribbles are empty. Paint where the labels are wrong.")
        stored_labels.store_correction(self._folder, entry, corrected, strokes, self._tell)
        self._note_change(export)

    def revert(self, file: str, export: bool = True) -> None:
        """Go back to an image's automatic result. Its correction moves to the folder `earlier` among the results."""
        entry = self._folder.entry(file)
        if not entry.corrected and not entry.list_object_edits():
            raise ValueError(f"{file} has not been corrected, so there is nothing to revert.")
        if not entry.corrected:
            self.edit_objects(file, ())
        elif not stored_labels.restore_automatic(self._folder, entry) or not self._folder.entry(file).is_current:
            record = self._folder.job_record()
            job = running.load_full_job(self._folder, record)
            running.segment_entry(
                self._folder, self._folder.entry(file), record, job, stem="", overwrite=False, tell=self._tell
            )
        self._note_change(export)

    def edit_objects(self, file: str, edits: Sequence[ObjectEdit], revision: int | None = None) -> None:
        """Store how an image's objects are split, merged and deleted, whatever options they are found with."""
        entry = self._get_unchanged_entry(file, revision)
        self._folder.current_entry(file)  # This refuses labels that do not hold.
        with self._folder.store.changing() as database:
            revise_image(database, entry, {"object_edits": to_json(list(edits))})
        self._note_change()

    def open_for_review(self, file: str) -> Opened:
        """Read all that a window shows of one image, apart from its pixels."""
        folder = self._folder
        entry = folder.entry(file)
        labels = scribbles = draft = None
        if entry.is_current:
            labels = folder.read_labels(entry).labels.astype(np.uint8)
            scribbles = folder.read_scribbles(entry)
        if entry.outdated != records.IMAGE_CHANGED:
            draft = drafts.load_draft(folder, file)
        legend = stored_labels.find_legend(folder, entry)
        return Opened(entry, corrections.make_correction_job(folder, entry), legend, labels, scribbles, draft)

    def view_thumbnail(self, entry: Entry) -> bytes:
        """Return a small PNG file of an image with its labels, if they are current."""
        labels = self._folder.store.locate(entry.labels) if entry.is_current else None
        colours = stored_labels.find_legend(self._folder, entry).colours
        views = render_middle(self._folder.open_image(entry.name), labels, colours)
        file = io.BytesIO()
        make_thumbnail(views[0]).save(file, "PNG", compress_level=1)
        return file.getvalue()

    def find_hand_edits(self, file: str) -> Array:
        """Return where an image's correction was painted by hand."""
        return corrections.find_hand_edits(self._folder, self._folder.current_entry(file))

    def save_draft(self, file: str, draft: Draft | None) -> None:
        """Keep unsaved work on an image, in place of any earlier. None deletes that."""
        drafts.save_draft(self._folder, file, draft)

    def list_drafts(self) -> set[str]:
        """Return the names of the images that have unsaved work."""
        return drafts.list_drafts(self._folder)

    # Tables

    def tables(self) -> Tables:
        """Return all the tables as they are now, each of which is made when it is asked for."""
        return Tables(self._folder, self._progress)

    def table(self) -> pd.DataFrame:
        """Return the rows of summary.csv: one for each class of each image, with its `review`.

        An image that is out of date or could not be segmented has one row, with an `error` and no numbers.
        """
        return pd.DataFrame(self.tables().summary)

    def per_image(self) -> pd.DataFrame:
        """Return a row for each image that counts, with its group, specimen, area fractions, counts and sizes."""
        if self._folder.store.get("objects", ObjectOptions) is None:
            self.measure_objects()
        return pd.DataFrame(self.tables().per_image)

    def object_options(self, **changes: Any) -> ObjectOptions:
        """Return the remembered options for objects, with some changed. The minimum size keeps its physical size."""
        options: ObjectOptions = self._folder.store.get("objects", ObjectOptions) or ObjectOptions()
        ndim = 3 if self._folder.job_record().reading.volume else 2
        return options.changed(ndim, **changes)

    def measure_objects(self, **options: Any) -> ObjectTables:
        """Measure the objects of every image that counts. From now on, their tables follow the review.

        Parameters
        ----------
        **options
            `classes`, `min_size`, `fill_holes`, `split` and `exclude_edge`, as in `mfseg.measure_objects`, and the
            `unit` of all sizes, which by default is the first image's. Each is remembered until it is given again.

        Returns
        -------
        ObjectTables
            With the rows `objects` and `classes`, which `pandas.DataFrame` takes.
        """
        measured = self.tables().measure_objects(self.object_options(**options))
        self._remember(objects=measured.options)
        return measured

    def spectrum_options(self, **changes: Any) -> SpectrumOptions:
        """Return the remembered options for spectra, with some changed."""
        return replace(self._folder.store.get("spectra", SpectrumOptions) or SpectrumOptions(), **changes)

    def measure_spectra(self, **options: Any) -> list[Row]:
        """Measure the spectra of every image that counts, over one physical range unless `scales` are given.

        The options `scales`, `wavelet`, `p` and `integration` are those of `mfseg.spectrum`, and are remembered.
        """
        chosen = self.spectrum_options(**options)
        rows = self.tables().measure_spectra(chosen)
        self._remember(spectra=chosen)
        return rows

    def score(
        self, truths: AnyPath, *, unlabelled: str = "auto", ignore: str = "auto", instances: bool | None = None
    ) -> Scores:
        """Score every image that counts against the mask of its name in a folder. The options are `mfseg score`'s."""
        if not Path(truths).is_dir():
            raise ValueError(
                f"A study is scored against a folder of masks, and there is no folder {Path(truths).name}."
            )
        options = ScoreOptions(unlabelled, str(ignore), instances)
        scores = self.tables().score(Path(truths), options, self._tell)
        self._remember(truths=conceal_path(Path(truths), self.results), scoring=options)
        return scores

    # Groups

    def groups(self) -> Groups:
        """Return the groups and specimens that the images have been given."""
        return self._folder.store.get("groups", Groups) or Groups({}, {})

    def assign_groups(
        self, by: Mapping[str, str] | int | AnyPath, specimens: Mapping[str, str] | None = None
    ) -> Groups:
        """Give the images their groups, in place of any that they had.

        Parameters
        ----------
        by : mapping, "subfolder", int or path
            Each file's group; its subfolder; the part of its name with this number, counted from 1 between - and _;
            or a CSV file with the columns file, group and, optionally, specimen.
        specimens : mapping, optional
            Each file's specimen. The images of one specimen count once.
        """
        names = [entry.name for entry in self._folder.stored_entries() if entry.listed]
        groups = Groups(*assign_groups(by, names, self._tell))
        if specimens is not None:
            groups = replace(groups, specimens=dict(specimens))
        with self._folder.store.changing() as database:
            set_option(database, "groups", groups)
        self._note_change()
        return groups

    def compare(self, measure: str = "share", label: int | str | None = None, paired: bool = False) -> Comparison:
        """Compare a column of any of the tables between the groups, as `compare_groups` does, for the report too."""
        options = ComparisonOptions(measure, label, paired)
        comparison = self.tables().compare(options)
        self._remember(comparison=options)
        return comparison

    # Spot checks

    def sample_points(self, n_points: int = 100, *, seed: int = 0) -> SpotCheck:
        """Begin a spot check over the images that count. Its `locate(number)` gives each point's file and index."""
        self._note_change()
        return spot_checks.draw_check(self._folder, n_points, seed)

    def spot_check(self) -> SpotCheck | None:
        """Return the latest spot check, with its answers so far."""
        return spot_checks.load_check(self._folder)

    def find_spot_check(self, exported: SpotCheck | None) -> SpotCheck:
        """Return the study's own record of a check that was written to a file, or else its latest check."""
        number = None
        if exported:
            number = exported.number or 1  # An earlier release kept one check, and gave it no number.
        check = spot_checks.load_check(self._folder, number)
        if check is None:
            raise ValueError("This study has no spot check. Draw its points first.")
        if exported and exported.points != check.points:
            raise ValueError("These points were not drawn in this study. Draw new ones.")
        return check

    def check_points(self, answers: Sequence[int | None] | None = None, check: SpotCheck | None = None) -> PointCheck:
        """Store any answers to a spot check, by default the latest, and return what it says of the study now."""
        check = check or self.find_spot_check(None)
        if answers is not None:
            check = self.save_answers(check, answers)
        return spot_checks.evaluate_check(self._folder, check, self.entries())

    def save_answers(self, check: SpotCheck, answers: Sequence[int | None]) -> SpotCheck:
        """Store the answers to a check, in which None or 0 is a skipped point, and return the check with them."""
        self._note_change()
        return spot_checks.save_answers(self._folder, check, [int(answer or 0) for answer in answers])

    def is_covered_by(self, check: SpotCheck) -> bool:
        """Return whether a spot check's points were drawn over every image that counts now."""
        entries = self.entries()
        return len(spot_checks.find_checked(self._folder, check, entries)) == sum(entry.counts for entry in entries)

    # Files

    def report(self, path: AnyPath | None = None, overwrite: bool = False) -> Path:
        """Write the HTML report, and return its path. One in the results folder follows the study from now on."""
        from mfseg.study.reporting import write_study_report

        if not path:
            path = self.results / (self._folder.store.get("report", str) or "report.html")
        target = Path(path)
        check_report_name(target)
        is_among_results = target.resolve().parent == self.results.resolve()
        if is_among_results:
            self._remember(report=target.name)  # This exports it too, unless the study is read-only.
        if not is_among_results or not target.exists():
            write_study_report(self.tables(), target, overwrite)
        return target

    def export(self) -> None:
        """Write the CSV files and any report into the results folder. A file that you have edited is moved aside."""
        export_all(self._folder, self._progress, self._tell)
        _unexported.pop(self.results, None)

    def _get_unchanged_entry(self, file: str, revision: int | None) -> Entry:
        """Return an image's entry. With `revision`, refuse one that has changed since the user saw that."""
        entry = self._folder.entry(file)
        if revision is not None and (entry.revision != revision or entry.outdated == records.IMAGE_CHANGED):
            raise Conflict(f"{file} has changed since it was shown. Look at it again.")
        return entry

    def _remember(self, **options: Any) -> None:
        """Store options and export what follows from them. A read-only study is left as it is."""
        if self._folder.store.is_writable:
            with self._folder.store.changing() as database:
                for name, value in options.items():
                    set_option(database, name, value)
            self._note_change(export=True)

    def _note_change(self, export: bool = False) -> None:
        """Make sure that the study is exported: now, or else at the latest when Python ends."""
        _unexported[self.results] = self._folder
        if export:
            self.export()


@atexit.register
def _export_changed_studies() -> None:
    for folder in list(_unexported.values()):
        if folder.store.path.exists() and folder.images.exists():
            with suppress(ValueError, OSError, RuntimeError):  # the next use of the study writes them
                export_all(folder, ignore_progress, silent)
