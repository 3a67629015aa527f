"""What a session needs from a viewer. The widget provides these for napari's layers, and the tests for arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from mfseg._jit import Array
from mfseg.api.images import Image, Reading
from mfseg.image.geometry import Geometry
from mfseg.io.documents.work import Drawn, WorkImage
from mfseg.io.source import Index
from mfseg.sampling.legend import Legend

Channels = int | str | None
"""Where an image's channels are: along the axis of this number, in the `LAYERS` beside it, or nowhere."""
LAYERS = "layers"


class View(Protocol):
    """The plane or volume of an image that one run segments. Equal views show the same place."""

    @property
    def index(self) -> Index: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def stack_shape(self) -> tuple[int, ...]:
        """The shape of the labels of all planes or volumes."""

    @property
    def layout(self) -> str:
        """A text that is the same for all the views that cut an image up in the same way."""

    @property
    def n_bands(self) -> int: ...
    @property
    def has_pixels(self) -> bool:
        """False for labels that were opened without any image."""

    def title(self) -> str: ...
    def describe(self) -> str:
        """Return sentences on what is segmented, if that is not simply the image as it is seen."""

    def geometry(self) -> Geometry:
        """Return the place of the labels of all planes or volumes."""

    def own_geometry(self) -> Geometry: ...
    def at(self, index: Index) -> Self: ...
    def recalibrated(self) -> Self:
        """Return the view with the pixel size that its image has now."""

    def open(self) -> Image:
        """Return all planes or volumes. This is for a worker, since it may read a file."""

    def reading(self) -> Reading:
        """Return how other files are to be read, to be like this image."""

    def python_arguments(self) -> list[str]:
        """Return the arguments of `mfseg.segment` that say what the axes of the view's array are."""

    def labels_writer(self, labels: Array, record: dict[str, Any]) -> Callable[[Path, bool], None]:
        """Return a function that saves labels of this view, or of all its planes, so that they reopen in place."""


@dataclass(frozen=True)
class Reader:
    """A drawing as it lies over one view. A worker calls it for the pixels."""

    read_masked: Callable[[], Array]  # masked where the drawing does not reach
    note: str = ""

    def __call__(self) -> Array:
        return np.asarray(np.ma.filled(self.read_masked(), 0))


class Drawing(Protocol):
    """Scribbles, a truth, a region or labels that the user has drawn or opened."""

    @property
    def name(self) -> str: ...
    def legend(self) -> Legend:
        """Return the classes if these are labels that we made, or else an empty legend."""

    def is_empty(self) -> bool: ...
    def over(self, view: Any) -> Reader: ...
    def over_stack(self, view: Any) -> Array | None:
        """Return the values in the view's `stack_shape`, if the drawing has one for each pixel of the image."""

    def write(self, view: Any, values: Array) -> None: ...
    def restore(self) -> None:
        """Bring the drawing back after it was deleted."""

    def snapshot(self) -> Drawn: ...


class Source(Protocol):
    """An open image."""

    @property
    def name(self) -> str: ...
    @property
    def path(self) -> Path | None: ...
    def view(self, volume: bool, channels: Channels) -> View:
        """Return the plane that is in view, or the volume. Raise `NoVolume`, with the reason, if there is none."""

    def describe(self) -> WorkImage:
        """Return what is needed to open the image again."""


class Stage(Protocol):
    """Where the images of a study are shown."""

    def load(self, path: Path, reading: Reading) -> Any:
        """Read an image for `show`. This is for a worker."""

    def show(self, loaded: Any, reading: Reading) -> tuple[Source, Channels]: ...
    def add_scribbles(self, view: Any, scribbles: Array) -> Drawing: ...
    def remove(self, source: Any) -> None:
        """Take away an image and what was made for it."""

    def list_other_drawings(self) -> list[Drawn]:
        """Return what the user has drawn or kept that is in use for no image."""
