"""A viewer of plain arrays, so that a session is tested without a screen."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mfseg.api.images import Image, Reading
from mfseg.io.documents.work import Drawn, Placement, Runs, WorkImage, describe_file
from mfseg.sampling.legend import Legend
from mfseg.session.session import Session
from mfseg.session.viewing import Reader

UNMOVED = Placement([1, 1], [0, 0], np.eye(2).tolist(), [0], np.eye(3).tolist(), ["pixel"] * 2, ["y", "x"])


@dataclass(eq=False)
class Plane:
    """One grey image, which is both a `Source` and its only `View`."""

    image: Image
    name: str
    path: Path | None = None

    index = ()
    layout = "YX"
    n_bands = 1
    has_pixels = True

    @property
    def shape(self):
        return self.image.shape

    stack_shape = shape

    def view(self, volume, channels):
        return View(self)

    def describe(self):
        return WorkImage(self.name, self.shape, UNMOVED, self.path and describe_file(self.path))


@dataclass(frozen=True)
class View:
    plane: Plane

    def __getattr__(self, name):
        return getattr(self.plane, name)

    def title(self):
        return self.plane.name

    def describe(self):
        return ""

    def geometry(self):
        return self.plane.image.geometry

    own_geometry = geometry

    def at(self, index):
        return self

    def recalibrated(self):
        return self

    def open(self):
        return self.plane.image

    def reading(self):
        return Reading()


@dataclass(eq=False)
class Drawing:
    values: np.ndarray
    name: str = "drawing"

    def legend(self):
        return Legend()

    def is_empty(self):
        return not self.values.any()

    def over(self, view):
        return Reader(self.values.copy)

    def over_stack(self, view):
        return self.values

    def write(self, view, values):
        self.values = values

    def restore(self):
        pass

    def snapshot(self):
        return Drawn(self.name, UNMOVED, Runs.encode(self.values))


class Stage:
    session: Session

    def load(self, path, reading):
        return Plane(Image.open(path, reading), path.stem, path)

    def show(self, loaded, reading):
        return loaded, None

    def add_scribbles(self, view, scribbles):
        return Drawing(scribbles.copy())

    def remove(self, source):
        self.session.remove_picture(self.session.find_picture(source))

    def list_other_drawings(self):
        return []


def start_session(**settings):
    stage = Stage()
    session = stage.session = Session(stage)
    session.settings = replace(session.settings, n_iter=8, burn_in=2, features="texture", **settings)
    return session


def open_image(session, image, name="image"):
    """Open an array or a file, and work on it."""
    plane = session.stage.load(image, Reading()) if isinstance(image, Path) else Plane(Image.of_array(image), name)
    picture = session.add_picture(plane)
    session.select(picture)
    return picture


def draw(session, values, role="scribbles"):
    """Paint on the image that is worked on, and wait for what follows."""
    picture = session.current()
    if role not in picture.drawings:
        session.set_drawing(picture, role, Drawing(np.zeros_like(values), role))
    drawing = picture.drawings[role]
    drawing.values = np.where(values > 0, values, drawing.values)
    session.note_drawn(picture, role, int(values.max()))
    session.wait()


def segment(session):
    session.segmenter.segment()
    session.wait()
    return session.current().labels()


def name_classes(session, *names):
    session.set_legend(Legend(names, session.legend(len(names)).colours))
    session.wait()
