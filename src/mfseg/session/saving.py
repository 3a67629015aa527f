"""Saving the user's work: to a file that they name, and by itself, to be offered back after a crash or a quit."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from platformdirs import user_state_path

from mfseg.api.spot_checks import SpotCheck
from mfseg.io.documents.classes import classes_document, parse_classes
from mfseg.io.documents.json_text import validate
from mfseg.io.documents.settings import settings_document, settings_from
from mfseg.io.documents.versions import make_stamp, read_document, write_document
from mfseg.io.documents.work import Edits, Runs, Work, WorkImage, save_work
from mfseg.sampling.legend import PALETTE, Legend
from mfseg.session.legends import list_given_names
from mfseg.session.pictures import Picture
from mfseg.session.workers import Task

if TYPE_CHECKING:
    from mfseg.session.session import Session

_MOST_AUTOSAVES = 20
_MOST_RECENT = 10

Writer = Callable[[Path, bool], Any]
"""Is given a path, and whether that may be replaced. Any text that it returns is shown."""


class Recent(NamedTuple):
    kind: str  # "work", "study" or "autosave"
    path: Path

    def __str__(self) -> str:
        if self.kind == "autosave":
            return time.strftime("Unsaved work of %d %b %Y, %H:%M", time.localtime(self.path.stat().st_mtime))
        return f"{self.kind.capitalize()}: {self.path.parent.name}/{self.path.name}"


def state_folder() -> Path:
    return user_state_path("mfseg", appauthor=False)


class Saver:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.worker = session.make_worker()
        self.path: Path | None = None  # where the work was last saved to or opened from
        self.is_dirty = False  # whether there is something for `autosave` to do
        self.awaited: list[WorkImage] = []  # images of opened work that were not found; the next save keeps them
        self._autosave = _name_autosave()

    def note_change(self) -> None:
        self.is_dirty = True

    def write(self, path: Path, overwrite: bool, writer: Writer) -> None:
        """Save any file in the background, and say so."""
        self._session.say(f"Saving {path.name}…")
        self.worker.add(lambda task: f"Saved {path.name}. {writer(path, overwrite) or ''}".strip(), self._session.say)

    def save_work(self, path: Path, overwrite: bool) -> None:
        self._session.reviewer.keep_draft()
        gather = self._plan_work()
        self.is_dirty = False

        def work(task: Task) -> Work:
            gathered = gather()
            save_work(gathered, path, overwrite)
            self._autosave.unlink(missing_ok=True)
            return gathered

        def saved(gathered: Work) -> None:
            self.path = path.absolute()
            self.note_recent("work", self.path)
            loose = ", ".join(f"“{image.name}”" for image in gathered.images if not (image.file or image.sample))
            if loose:
                self._session.warn(
                    f"Saved {path.name}. It holds no images, and {loose} came from no file: keep a copy."
                )
            else:
                self._session.say(f"Saved {path.name}. Keep it with the images, since it refers to them.")

        def failed(text: str) -> None:
            self.is_dirty = True
            self._session.warn(text)

        self.worker.add(work, saved, failed)

    def autosave(self, is_last: bool = False) -> None:
        """Keep the work and any draft of a correction, if they have changed. `is_last` begins a new file after it."""
        path = self._autosave
        if is_last:
            self._autosave = _name_autosave()
            self.path = None
        if not self.is_dirty:
            return
        self.is_dirty = False
        self._session.reviewer.keep_draft()
        if not any(map(_holds_work, self._session.pictures)):
            return  # an earlier autosave stays, so that deleting every layer loses nothing
        with self._session.reporting():
            gather = self._plan_work()

            def work(task: Task) -> None:
                save_work(gather(), path, True)
                for old in _list_autosaves()[_MOST_AUTOSAVES:]:
                    old.unlink(missing_ok=True)

            self.worker.add(work, failed=lambda text: self._session.warn(f"Your work could not be autosaved. {text}"))

    def offer_autosave(self, open_work: Callable[[Path], Any]) -> None:
        """Offer the latest work that was left unsaved, once. It stays among the recent files."""
        autosaves = _list_autosaves()
        recent = _read_recent()
        if autosaves and recent.get("offered") != autosaves[0].name:
            _write_recent(recent | {"offered": autosaves[0].name})
            self._session.make_offer(f"{Recent('autosave', autosaves[0])}.", "Restore", lambda: open_work(autosaves[0]))

    def list_recent(self) -> list[Recent]:
        """Return the work and the studies that were used lately and still exist, and then the autosaves."""
        named = [Recent(kind, Path(path)) for kind, path in _read_recent().get("items", [])]
        autosaves = [Recent("autosave", path) for path in _list_autosaves()[:5] if path != self._autosave]
        return [item for item in named if item.path.exists()] + autosaves

    def note_recent(self, kind: str, path: Path) -> None:
        recent = _read_recent()
        others = [item for item in recent.get("items", []) if item != [kind, str(path)]]
        _write_recent(recent | {"items": [[kind, str(path)], *others][:_MOST_RECENT]})

    def restore(self, work: Work, path: Path, pictures: Sequence[Picture | None]) -> None:
        """Take in opened work. A view has opened its images as these `pictures`, and given them their drawings."""
        session = self._session
        session.classes = parse_classes(work.classes, path.name) if work.classes else None
        session.settings = settings_from(work.settings)
        session.measurer.object_options = replace(session.measurer.object_options, **work.object_options)
        self.awaited = [image for image, picture in zip(work.images, pictures, strict=True) if picture is None]
        for image, picture in zip(work.images, pictures, strict=True):
            if picture:
                self.restore_picture(image, picture)
        if path.parent != self._autosave.parent:
            self.path = path.absolute()
            self.note_recent("work", self.path)
        session.guidance += 1
        current = next(filter(None, [*pictures[work.current : work.current + 1], *pictures]), None)
        if current:
            settings = session.settings
            session.select(current)
            session.settings = settings  # another image drops the choice of bands
            session.segmenter.segment()
        self.is_dirty = False

    def restore_picture(self, image: WorkImage, picture: Picture) -> None:
        picture.scope = image.scope
        picture.channels = image.channels
        picture.teaches = image.teaches
        picture.legend = Legend(image.names, image.colours).filled(len(PALETTE))
        picture.adopted = settings_from(image.suggestion) if image.suggestion else None
        picture.edits = {(edits.layout, edits.index): edits.labels.decode().astype(np.int16) for edits in image.edits}
        picture.object_edits = image.object_edits
        scribbles = picture.drawings.get("scribbles")
        picture.is_painted = scribbles is not None and not scribbles.is_empty()
        if image.spot_check:
            view = picture.view().at(tuple(image.spot_check["index"]))
            picture.spot_check = (view, validate(image.spot_check["check"], SpotCheck, "The saved work"))

    def _plan_work(self) -> Callable[[], Work]:
        """Read the layers now, and return a function that makes the work of them."""
        session = self._session
        pictures = [picture for picture in session.pictures if not picture.reviewed or "truth" in picture.drawings]
        if not pictures and not self.awaited:
            raise ValueError("There is nothing to save. Open an image first. A study saves itself as you go.")
        images = [*map(_describe_picture, pictures), *self.awaited]
        current = pictures.index(session.picture) if session.picture in pictures and session.picture else 0
        others = tuple(session.stage.list_other_drawings())
        settings, classes = settings_document(session.settings), session.classes
        options = asdict(session.measurer.object_options)

        def finish() -> Work:
            saved_classes = classes_document(classes) if classes else None
            return Work(settings, tuple(images), current, others, saved_classes, options)

        return finish


def _describe_picture(picture: Picture) -> WorkImage:
    drawings = {role: drawing.snapshot() for role, drawing in picture.drawings.items()}
    if picture.reviewed:  # the study keeps the rest
        return replace(picture.source.describe(), drawings={"truth": drawings["truth"]})
    check = picture.spot_check and {"index": picture.spot_check[0].index, "check": asdict(picture.spot_check[1])}
    return replace(
        picture.source.describe(),
        scope=picture.scope,
        channels="layers" if isinstance(picture.channels, str) else picture.channels,
        teaches=picture.teaches,
        names=picture.legend.names,
        colours=picture.legend.colours,
        suggestion=settings_document(picture.adopted) if picture.adopted else None,
        drawings=drawings,
        edits=tuple(Edits(layout, index, Runs.encode(edits)) for (layout, index), edits in picture.edits.items()),
        object_edits=picture.object_edits,
        spot_check=check,
    )


def _holds_work(picture: Picture) -> bool:
    """Return whether the user has made something for an image that could not be had again with a click."""
    if picture.reviewed:
        return "truth" in picture.drawings
    return picture.is_worked_on or bool(
        picture.is_painted
        or picture.edits
        or picture.object_edits
        or picture.spot_check
        or list_given_names(picture.legend)
    )


def _name_autosave() -> Path:
    return state_folder() / "autosave" / f"{uuid.uuid4().hex[:12]}.json"


def _list_autosaves() -> list[Path]:
    return sorted((state_folder() / "autosave").glob("*.json"), key=lambda path: -path.stat().st_mtime)


def _read_recent() -> dict[str, Any]:
    with suppress(ValueError):  # the list is only a convenience
        return read_document(state_folder() / "recent.json", "recent", ["items", "offered"])
    return {}


def _write_recent(recent: dict[str, Any]) -> None:
    with suppress(ValueError, OSError):
        write_document(state_folder() / "recent.json", make_stamp("recent") | recent, True)
