"""What a session needs from a viewer. The widget provides these for napari's layers, and the tests for arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np

from mfseg._jit import Array
from mfseg.api.images import Image, Reading
from mfseg.image.geometry import Geometry
from mfseg.io.documents.work import Drawn, WorkImage
from mfseg.io.source import Index
from mfseg.sampling.legend import Legend

if TYPE_CHECKING:
    from mfseg.session.pictures import Picture

Channels = int | str | None
"""An image's channels lie along the axis of this number, in the `LAYERS` beside it, or nowhere."""
LAYERS = "layers"

Writer = Callable[[Path, bool], Any]
"""Saves a file. It is given the path, and whether that may be replaced. Any text that it returns is shown."""


class View(Protocol):
    """The plane or volume of an image that one run segments. Equal views show the same place.

    Attributes
    ----------
    index : tuple of int
        Its place in the image's stack of planes or volumes, which is () if there is only one.
    shape, stack_shape : tuple of int
        The shape of its labels, and of the labels of the whole stack.
    geometry, stack_geometry : Geometry
        Where those labels lie.
    layout : str
        A text that is the same for all the views that cut an image up in the same way.
    n_bands : int
    has_pixels : bool
        False for labels that were opened without any image.
    title : str
    """

    @property
    def index(self) -> Index: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def stack_shape(self) -> tuple[int, ...]: ...
    @property
    def geometry(self) -> Geometry: ...
    @property
    def stack_geometry(self) -> Geometry: ...
    @property
    def layout(self) -> str: ...
    @property
    def n_bands(self) -> int: ...
    @property
    def has_pixels(self) -> bool: ...
    @property
    def title(self) -> str: ...

    def describe(self) -> str:
        """Return sentences on what is segmented, if that is not simply the image as it is seen."""

    def move_to(self, index: Index) -> Self:
        """Return the view of another plane or volume of the same stack."""

    def recalibrate(self) -> Self:
        """Return the view with the pixel size that its image has now."""

    def open_stack(self) -> Image:
        """Return all planes or volumes. This is for a worker, since it may read a file."""

    def choose_reading(self) -> Reading:
        """Return how other files are to be read, to be like this image."""

    def list_python_arguments(self) -> list[str]:
        """Return the arguments of `mfseg.segment` that say what the axes of the view's array are."""

    def make_labels_writer(self, labels: Array, record: dict[str, Any]) -> Writer:
        """Return a writer of labels of this view, or of its whole stack, that reopen in their place."""


def open_view(view: View) -> Image:
    """Read the one plane or volume of a view. This is for a worker."""
    return view.open_stack().part(view.index)


@dataclass(frozen=True)
class Reader:
    """Reads a drawing as it lies over one view. Reading is for a worker."""

    read_masked: Callable[[], Array]  # masked where the drawing does not reach
    note: str = ""  # what the user should know of how it was lined up

    def read(self) -> Array:
        return np.ma.filled(self.read_masked(), 0)


class Drawing(Protocol):
    """Scribbles, a truth, a region or labels that the user has drawn or opened."""

    @property
    def name(self) -> str: ...
    @property
    def legend(self) -> Legend:
        """The classes if these are labels that we made, or else an empty legend."""

    def is_empty(self) -> bool: ...
    def make_reader(self, view: Any) -> Reader:
        """Line the drawing up with a view, or raise `ValueError` if it does not fit."""

    def read_stack(self, view: Any) -> Array | None:
        """Return the values in the view's `stack_shape`, if the drawing has one for each pixel of the image."""

    def write(self, view: Any, values: Array) -> None: ...
    def put_away(self) -> None:
        """Hide these labels if they would show through a new result."""

    def restore(self) -> None:
        """Bring the drawing back after it was deleted."""

    def describe(self) -> Drawn:
        """Return what is needed to make the drawing again."""


class Source(Protocol):
    """An open image."""

    @property
    def name(self) -> str: ...
    @property
    def path(self) -> Path | None: ...
    def make_view(self, volume: bool, channels: Channels) -> View:
        """Return the plane that is in view, or the volume. Raise `NoVolume`, with the reason, if there is none."""

    def describe(self) -> WorkImage:
        """Return what is needed to open the image again."""


class Stage(Protocol):
    """Makes the sources and drawings that the session itself asks for."""

    def load_image(self, path: Path, reading: Reading) -> Any:
        """Read one of a study's images for `show_image`. This is for a worker."""

    def show_image(self, loaded: Any, reading: Reading, earlier: Picture | None) -> Picture:
        """Show an image in place of the `earlier` one, whose source and emptied scribbles it may take over."""

    def show_scribbles(self, picture: Picture, scribbles: Array) -> Drawing:
        """Show the scribbles of an image's whole stack."""

    def remove_image(self, picture: Picture) -> None:
        """Take away one of a study's images with what was computed for it."""

    def add_labels(self, name: str, view: Any, labels: Array, legend: Legend) -> Drawing:
        """Add labels that are the user's own, so that no run changes them."""

    def list_other_drawings(self) -> list[Drawn]:
        """Return what the user has drawn or kept that is in use for no image."""
