"""The file that holds work in progress: where the images are, what was drawn on them, names and settings."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mfseg.io.digests import sampled_contents
from mfseg.io.documents.drawings import (
    MAX_DRAWN_PIXELS,
    Drawn,
    checked_placement,
    checked_shape,
    drawn_document,
    drawn_from,
    n_pixels,
    typed,
)
from mfseg.io.documents.settings import settings_document, settings_from
from mfseg.io.documents.versions import read_document, stamp, write_document
from mfseg.io.limits import check_limit
from mfseg.io.names import is_store
from mfseg.sampling.legend import Legend
from mfseg.settings import Settings

MAX_IMAGES = 256
_KEYS = ["settings", "names", "colours", "images", "current", "together", "truth", "region"]

Opening = tuple[int | None, bool, int | None]
"""The channel axis, stack and series that our reader was given."""


@dataclass(frozen=True, eq=False)
class WorkImage:
    name: str
    shape: tuple[int, ...]  # of its layer, without an axis of red, green and blue
    placement: dict[str, Any]
    path: Path | None = None  # after loading: where it is now, or else where it was expected
    digest: str = ""
    opening: Opening | None = None  # None if napari read the file
    channel_axis: int | None = None
    joined: bool = False  # with the other layers on its grid, as channels
    strokes: Drawn | None = None
    volume: bool = False  # segmented as one 3-D image


@dataclass(frozen=True, eq=False)
class Work:
    settings: Settings
    legend: Legend
    images: tuple[WorkImage, ...]
    current: int = 0
    together: bool = False  # whether the strokes on all images teach
    truth: Drawn | None = None
    region: Drawn | None = None


def digest_of(path: Path | None) -> str:
    """Tells a file from another of its name; empty if it is not there."""
    with suppress(OSError, ValueError):
        if path is not None and (path.is_file() or is_store(path)):
            return hashlib.sha256(b"".join(sampled_contents(path))).hexdigest()[:16]
    return ""


def save_work(work: Work, path: Path, overwrite: bool) -> None:
    if path.exists() and any(one.path and one.path.exists() and path.samefile(one.path) for one in work.images):
        raise ValueError(f"{path.name} is one of the images. Choose another name.")
    document = {
        **stamp("work"),
        "settings": settings_document(work.settings),
        "names": work.legend.names,
        "colours": work.legend.colours,
        "current": work.current,
        "together": work.together,
        "images": [_image_document(image, path.absolute().parent) for image in work.images],
        "truth": drawn_document(work.truth),
        "region": drawn_document(work.region),
    }
    _check_size(document)
    write_document(path, document, overwrite)


def load_work(path: Path) -> Work:
    """Opens no image: one that is missing is no reason to refuse the strokes."""
    body = read_document(path, "work", _KEYS)
    try:
        _check_size(body)
        images = tuple(_image_from(saved, path.absolute().parent) for saved in body["images"])
        if not 0 <= typed(body["current"], int) < len(images):
            raise ValueError("the current image is not among the images")
        return Work(
            settings_from(body["settings"]),
            Legend(body["names"], body["colours"]),
            images,
            body["current"],
            typed(body["together"], bool),
            drawn_from(body["truth"]),
            drawn_from(body["region"]),
        )
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"{path.name} is damaged or too large: {cause}.") from error


def _check_size(document: dict[str, Any]) -> None:
    check_limit("The work", [len(typed(document["images"], list))], MAX_IMAGES, "images")
    drawings = [document["truth"], document["region"], *(image["strokes"] for image in document["images"])]
    check_limit("The work", [sum(map(n_pixels, drawings))], MAX_DRAWN_PIXELS, "pixels in its drawing layers")


def _image_document(image: WorkImage, folder: Path) -> dict[str, Any]:
    file = None
    if image.path is not None:
        absolute = relative = Path(os.path.abspath(image.path))  # noqa: PTH100 - links stay as the user knows them
        with suppress(ValueError):  # on another drive
            relative = Path(os.path.relpath(absolute, folder))
        file = {"relative": relative.as_posix(), "absolute": absolute.as_posix(), "digest": image.digest}
    return {
        "name": image.name,
        "shape": image.shape,
        "file": file,
        "opening": image.opening,
        "channel_axis": image.channel_axis,
        "joined": image.joined,
        "volume": image.volume,
        "placement": image.placement,
        "strokes": drawn_document(image.strokes),
    }


def _image_from(saved: dict[str, Any], folder: Path) -> WorkImage:
    shape, file, opening = checked_shape(saved["shape"]), saved["file"], None
    if saved["opening"] is not None:
        axis, stack, series = saved["opening"]
        opening = typed(axis, int, type(None)), typed(stack, bool), typed(series, int, type(None))
    if typed(saved["channel_axis"], int, type(None)) not in (None, *range(len(shape))):
        raise ValueError("an image has no such channel axis")
    return WorkImage(
        typed(saved["name"], str),
        shape,
        checked_placement(saved["placement"], len(shape)),
        None if file is None else _located(file, folder),
        "" if file is None else typed(file["digest"], str),
        opening,
        saved["channel_axis"],
        typed(saved["joined"], bool),
        drawn_from(saved["strokes"]),
        typed(saved.get("volume", False), bool),
    )


def _located(file: dict[str, Any], folder: Path) -> Path:
    """The first place that holds the very file; else the first that holds one of its name."""
    digests = {path: digest_of(path) for path in _places(file, folder)}
    same = [path for path, digest in digests.items() if digest and digest == file["digest"]]
    return [*same, *filter(digests.get, digests), *digests][0]


def _places(file: dict[str, Any], folder: Path) -> Iterator[Path]:
    relative = Path(typed(file["relative"], str))
    yield Path(os.path.normpath(folder / relative))
    yield Path(typed(file["absolute"], str))
    yield folder / relative.name
