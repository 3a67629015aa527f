"""Ways round faults of napari that our users would otherwise meet."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

from napari._vispy import canvas as napari_canvas
from napari.plugins import _npe2 as napari_plugins
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from qtpy.QtWidgets import QWidget

from mfseg.io.images import is_folder


def remove_brush_box(viewer: Any) -> None:
    """Remove the box behind the brush's outline, which napari leaves where the pointer last painted."""
    outline = viewer.canvas.overlays.get("_brush_circle")
    if outline is not None:
        outline.box = False


def make_canvas_current(widget: QWidget) -> None:
    """Call this before a layer is removed.

    napari frees a layer's OpenGL objects in whichever context is current. In the wrong one, the next drawing crashes.
    """
    for canvas in (widget.window() or widget).findChildren(QOpenGLWidget):
        canvas.makeCurrent()


def forget_strokes(labels: Any) -> None:
    """Empty a Labels layer's history. napari keeps it for new data, so Ctrl+Z would paint another image's labels."""
    labels._reset_history()


@cache
def warn_of_units_once() -> None:
    """Keep napari from warning at every new layer that one image has a pixel size and another has none."""
    show_warning = getattr(napari_canvas, "show_warning", None)
    if show_warning is None:
        return
    show_once = cache(show_warning)

    def show(message: str) -> None:
        if message.startswith("Inconsistent units"):
            show_once(message)
        else:
            show_warning(message)

    napari_canvas.show_warning = show


@cache
def offer_reader_only_for_our_folders() -> None:
    """Keep napari from asking which reader to use for a folder of PNG files.

    It lists every reader that accepts folders for every folder, without asking the reader whether it can read that one.
    """
    get_readers = napari_plugins.get_readers

    def get_able_readers(path: Any = None) -> dict[str, str]:
        readers = dict(get_readers(path))
        if path and is_folder(Path(path), volumes=True):
            readers.pop("napari-multifractal", None)
        return readers

    napari_plugins.get_readers = get_able_readers
