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

from mfseg.api.options import ObjectOptions
from mfseg.api.spot_checks import SpotCheck
from mfseg.io.documents.classes import describe_classes, parse_classes
from mfseg.io.documents.json_text import validate
from mfseg.io.documents.settings import describe_settings, parse_settings
from mfseg.io.documents.versions import make_stamp, read_document, write_document
from mfseg.io.documents.work import Edits, Runs, Work, WorkImage, save_work
from mfseg.sampling.legend import PALETTE, Legend
from mfseg.session.naming import list_given_names
from mfseg.session.pictures import Picture, make_file_name
from mfseg.session.runs import join_sentences
from mfseg.session.viewing import Writer
from mfseg.session.workers import Handler, Task

if TYPE_CHECKING:
    from mfseg.session.session import Session

_MOST_AUTOSAVES = 20
_MOST_LISTED_AUTOSAVES = 5
_MOST_RECENT = 10
_MOST_NAMED = 3  # images in the title of an autosave


class Recent(NamedTuple):
    """An entry in the list of work that can be opened again."""

    kind: str  # "work", "study" or "autosave"
    path: Path

    def __str__(self) -> str:
        if self.kind != "autosave":
            return f"{self.kind.capitalize()}: {self.path.parent.name}/{self.path.name}"
        images = self.path.stem.partition(" ")[2]
        date = time.strftime("%d %b %Y, %H:%M", time.localtime(self.path.stat().st_mtime))
        return f"Unsaved work on {images} ({date})"


def find_state_folder() -> Path:
    return user_state_path("mfseg", appauthor=False)


class Saver:
    """An autosave is named "TOKEN IMAGES.json". The token stays while the same work goes on; its images may change."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._token = _make_token()
        self._is_dirty = False  # whether there is something for `autosave` to do
        self.worker = session.make_worker()
        self.path: Path | None = None  # where the work was last saved to or opened from
        self.awaited: list[WorkImage] = []  # images of opened work that were not found; the next save keeps them

    def note_change(self) -> None:
        self._is_dirty = True

    def write(self, path: Path, overwrite: bool, writer: Writer) -> None:
        """Save any file in the background, and say so."""
        self._session.say(f"Saving {path.name}…")
        self.worker.add(lambda task: join_sentences(f"Saved {path.name}.", writer(path, overwrite)), self._session.say)

    def save_work(self, path: Path, overwrite: bool) -> None:
        session = self._session
        session.reviewer.keep_draft()
        finish_work = self._plan_work()
        token = self._token
        self._is_dirty = False

        def save(task: Task) -> Work:
            work = finish_work()
            save_work(work, path, overwrite)
            _delete_autosaves(token)
            return work

        def finish(work: Work) -> None:
            self.path = path.absolute()
            self.note_recent("work", self.path)
            loose = ", ".join(f"“{image.name}”" for image in work.images if not (image.file or image.sample))
            if loose:
                session.warn(f"Saved {path.name}. It holds no images, and {loose} came from no file: save that too.")
            else:
                session.say(f"Saved {path.name}. It holds no images, so keep it together with them.")

        def fail(message: str) -> None:
            self._is_dirty = True
            session.warn(message)

        self.worker.add(save, finish, fail)

    def autosave(self) -> None:
        """Keep the work, and any draft of a correction, if they have changed."""
        session = self._session
        if not self._is_dirty:
            return
        self._is_dirty = False
        session.reviewer.keep_draft()
        names = [picture.source.name for picture in session.pictures if _holds_work(picture)]
        if not names:
            return  # an earlier autosave stays, so that deleting every layer loses nothing
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more"]
        token = self._token
        path = find_state_folder() / "autosave" / f"{token} {make_file_name(', '.join(names))}.json"

        def save(task: Task) -> None:
            save_work(finish_work(), path, overwrite=True)
            _delete_autosaves(token, keep=path)

        with session.reporting():
            finish_work = self._plan_work()
            self.worker.add(save, failed=lambda message: session.warn(f"Your work could not be autosaved. {message}"))

    def end_work(self) -> None:
        """Autosave the work for the last time, so that whatever comes next does not replace it."""
        self.autosave()
        self._token = _make_token()
        self.path = None

    def offer_autosave(self, open_work: Handler) -> None:
        """Offer the latest work that was left unsaved, once. It stays among the recent work."""
        autosaves = _list_autosaves()
        recent = _read_recent()
        if autosaves and autosaves[0].stat().st_mtime > recent.get("offered_until", 0):
            latest = autosaves[0]
            _write_recent(recent | {"offered_until": latest.stat().st_mtime})
            self._session.make_offer(str(Recent("autosave", latest)), "Restore", lambda: open_work(latest))

    def list_recent(self) -> list[Recent]:
        """Return the work and the studies that were used lately and still exist, and then the autosaves."""
        recent = [Recent(kind, Path(path)) for kind, path in _read_recent().get("items", []) if Path(path).exists()]
        autosaves = [Recent("autosave", path) for path in _list_autosaves() if not path.name.startswith(self._token)]
        return recent + autosaves[:_MOST_LISTED_AUTOSAVES]

    def note_recent(self, kind: str, path: Path) -> None:
        recent = _read_recent()
        newest = [kind, str(path)]
        others = [item for item in recent.get("items", []) if item != newest]
        _write_recent(recent | {"items": [newest, *others][:_MOST_RECENT]})

    def restore(self, work: Work, path: Path, pictures: Sequence[Picture | None]) -> None:
        """Take in opened work. A view has opened its images as these `pictures`, with None for a missing one."""
        session = self._session
        session.classes = parse_classes(work.classes, path.name) if work.classes else None
        session.measurer.object_options = ObjectOptions().changed(2, **work.object_options)
        self.awaited = []
        for image, picture in zip(work.images, pictures, strict=True):
            if picture:
                self.restore_picture(image, picture)
            else:
                self.awaited.append(image)
        current = pictures[work.current] or next(filter(None, pictures), None)
        if current:
            session.select(current)
        session.settings = parse_settings(work.settings)  # only now, since selecting may drop the choice of bands
        session.guidance += 1
        if current and current.make_view().has_pixels:
            session.segmenter.segment()
        is_autosave = path.parent == find_state_folder() / "autosave"
        self._is_dirty = is_autosave  # it is still unsaved, and so is offered again after the next quit
        if not is_autosave:
            self.path = path.absolute()
            self.note_recent("work", self.path)

    def restore_picture(self, image: WorkImage, picture: Picture) -> None:
        """Give a picture what was saved for it, apart from its drawings, which a view has given it already."""
        picture.scope = image.scope
        picture.channels = image.channels
        picture.teaches = image.teaches
        picture.legend = Legend(image.names, image.colours).filled(len(PALETTE))
        picture.finished = None  # the saved names and edits are not numbered as any result on screen is
        picture.adopted = parse_settings(image.suggestion) if image.suggestion else None
        picture.edits = {(edits.layout, edits.index): edits.labels.decode().astype(np.int16) for edits in image.edits}
        picture.object_edits = image.object_edits
        picture.check_painted()
        if image.spot_check:
            picture.checked_view = picture.make_view().move_to(tuple(image.spot_check["index"]))
            picture.spot_check = validate(image.spot_check["check"], SpotCheck, "The saved work")

    def _plan_work(self) -> Callable[[], Work]:
        """Read the layers now, and return a function that finishes the work on a worker."""
        session = self._session
        pictures = [picture for picture in session.pictures if not picture.reviewed or _holds_work(picture)]
        if not pictures and not self.awaited:
            raise ValueError("There is nothing to save: no image is open, and a study saves itself as you go.")
        work = Work(
            settings=describe_settings(session.settings),
            images=(*map(_describe_picture, pictures), *self.awaited),
            current=pictures.index(session.picture) if session.picture in pictures else 0,
            others=tuple(session.stage.list_other_drawings()),
            object_options=asdict(session.measurer.object_options),
        )
        classes = session.classes
        return lambda: replace(work, classes=describe_classes(classes)) if classes else work


def _describe_picture(picture: Picture) -> WorkImage:
    image = picture.source.describe()
    if picture.reviewed:  # the study keeps the rest
        return replace(image, drawings={"truth": picture.drawings["truth"].describe()})
    if picture.spot_check and picture.checked_view:
        image = replace(image, spot_check={"index": picture.checked_view.index, "check": asdict(picture.spot_check)})
    return replace(
        image,
        scope=picture.scope,
        channels=picture.channels,  # type: ignore[arg-type]
        teaches=picture.teaches,
        names=picture.legend.names,
        colours=picture.legend.colours,
        suggestion=describe_settings(picture.adopted) if picture.adopted else None,
        drawings={role: drawing.describe() for role, drawing in picture.drawings.items()},
        edits=tuple(Edits(layout, index, Runs.encode(edits)) for (layout, index), edits in picture.edits.items()),
        object_edits=picture.object_edits,
    )


def _holds_work(picture: Picture) -> bool:
    """Return whether the user has made something for an image that no click brings back, and no study keeps."""
    if picture.reviewed:
        return "truth" in picture.drawings
    has_drawings = picture.is_drawn_on or picture.is_painted
    return any(
        [has_drawings, picture.edits, picture.object_edits, picture.spot_check, list_given_names(picture.legend)]
    )


def _make_token() -> str:
    return uuid.uuid4().hex[:8]


def _list_autosaves() -> list[Path]:
    """Return the autosaves of all windows, with the latest first."""
    paths = (find_state_folder() / "autosave").glob("*.json")
    return sorted(paths, key=lambda path: path.stat().st_mtime, reverse=True)


def _delete_autosaves(token: str, keep: Path | None = None) -> None:
    """Delete the autosaves of one piece of work, and any that are too old to be listed."""
    for position, path in enumerate(_list_autosaves()):
        if position >= _MOST_AUTOSAVES or (path.name.startswith(token) and path != keep):
            path.unlink(missing_ok=True)


def _read_recent() -> dict[str, Any]:
    with suppress(ValueError):  # the list is only a convenience
        return read_document(find_state_folder() / "recent.json", "recent", ["items", "offered_until"])
    return {}


def _write_recent(recent: dict[str, Any]) -> None:
    with suppress(ValueError, OSError):
        write_document(find_state_folder() / "recent.json", make_stamp("recent") | recent, overwrite=True)
