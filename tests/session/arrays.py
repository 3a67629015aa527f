"""A viewer of plain arrays, so that a session is tested without a screen."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mfseg.api.images import Image, Reading
from mfseg.io.documents.work import Drawn, Placement, Runs, WorkImage, describe_file
from mfseg.sampling.legend import Legend
from mfseg.session.pictures import Picture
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

    def __post_init__(self):
        self.title = self.name
        self.shape = self.stack_shape = self.image.shape
        self.geometry = self.stack_geometry = self.image.geometry

    def make_view(self, volume, channels):
        return View(self)

    def describe(self):
        return WorkImage(self.name, self.shape, UNMOVED, self.path and describe_file(self.path))


@dataclass(frozen=True)
class View:
    plane: Plane

    def __getattr__(self, name):
        return getattr(self.plane, name)

    def describe(self):
        return ""

    def move_to(self, index):
        return self

    def recalibrate(self):
        return self

    def open_stack(self):
        return self.plane.image

    def choose_reading(self):
        return Reading()

    def list_python_arguments(self):
        return []


@dataclass(eq=False)
class Drawing:
    values: np.ndarray
    name: str = "drawing"

    legend = Legend()

    def is_empty(self):
        return not self.values.any()

    def make_reader(self, view):
        return Reader(self.values.copy)

    def read_stack(self, view):
        return self.values

    def write(self, view, values):
        self.values = values

    def restore(self):
        pass

    def describe(self):
        return Drawn(self.name, UNMOVED, Runs.encode(self.values))


class Stage:
    def load_image(self, path, reading):
        return Plane(Image.open(path, reading), path.stem, path)

    def show_image(self, loaded, reading, earlier):
        return Picture(loaded)

    def show_scribbles(self, picture, scribbles):
        return Drawing(scribbles.copy())

    def remove_image(self, picture):
        pass

    def list_other_drawings(self):
        return []


def start_session():
    session = Session(Stage())
    session.settings = replace(session.settings, n_iter=8, burn_in=2, features="texture")
    return session


def open_image(session, image, name="image"):
    """Open an array or a file, and work on it."""
    if isinstance(image, Path):
        picture = Picture(session.stage.load_image(image, Reading()))
    else:
        picture = Picture(Plane(Image.of_array(image), name))
    session.pictures.append(picture)
    session.select(picture)
    return picture


def draw(session, values, role="scribbles"):
    """Paint on the image that is worked on, and wait for what follows."""
    picture = session.picture
    if role not in picture.drawings:
        session.set_drawing(picture, role, Drawing(np.zeros_like(values), role))
    drawing = picture.drawings[role]
    drawing.values = np.where(values > 0, values, drawing.values)
    session.note_drawn(picture, role, int(values.max()) if role == "scribbles" else 0)
    session.wait()


def get_labels(session):
    """Return a copy of the labels on screen."""
    return session.picture.apply_edits(session.run).copy()


def paint_labels(session, labels):
    session.note_labels_edited(session.picture, session.run, labels)


def segment(session):
    session.segmenter.segment()
    session.wait()
    return get_labels(session)


def name_classes(session, *names):
    for label, name in enumerate(names, 1):
        session.names.rename_class(label, name)
    session.wait()
