"""Save and load work in progress: where the images are, and all that the user has made for them.

The dataclasses here are the file's schema. pydantic checks their types and limits when a file is read, and each one's
`__post_init__` checks what its fields must have in common.
"""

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
from mfseg.io.digests import sample_contents
from mfseg.io.documents.settings import parse_settings
from mfseg.io.documents.versions import make_stamp, read_dataclass, write_document
from mfseg.io.limits import MAX_AXES, check_limit
from mfseg.io.names import is_store
from mfseg.io.places import make_absolute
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
        pixels = labels.ravel()
        starts = np.append(0, np.flatnonzero(pixels[1:] != pixels[:-1]) + 1)
        values = pixels[starts].astype(np.int64)
        lengths = np.diff(starts, append=pixels.size)
        return cls(labels.shape, values.tolist(), lengths.tolist())

    def decode(self) -> Array:
        """Return the labels, in the smallest type of integer that holds them."""
        dtype = np.result_type(np.min_scalar_type(min(self.values)), np.min_scalar_type(max(self.values)))
        if dtype.kind == "f":  # NumPy joins a signed type and uint64 in a float.
            dtype = np.dtype(np.int64)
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
        vectors_fit = len(self.translate) == len(self.units) == len(self.axis_labels) == n_axes
        matrices_fit = np.shape(self.rotate) == (n_axes,) * 2 and np.shape(self.affine) == (n_axes + 1,) * 2
        if not (vectors_fit and matrices_fit):
            raise ValueError("the parts of a layer's transform differ in their number of axes")
        if not (all(self.scale) and np.linalg.det(self.rotate) and np.linalg.det(self.affine)):
            raise ValueError("a layer's transform cannot be inverted")


@dataclass(frozen=True)
class Shape:
    """One shape of a Shapes layer."""

    kind: Literal["line", "path", "polygon", "rectangle", "ellipse"]
    vertices: list[list[_Number]]
    width: _Number
    colours: tuple[list[_Number], list[_Number]]  # of its face and its edge

    def __post_init__(self) -> None:
        if len(self.vertices) < _FEWEST_VERTICES[self.kind]:
            raise ValueError(f"a {self.kind} has too few vertices")


@dataclass(frozen=True)
class Drawn:
    """A layer that the user has drawn on: a Labels layer if it has `labels`, and otherwise a Shapes layer."""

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
    """Where an image's file is, and how to know it again."""

    absolute: str  # after loading: where it is now, or else where it was expected
    relative: str = ""  # to the saved work
    digest: str = ""


@dataclass(frozen=True)
class WorkImage:
    """One open image, with the choices and drawings that belong to it."""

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
        Legend(self.names, self.colours)  # This refuses names and colours that are not valid.
        if isinstance(self.channels, int) and not 0 <= self.channels < len(self.shape):
            raise ValueError("an image has no such channel axis")


@dataclass(frozen=True)
class Work:
    """The body of the file."""

    settings: dict[str, Any]
    images: Annotated[tuple[WorkImage, ...], Field(min_length=1, max_length=MAX_IMAGES)]
    current: int = 0
    others: tuple[Drawn, ...] = ()  # layers that are in use for no image
    classes: dict[str, Any] | None = None  # saved classes that are being applied
    object_options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        parse_settings(self.settings)  # This refuses settings that are not valid.
        if not 0 <= self.current < len(self.images):
            raise ValueError("the current image is not among the images")
        all_labels = [drawn.labels for drawn in self.others]
        for image in self.images:
            all_labels += [drawn.labels for drawn in image.drawings.values()]
            all_labels += [edits.labels for edits in image.edits]
        n_pixels = sum(math.prod(runs.shape) for runs in all_labels if runs)
        check_limit("The work", [n_pixels], MAX_DRAWN_PIXELS, "pixels in its drawing layers")


def describe_file(path: Path) -> ImageFile:
    return ImageFile(make_absolute(path).as_posix(), digest=digest_file(path))


def digest_file(path: Path | None) -> str:
    """Return what tells a file from another of its name, or "" if it is not there."""
    with suppress(OSError, ValueError):
        if path is not None and (path.is_file() or is_store(path)):
            return hashlib.sha256(b"".join(sample_contents(path))).hexdigest()[:16]
    return ""


def save_work(work: Work, path: Path, overwrite: bool) -> None:
    """Write work in progress. Each image's place is also saved relative to this file, so that both can be moved."""
    check_limit("The work", [len(work.images)], MAX_IMAGES, "images", "Close some, or segment them as a folder.")
    images = []
    for image in work.images:
        if image.file:
            image = replace(image, file=_add_relative_path(image.file, path))
        images.append(image)
    body = asdict(replace(work, images=tuple(images)))
    write_document(path, make_stamp("work") | body, overwrite)


def _add_relative_path(file: ImageFile, work_path: Path) -> ImageFile:
    image_path = Path(file.absolute)
    if work_path.exists() and image_path.exists() and work_path.samefile(image_path):
        raise ValueError(f"{work_path.name} is one of the images. Choose another name.")
    with suppress(ValueError):  # If it is on another drive, the path stays absolute.
        image_path = Path(os.path.relpath(image_path, work_path.absolute().parent))
    return replace(file, relative=image_path.as_posix())


def load_work(path: Path) -> Work:
    """Read saved work. No image is opened, since one that is missing is no reason to refuse the strokes."""
    work = read_dataclass(path, "work", Work)
    images = []
    for image in work.images:
        if image.file:
            image_path = _locate_image(image.file, path.absolute().parent)
            image = replace(image, file=replace(image.file, absolute=image_path.as_posix()))
        images.append(image)
    return replace(work, images=tuple(images))


def _locate_image(file: ImageFile, folder: Path) -> Path:
    """Return the first place that holds the very file, or else one of its name, or else where it was expected."""
    places = [make_absolute(folder / file.relative), Path(file.absolute), folder / Path(file.relative).name]
    digests = {place: digest_file(place) for place in places}
    existing = [place for place in places if digests[place]]
    unchanged = [place for place in existing if digests[place] == file.digest]
    return (unchanged or existing or places)[0]
