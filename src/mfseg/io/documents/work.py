"""The file that holds work in progress: where the images are, and all that the user has made for them."""

from __future__ import annotations

import hashlib
import math
import os
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictInt

from mfseg._jit import Array
from mfseg.io.digests import sampled_contents
from mfseg.io.documents.settings import settings_from
from mfseg.io.documents.versions import make_stamp, read_checked, write_document
from mfseg.io.limits import MAX_AXES, check_limit
from mfseg.io.names import is_store
from mfseg.measure.edits import ObjectEdit
from mfseg.sampling.legend import Legend

MAX_IMAGES = 256
MAX_DRAWN_PIXELS = 2**31
_FEWEST_VERTICES = {"line": 2, "path": 2, "polygon": 2, "rectangle": 4, "ellipse": 4}

Opening = tuple[int | None, bool, int | None]
"""The channel axis, stack and series that our reader was given."""
_Shape = Annotated[tuple[Annotated[StrictInt, Field(gt=0)], ...], Field(min_length=2, max_length=MAX_AXES)]
_Number = Annotated[float, Field(gt=-1e15, lt=1e15)]
_Unit = Annotated[str, Field(pattern=r"^[^\W\d]\w{0,48}$")]  # a plain name, since napari evaluates expressions


@dataclass(frozen=True)
class Runs:
    """Labels as runs of equal values, in row order."""

    shape: _Shape
    values: list[Annotated[StrictInt, Field(ge=-(2**63), lt=2**63)]]
    lengths: list[Annotated[StrictInt, Field(gt=0)]]

    def __post_init__(self) -> None:
        check_limit("A drawing", self.shape, MAX_DRAWN_PIXELS, "pixels")
        if len(self.values) != len(self.lengths) or sum(self.lengths) != math.prod(self.shape):
            raise ValueError("the runs of a drawing do not fill its shape")

    @classmethod
    def encode(cls, labels: Array) -> Runs:
        flat = labels.ravel()
        starts = np.append(0, np.flatnonzero(flat[1:] != flat[:-1]) + 1)
        return cls(labels.shape, flat[starts].astype(np.int64).tolist(), np.diff(starts, append=flat.size).tolist())

    def decode(self) -> Array:
        dtype = np.result_type(np.min_scalar_type(min(self.values)), np.min_scalar_type(max(self.values)))
        dtype = dtype if dtype.kind in "iu" else np.dtype(np.int64)
        check_limit("A drawing", [*self.shape, dtype.itemsize], MAX_DRAWN_PIXELS, "bytes")
        return np.repeat(np.array(self.values, dtype), self.lengths).reshape(self.shape)


@dataclass(frozen=True)
class Placement:
    """The arguments of a napari layer that say where it lies."""

    scale: list[_Number]
    translate: list[_Number]
    rotate: list[list[_Number]]
    shear: list[_Number] | list[list[_Number]]
    affine: list[list[_Number]]
    units: list[_Unit]
    axis_labels: list[str]

    def __post_init__(self) -> None:
        n_axes = len(self.scale)
        lengths = {len(self.translate), len(self.units), len(self.axis_labels)}
        if lengths != {n_axes} or np.shape(self.rotate) != (n_axes,) * 2 or np.shape(self.affine) != (n_axes + 1,) * 2:
            raise ValueError("the parts of a layer's transform differ in their number of axes")
        if not (all(self.scale) and np.linalg.det(self.rotate) and np.linalg.det(self.affine)):
            raise ValueError("a layer's transform cannot be inverted")


@dataclass(frozen=True)
class Shape:
    kind: Literal["line", "path", "polygon", "rectangle", "ellipse"]
    vertices: list[list[_Number]]
    width: _Number
    colours: tuple[list[_Number], list[_Number]]  # of its face and its edge

    def __post_init__(self) -> None:
        if len(self.vertices) < _FEWEST_VERTICES[self.kind]:
            raise ValueError(f"a {self.kind} has too few vertices")


@dataclass(frozen=True)
class Drawn:
    """A Labels layer, or else a Shapes layer."""

    name: str
    placement: Placement
    labels: Runs | None = None
    shapes: tuple[Shape, ...] = ()
    names: tuple[str, ...] = ()  # of its classes, if it is a result that the user has kept
    colours: tuple[str, ...] = ()


@dataclass(frozen=True)
class Edits:
    """The label that was painted on each pixel of one plane of a result, or -1."""

    layout: str
    index: tuple[int, ...]
    labels: Runs


@dataclass(frozen=True)
class ImageFile:
    absolute: str  # after loading: where it is now, or else where it was expected
    relative: str = ""  # to the saved work
    digest: str = ""


@dataclass(frozen=True)
class WorkImage:
    name: str
    shape: _Shape  # of its layer, without an axis of red, green and blue
    placement: Placement
    file: ImageFile | None = None
    sample: str = ""  # its key, if it is one of our samples
    opening: Opening | None = None  # None if napari read the file
    channels: StrictInt | Literal["layers"] | None = None
    scope: Literal["plane", "each plane", "volume"] = "plane"
    teaches: bool = True
    names: tuple[str, ...] = ()
    colours: tuple[str, ...] = ()
    suggestion: dict[str, Any] | None = None
    drawings: dict[Literal["scribbles", "truth", "region", "labels"], Drawn] = field(default_factory=dict)
    edits: tuple[Edits, ...] = ()
    object_edits: tuple[ObjectEdit, ...] = ()
    spot_check: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        Legend(self.names, self.colours)
        if isinstance(self.channels, int) and not 0 <= self.channels < len(self.shape):
            raise ValueError("an image has no such channel axis")


@dataclass(frozen=True)
class Work:
    settings: dict[str, Any]
    images: Annotated[tuple[WorkImage, ...], Field(min_length=1, max_length=MAX_IMAGES)]
    current: int = 0
    others: tuple[Drawn, ...] = ()  # layers that are in use for no image
    classes: dict[str, Any] | None = None  # saved classes that are being applied
    object_options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        settings_from(self.settings)
        if not 0 <= self.current < len(self.images):
            raise ValueError("the current image is not among the images")
        drawings = [*self.others, *(drawn for image in self.images for drawn in image.drawings.values())]
        labels = [drawn.labels for drawn in drawings] + [edits.labels for image in self.images for edits in image.edits]
        n_pixels = sum(math.prod(runs.shape) for runs in labels if runs)
        check_limit("The work", [n_pixels], MAX_DRAWN_PIXELS, "pixels in its drawing layers")


def describe_file(path: Path) -> ImageFile:
    return ImageFile(Path(os.path.abspath(path)).as_posix(), digest=digest_file(path))  # noqa: PTH100 (it keeps links)


def digest_file(path: Path | None) -> str:
    """Return what tells a file from another of its name, or "" if it is not there."""
    with suppress(OSError, ValueError):
        if path is not None and (path.is_file() or is_store(path)):
            return hashlib.sha256(b"".join(sampled_contents(path))).hexdigest()[:16]
    return ""


def save_work(work: Work, path: Path, overwrite: bool) -> None:
    check_limit("The work", [len(work.images)], MAX_IMAGES, "images")
    images = []
    for image in work.images:
        if image.file:
            relative = absolute = Path(image.file.absolute)
            if path.exists() and absolute.exists() and path.samefile(absolute):
                raise ValueError(f"{path.name} is one of the images. Choose another name.")
            with suppress(ValueError):  # on another drive
                relative = Path(os.path.relpath(absolute, path.absolute().parent))
            image = replace(image, file=replace(image.file, relative=relative.as_posix()))
        images.append(image)
    write_document(path, make_stamp("work") | asdict(replace(work, images=tuple(images))), overwrite)


def load_work(path: Path) -> Work:
    """Read saved work. No image is opened, since one that is missing is no reason to refuse the strokes."""
    work = read_checked(path, "work", Work)
    folder = path.absolute().parent
    images = [replace(image, file=image.file and _locate(image.file, folder)) for image in work.images]
    return replace(work, images=tuple(images))


def _locate(file: ImageFile, folder: Path) -> ImageFile:
    """Take the first place that holds the very file, or else the first that holds one of its name."""
    places = [Path(os.path.normpath(folder / file.relative)), Path(file.absolute), folder / Path(file.relative).name]
    digests = {place: digest_file(place) for place in places}
    same = [place for place, digest in digests.items() if digest and digest == file.digest]
    return replace(file, absolute=[*same, *filter(digests.get, places), *places][0].as_posix())
