"""review.json: how a folder was segmented, and what its user has decided of each image."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any, Literal, TypeVar

from mfseg.io.documents.versions import read_document, stamp, write_document

Mark = Literal["unchecked", "accepted", "excluded"]
Saved = TypeVar("Saved")


@dataclass(frozen=True)
class Entry:
    labels: str = ""  # their file, within the results folder; empty until the image is segmented
    mark: Mark = "unchecked"
    corrected: bool = False
    revision: int = 0  # how often its labels have been written
    predicted_error: float | None = None
    notices: tuple[str, ...] = ()
    error: str = ""
    listed: bool = True  # False once the image has left the folder; what was decided of it is kept

    @property
    def status(self) -> str:
        return "corrected" if self.corrected and self.mark != "excluded" else self.mark

    @property
    def protected(self) -> bool:
        """Whether no run may replace its labels."""
        return bool(self.labels) and (self.corrected or self.mark == "accepted")


@dataclass(frozen=True)
class Reading:
    """The fields of a `Job` that say how the files are read. Paths are relative to the results folder."""

    channel_axis: int | None = None
    stack: bool = False
    series: int | None = None
    tile_size: int | None = None
    volume: bool = False
    spacing: tuple[float, ...] | None = None  # of a pixel or, with `volume`, of a voxel
    unit: str | None = None
    mask: str = ""


@dataclass(frozen=True)
class ObjectOptions:
    """As in `measure_objects`. `unit` is the one to report in, if not the image's own."""

    classes: tuple[int, ...] = ()
    min_size: float = 0.0
    fill_holes: bool = False
    split: bool = False
    exclude_edge: bool = False
    unit: str = ""


@dataclass(frozen=True)
class SpectrumOptions:
    """As in `spectrum`. Without `p`, leaders are used."""

    scales: tuple[int, int] | None = None
    wavelet: str = "db3"
    p: float | None = None
    integration: float | None = None

    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Grouping:
    """As in `compare_groups`."""

    measure: str
    groups: dict[str, str]
    label: int | str | None = None
    specimens: dict[str, str] = field(default_factory=dict)
    paired: bool = False


@dataclass
class ReviewState:
    images: tuple[str, ...] = ()  # where their folder may be: relative to the results, then absolute
    settings: dict[str, Any] = field(default_factory=dict)
    reading: Reading = Reading()
    classes: str = ""  # the file of those that were applied; empty if each image has its own
    names: tuple[str, ...] = ()
    colours: tuple[str, ...] = ()
    objects: ObjectOptions | None = None
    spectra: SpectrumOptions | None = None
    grouping: Grouping | None = None
    report: str = ""
    files: dict[str, Entry] = field(default_factory=dict)


def write_review(path: Path, state: ReviewState) -> None:
    blank = vars(Entry())
    files = {
        name: {key: value for key, value in vars(entry).items() if value != blank[key]}
        for name, entry in state.files.items()
    }
    rest = asdict(ReviewState(**{**vars(state), "files": {}}))
    write_document(path, {**stamp("review"), **rest, "files": files}, True)


def read_review(path: Path) -> ReviewState:
    state = read_checked(path, "review", ReviewState)
    for name in (*state.files, *(entry.labels for entry in state.files.values()), state.classes):
        if name.startswith(("/", "\\")) or ".." in (*PurePosixPath(name).parts, *PureWindowsPath(name).parts):
            raise ValueError(f"{path.name} is damaged: {name} lies outside its folder.")
    return state


def read_checked(path: Path, kind: str, schema: type[Saved]) -> Saved:
    """A document as the dataclass that describes it."""
    from pydantic import TypeAdapter, ValidationError

    body = read_document(path, kind, [one.name for one in fields(schema)])  # type: ignore[arg-type]
    try:
        return TypeAdapter(schema).validate_python(body)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{path.name} is damaged ({'.'.join(map(str, first['loc']))}: {first['msg']}).") from error
