"""What passes between the GUI thread and a worker."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass

from mfseg._jit import Array
from mfseg.batch.stacks import BatchResult
from mfseg.image.geometry import Geometry
from mfseg.image.prepared import PreparedImage
from mfseg.io.documents.settings import settings_document
from mfseg.multifractal.local import LocalScaling
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Estimate, Result
from mfseg.sampling.state import State
from mfseg.settings import Settings
from mfseg.widget.jobs.examples import Painted
from mfseg.widget.layers.drawings import Drawing
from mfseg.widget.layers.planes import Plane


@dataclass(frozen=True)
class Request:
    plane: Plane
    settings: Settings
    region: Drawing | None
    scribbles: Drawing | None
    classes: Classes | None
    painted: tuple[Painted, ...] = ()  # the images whose scribbles teach, which may include this one
    quick: bool = False  # with fewer iterations than the settings panel asks for

    def drawings(self) -> list[Array | None]:
        return [drawing() if drawing else None for drawing in (self.region, self.scribbles)]

    def is_like(self, other: Request) -> bool:
        """Whether the two differ at most in how long they run."""
        mine, theirs = ({**settings_document(one.settings), "n_iter": None} for one in (self, other))
        return self.classes is other.classes and mine == theirs

    def describe(self) -> str:
        notes = [drawing.note for drawing in (self.region, self.scribbles) if drawing]
        return " ".join(filter(None, [self.plane.describe(), *notes]))


class Controls:
    """Flags that the GUI thread sets, and the worker reads after every iteration."""

    def __init__(self) -> None:
        self.stop = self.paused = self.abandoned = False
        self.shown = threading.Event()  # back-pressure: no new preview until the last is on screen
        self.shown.set()


@dataclass(frozen=True)
class Preview:
    labels: Array
    iteration: int
    granularity_trace: Array
    estimate: Estimate | None


@dataclass(frozen=True)
class Finished:
    """A result, with all that a later run might reuse."""

    request: Request
    result: Result
    state: State
    prepared: PreparedImage
    scribbles: Array | None
    examples: Sequence[tuple[PreparedImage, Array]]  # empty unless scribbles elsewhere taught it

    @property
    def geometry(self) -> Geometry:
        return self.request.plane.geometry()

    @property
    def settings(self) -> Settings:
        return self.result.settings

    @property
    def classes(self) -> Classes:
        return self.result.classes


@dataclass(frozen=True)
class BaselineLabels:
    name: str
    labels: Array


@dataclass(frozen=True)
class LocalMaps:
    request: Request
    maps: LocalScaling
    limits: dict[str, tuple[float, float]]  # of the colour bars, for "c1" and "c2"


@dataclass(frozen=True)
class StackProgress:
    request: Request
    batch: BatchResult
    done: int
    final: bool

    @property
    def geometry(self) -> Geometry:
        return self.request.plane.geometry()

    @property
    def settings(self) -> Settings:
        return self.request.settings

    @property
    def classes(self) -> Classes:
        return self.batch.classes
