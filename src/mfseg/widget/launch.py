"""Starting napari with the plugin docked, for `mfseg gui`. Qt is imported only once it is known to work."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Any

from mfseg.notices import advise_installing


def open_viewer(file: Path | None, *opening: Any) -> tuple[Any, Any]:
    """Return a viewer that shows a file, or else a sample, and its workbench. `opening` is as in `read_file`."""
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        raise ValueError("There is no display to open napari on. Without one, use `mfseg segment FILE`.")
    try:
        import qtpy  # noqa: F401
    except ImportError as error:
        raise ValueError(f"napari needs Qt, which is not installed. {advise_installing('qt')}") from error
    import napari

    from mfseg.widget.layers.files import make_layer, read_file
    from mfseg.widget.opening import PLUGIN

    layer_data = read_file(file, *opening) if file else None  # first, so that a bad file opens no window
    viewer = napari.Viewer()
    if layer_data:
        viewer.add_layer(make_layer(layer_data))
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
