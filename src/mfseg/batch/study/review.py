"""A folder of images with its folder of results: where each file is, and what was decided of it."""

from __future__ import annotations

import json
import os
import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, get_args

from mfseg.batch.jobs import Job
from mfseg.batch.opening import InDepth
from mfseg.io.documents.classes import classes_document, load_classes, save_classes
from mfseg.io.documents.review import Entry, Mark, Reading, ReviewState, read_review, write_review
from mfseg.io.documents.settings import settings_document, settings_from
from mfseg.io.documents.tables import Row, is_own_table, with_names, write_table
from mfseg.io.documents.versions import read_document
from mfseg.io.images import folder_contents
from mfseg.io.names import stem, suffix_of
from mfseg.io.outputs import LABEL_SUFFIXES, read_record
from mfseg.notices import NEEDS_A_LOOK
from mfseg.report.page import Section, flags_of, predicted_error
from mfseg.sampling.legend import PALETTE, Legend
from mfseg.sampling.model import Classes

REVIEW, SUMMARY, CLASSES = "review.json", "summary.csv", "classes.json"


class Review:
    """Images go by their path within their folder. Every change is saved at once, and any thread may make one.

    Tables are kept in the label files' records, so summary.csv can always be written again.
    """

    def __init__(self, results: Path, images: Path) -> None:
        self.results, self.images = results.absolute(), images.absolute()
        self.state, self._saved_at, self._lock = ReviewState(), 0, threading.RLock()
        self.busy = ""  # the image whose labels are being written
        self.sections: dict[tuple[str, int], Section] = {}  # by name and revision
        self.measured: dict[tuple[str, int, Any], Any] = {}  # and by options
        self.spectra: dict[tuple[str, int, Any], list[Row]] = {}
        self._rows: dict[tuple[str, int], list[Row]] = {}
        self._classes: dict[str, Classes] = {}
        self._reload()

    @classmethod
    def open(cls, results: Path, images: Path | None = None) -> Review:
        """Of an earlier run, by any release. `images` is needed only if their folder cannot be found."""
        if not is_results(results):
            raise ValueError(f"{results} holds no {SUMMARY} or {REVIEW}, so it is not the results of a folder run.")
        review = cls(results, results)
        beside = f"../{results.resolve().name.rpartition('_labels')[0] or '_'}"
        places = [images] if images else [results.resolve() / place for place in (*review.state.images, beside)]
        for place in filter(Path.is_dir, places):
            review.images = Path(os.path.abspath(place))  # noqa: PTH100 (it keeps symbolic links)
            if not review.state.files:
                review._adopt()
            if any(review.image_path(name).exists() for name in review.names):
                return review
        raise ImagesNotFound(f"The images of {results} were not found. Name their folder (--images).")

    @classmethod
    def begin(cls, files: Sequence[Path], results: Path, root: Path | None = None) -> Review:
        """For these images, with whatever was decided of them before."""
        if results.is_file():
            raise ValueError(f"{results} is a file, but a folder of images needs a folder for its results.")
        if results.resolve() in {
            folder.resolve() for folder in {root or files[0].parent, *(one.parent for one in files)}
        }:
            raise ValueError("The results need a folder of their own, not the one that holds the images.")
        review = cls(results, root or files[0].parent)
        before = review.state.files
        names = [(path.relative_to(root) if root else Path(path.name)).as_posix() for path in files]
        review.state.files = {name: replace(before.get(name, Entry()), listed=True) for name in names}
        gone = {name: entry for name, entry in before.items() if name not in review.state.files}
        review.state.files |= {name: replace(entry, listed=False) for name, entry in gone.items() if entry.labels}
        return review

    def _adopt(self) -> None:
        """A folder from before there were reviews. Its label files say how they were made."""
        files = folder_contents(self.images, True, True, self.results)[0]
        names = [path.relative_to(self.images).as_posix() for path in files]
        for name, base in zip(names, output_stems(names), strict=True):
            for labels in (base + suffix for suffix in LABEL_SUFFIXES if (self.results / (base + suffix)).exists()):
                with suppress(ValueError, KeyError):
                    record = whole_record(self.results / labels)
                    self.state.files[name] = _described(Entry(labels), table_of(record))
                    self.state.settings = record["settings"]
                    solid = any(not row["area_unit"].endswith("²") for row in record["table"])
                    self.state.reading = Reading(volume=solid)
        if self.state.files:
            self.state.files |= {name: Entry() for name in names if "/" not in name and name not in self.state.files}
            self.state.classes = CLASSES if (self.results / CLASSES).exists() else ""

    @property
    def names(self) -> list[str]:
        return [name for name, entry in self.state.files.items() if entry.listed]

    def included(self) -> list[str]:
        """Those that have labels, and were not excluded."""
        return [name for name in self.names if self[name].labels and self[name].mark != "excluded"]

    def doubtful_first(self) -> list[str]:
        """Failed images, then flagged ones, then the rest; each by falling predicted error."""
        return sorted(
            self.names,
            key=lambda name: (not self[name].error, not self.flags(name), -(self[name].predicted_error or 0)),
        )

    def flags(self, name: str) -> list[str]:
        """The codes of the notices that ask for a look."""
        return [code for code in self[name].notices if code in NEEDS_A_LOOK]

    def __getitem__(self, name: str) -> Entry:
        if name not in self.state.files:
            raise ValueError(f"There is no image {name} in this folder. Its names are like {self.names[0]}.")
        return self.state.files[name]

    def image_path(self, name: str) -> Path:
        self[name]  # which refuses a name that is not the folder's
        return self.images / name

    def labels_path(self, name: str) -> Path:
        if not self[name].labels:
            raise ValueError(f"{name} has not been segmented. {self[name].error}".strip())
        return self.results / self[name].labels

    @contextmanager
    def changing(self) -> Iterator[ReviewState]:
        """What is done to the state is saved on leaving."""
        with self._lock:
            self._reload()
            yield self.state
            self.state.images = tuple(dict.fromkeys([self.relative(self.images), self.images.as_posix()]))
            write_review(self.results / REVIEW, self.state)
            self._saved_at = (self.results / REVIEW).stat().st_mtime_ns

    def _reload(self) -> None:
        """Another window or a command may have changed it."""
        if (path := self.results / REVIEW).exists() and (saved_at := path.stat().st_mtime_ns) != self._saved_at:
            self.state, self._saved_at = read_review(path), saved_at

    def relative(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path.resolve(), self.results.resolve())).as_posix()
        except ValueError:  # on another drive
            return path.resolve().as_posix()

    def mark(self, name: str, mark: Mark) -> None:
        """A corrected image stays corrected, unless it is excluded."""
        if mark not in get_args(Mark):
            raise ValueError(f"An image is marked {', '.join(get_args(Mark))}, not {mark!r}.")
        with self.changing() as state:
            self._check_idle(name)
            if mark == "accepted":
                self.labels_path(name)
            state.files[name] = replace(self[name], mark=mark)

    def _check_idle(self, name: str) -> None:
        if name == self.busy:
            raise ValueError(f"{name} is being segmented. Try again in a moment.")

    @contextmanager
    def writing(self, name: str) -> Iterator[Entry]:
        """While its labels are replaced, an image cannot be accepted."""
        with self._lock:
            self._reload()
            if self.busy:
                self._check_idle(self.busy)
            self.busy = name
        try:
            yield self[name]
        finally:
            self.busy = ""

    def update(self, name: str, entry: Entry, rows: list[Row] | None = None) -> None:
        entry = entry if rows is None else _described(entry, rows)
        if rows is not None:
            self._rows[name, entry.revision] = rows
        if entry != self[name]:
            with self.changing() as state:
                state.files[name] = entry

    def job(self) -> Job:
        """How the folder was segmented last."""
        state, how = self.state, self.state.reading
        if state.classes and state.classes not in self._classes:
            self._classes = {state.classes: load_classes(self.results / state.classes)}
        return replace(self.reader(), classes=self._classes.get(state.classes), tile_size=how.tile_size)

    def reader(self) -> Job:
        """`job`, without the classes, which take time to load."""
        state, how = self.state, self.state.reading
        return Job(
            settings_from(state.settings),
            channel_axis=how.channel_axis,
            stack=how.stack,
            series=how.series,
            legend=Legend(state.names, state.colours),
            tile_if_large=True,
            volume=InDepth(how.spacing, how.unit) if how.volume else None,
            mask_file=self.results / how.mask if how.mask else None,
            pixel_size=(how.spacing[0], how.spacing[-1]) if how.spacing and not how.volume else None,
            unit=None if how.volume else how.unit,
        )

    def remember(self, job: Job) -> None:
        """Make it the folder's job. Its classes are saved beside any earlier ones."""
        spacing, unit = (job.volume.spacing, job.volume.unit) if job.volume else (job.pixel_size, job.unit)
        mask = self.relative(job.mask_file) if job.mask_file else ""
        classes = self._saved(job.classes) if job.classes else ""
        with self.changing() as state:
            state.settings, state.classes = settings_document(job.settings), classes
            state.names, state.colours = job.legend.names, job.legend.colours
            state.reading = Reading(
                job.channel_axis, job.stack, job.series, job.tile_size, bool(job.volume), spacing, unit, mask
            )

    def _saved(self, classes: Classes) -> str:
        wanted = json.loads(json.dumps(classes_document(classes)))
        for path in numbered_names(self.results / CLASSES):
            if not path.exists():
                save_classes(classes, path)
            with suppress(ValueError):
                if json.loads(json.dumps(classes_document(load_classes(path)))) == wanted:
                    break
        self._classes = {path.name: classes}
        return path.name

    def rows(self, name: str) -> list[Row]:
        """The table of one image's labels."""
        if (key := (name, self[name].revision)) not in self._rows:
            self._rows[key] = table_of(whole_record(self.labels_path(name)))
        return self._rows[key]

    def table(self, failures: Mapping[str, str] = {}) -> list[Row]:
        """The rows of summary.csv. `failures` are those of one run, for images that keep their earlier labels."""
        table = []
        for name in self.names:
            error, rows = failures.get(name, self[name].error), list[Row]([{}])
            try:
                rows = rows if error or not self[name].labels else self.rows(name)
            except ValueError as unreadable:
                error = str(unreadable)
            table += [{"file": name, "error": error, **row, "review": self[name].status} for row in rows]
        return table

    def write_table(self, name: str, rows: Sequence[Row]) -> None:
        """A table that its user has added to is moved aside, not replaced."""
        with self._lock:
            if (path := self.results / name).exists() and not is_own_table(path):
                path.rename(
                    next(one for one in numbered_names(path.with_stem(f"{path.stem}_edited")) if not one.exists())
                )
            write_table(path, rows, settings_from(self.state.settings), True)


class ImagesNotFound(ValueError):
    """The results have been parted from their images."""


def is_results(folder: Path) -> bool:
    return (folder / REVIEW).is_file() or (folder / SUMMARY).is_file()


def numbered_names(path: Path) -> Iterator[Path]:
    yield path
    yield from (path.with_stem(f"{path.stem}_{number}") for number in count(2))


def output_stems(files: Sequence[str]) -> list[str]:
    """Each name without its extension, unless two would then collide."""
    names = [(Path(file).parent / stem(Path(file))).as_posix() for file in files]
    while True:
        counts = Counter(name.casefold() for name in names)
        longer = [file if counts[name.casefold()] > 1 else name for file, name in zip(files, names, strict=True)]
        if longer == names:
            return names
        names = longer


def record_beside(labels: Path) -> Path | None:
    """The file for the table and settings of an MRC output, whose header has no room for them."""
    return labels.with_name(f"{labels.name}.json") if suffix_of(labels) in (".mrc", ".mrcs") else None


def whole_record(labels: Path) -> dict[str, Any]:
    record, beside = read_record(labels), record_beside(labels)
    return record | read_document(beside, "result", ["settings", "table"]) if beside else record


def table_of(record: dict[str, Any]) -> list[Row]:
    if "table" not in record:
        raise ValueError("Its labels were saved by another program, which dropped their table. Correct it with them.")
    return with_names(record["table"], Legend().filled(len(PALETTE)))  # tables of version 1 have no names


def _described(entry: Entry, rows: list[Row]) -> Entry:
    return replace(entry, predicted_error=predicted_error(rows), notices=tuple(flags_of(rows)), error="")
