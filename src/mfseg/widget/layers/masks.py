"""A mask file as the truth of an image."""

from __future__ import annotations

from pathlib import Path

from napari.layers import Labels

from mfseg.io.images import open_image
from mfseg.io.masks.meaning import MaskOptions, decide_meaning
from mfseg.io.masks.reading import Tell
from mfseg.io.masks.stored import draw_outlines, read_stored
from mfseg.io.names import holds_outlines, stem
from mfseg.io.outlines.canvas import Canvas
from mfseg.io.source import as_stored, squeezed
from mfseg.sampling.legend import Legend
from mfseg.widget.layers.colours import label_style
from mfseg.widget.layers.origins import file_of
from mfseg.widget.layers.planes import Plane
from mfseg.widget.layers.roles import OVER, brush_size


def truth_layer(path: Path, plane: Plane, legend: Legend, tell: Tell) -> Labels:
    """Read as the command line reads it, over the image's file if it has one. It may cover one plane or all."""
    file, origin = file_of(plane.layer), plane.from_file
    over = open_image(file, *origin.opening or ()) if file and origin.geometry else None
    if over is None and holds_outlines(path):
        stored = draw_outlines(path, Canvas(plane.stack_shape, plane.geometry()), tell)
    else:
        stored = read_stored(path, over, tell)
    options = MaskOptions(unlabelled="ignore", ignore="none", names=legend.names, can_ask=False)  # scoring finds void
    labels = decide_meaning([stored], options, tell).apply(stored).classes
    if origin.geometry and origin.opening is None:  # napari's reader does not turn an image upright
        labels = as_stored(labels, origin.geometry.orientation)
    shape = next((one for one in (plane.stack_shape, plane.shape) if squeezed(one) == squeezed(labels.shape)), None)
    if shape is None:
        raise ValueError(f"{path.name} has shape {labels.shape}, but “{plane.layer.name}” has {plane.stack_shape}.")
    if not labels.any():
        raise ValueError(f"{path.name} is empty: every pixel is 0.")
    layer = Labels(
        plane.embed(labels.reshape(shape)),
        name=f"{stem(path)} (truth)",
        metadata={"mfseg": {"role": "truth"}, OVER: str(plane.layer.unique_id)},
        **label_style(legend, len(plane.axes)),
        **plane.placement(len(shape) > len(plane.shape)),
    )
    layer.brush_size = brush_size(plane.shape)
    return layer
