"""`mfseg gui`."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Any

from mfseg.notices import advise_installing


def open_viewer(
    file: Path | None, channel_axis: int | None = None, stack: bool = False, series: int | None = None
) -> tuple[Any, Any]:
    """A viewer that shows `file`, or else a sample, and the docked workbench."""
    if sys.platform == "linux" and not any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY")):
        raise ValueError("There is no display to open napari on. Without one, use `mfseg segment FILE`.")
    try:
        import qtpy  # noqa: F401
    except ImportError as error:
        raise ValueError(f"napari needs Qt, which is not installed. {advise_installing('qt')}") from error
    import napari

    from mfseg.widget.opening import PLUGIN
    from mfseg.widget.reader import file_layer, show_texture

    # First, so that a bad file opens no window.
    layer = file_layer(file, channel_axis, stack, series) if file else None
    viewer = napari.Viewer()
    if layer and layer[2] == "labels":
        viewer.add_labels(layer[0], **layer[1])
    elif layer:
        show_texture(viewer.add_image(layer[0], **layer[1]))
    else:
        viewer.open_sample(PLUGIN, "two_classes")
    return viewer, viewer.window.add_plugin_dock_widget(PLUGIN, "Segment textures")[1]


def launch(file: Path | None, channel_axis: int | None, stack: bool, series: int | None = None) -> None:
    viewer, bench = open_viewer(file, channel_axis, stack, series)
    import napari
    from qtpy.QtCore import QTimer

    bench.window().showMaximized()  # napari's own size leaves a laptop no room between the docks
    QTimer.singleShot(400, viewer.reset_view)  # once the dock has taken its share of the window
    napari.run()
