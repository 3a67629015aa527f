"""Save objects as polygons for QuPath, a GIS and ImageJ, and load those tools' polygons as labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.api.arguments import check_whole_numbers
from mfseg.api.class_tables import name_area_unit
from mfseg.api.labelled import Labelled, LabelledImages
from mfseg.api.objects import find_objects, number_objects, settle_unit
from mfseg.api.options import ObjectOptions
from mfseg.api.progress import Progress, blame_image, ignore_progress
from mfseg.image.geometry import Geometry
from mfseg.io.masks.meaning import MaskOptions, decide_meaning
from mfseg.io.masks.reading import open_mask
from mfseg.io.masks.stored import draw_outlines
from mfseg.io.names import holds_outlines
from mfseg.io.outlines.canvas import Canvas
from mfseg.io.outlines.files import check_outline_name, write_outlines
from mfseg.io.outputs import make_record, write_image
from mfseg.io.source import Index, squeeze_shape
from mfseg.measure.objects import Objects
from mfseg.measure.outlines import Outline, trace
from mfseg.sampling.legend import Legend

AnyPath = str | PathLike[str]


def check_object_file_name(path: Path, is_outlines: bool) -> None:
    if is_outlines:
        check_outline_name(path)
    elif path.suffix.lower() not in (".tif", ".tiff"):
        raise ValueError(f"Numbered objects are written as TIFF, so the name must end in .tif, unlike {path.name}.")


def write_all_objects(
    images: LabelledImages,
    options: ObjectOptions,
    targets: Mapping[str, Path],
    overwrite: bool = False,
    in_pixels: bool = False,
    progress: Progress = ignore_progress,
) -> str:
    """Write each image's objects to its target, as outlines or as a numbered TIFF. Return a remark on them, or ""."""
    options = settle_unit(images, options)
    remark = ""
    for done, name in enumerate(images.names, 1):
        with blame_image(name):
            labelled = images.read_labels(name)
            by_part = find_objects(labelled, images.open_image(name), options)
            if holds_outlines(targets[name]):
                outlines = trace_objects(labelled, by_part, options.unit)
                remark = write_outlines(targets[name], outlines, labelled.geometry, overwrite, in_pixels) or remark
            else:
                _write_numbered(targets[name], labelled, by_part, overwrite)
        progress(done, len(images.names))
    return remark


def _write_numbered(path: Path, labelled: Labelled, by_part: dict[Index, Objects], overwrite: bool) -> None:
    numbered = number_objects(labelled, by_part)
    numbered = numbered.astype(np.uint16 if numbered.max() < 2**16 else np.uint32)  # ImageJ reads no signed 32 bits
    if len(by_part) == 1:
        numbered = numbered.reshape(numbered.shape[-labelled.ndim :])
    record = make_record(None, labelled.geometry, numbers_objects=True)
    write_image(path, numbered, labelled.geometry, record, overwrite)


def trace_objects(labelled: Labelled, by_part: Mapping[Index, Objects], unit: str) -> list[Outline]:
    """Return an outline for each object or, in a volume, for each of its slices."""
    _, unit = labelled.spacing_in(unit)
    quantity = "area" if labelled.ndim == 2 else "volume"
    size_title = f"{quantity} ({name_area_unit(unit, labelled.ndim)})"
    outlines = []
    for index, objects in by_part.items():
        for row in objects.table[["object", "class", "area"]].to_dict("records"):
            box, inside = objects.region(row["object"])
            name, colour = labelled.classes[row["class"]]
            sizes = {"object": row["object"], size_title: row["area"]}
            for offset, section in enumerate(inside.reshape(-1, *inside.shape[-2:])):
                plane = index if labelled.ndim == 2 else (*index, box[0].start + offset)
                if section.any():
                    shape = trace(section, box[-2].start, box[-1].start)
                    outlines.append(Outline(shape, row["class"], name, colour, plane, sizes))
    return outlines


def save_outlines(labels: Any, path: AnyPath, *, like: AnyPath | None = None, overwrite: bool = False) -> None:
    """Write each object's polygon, with its holes, for QuPath, a GIS or ImageJ.

    Parameters
    ----------
    labels : Result or array of int
        (H, W), or up to (T, Z, H, W) for outlines on each plane. A `Result` brings its classes' names and colours.
    path : path
        Ending in ".geojson", or in ".zip" for an ImageJ ROI set.
    like : path, optional
        The image's file. It says whether planes follow in depth or in time. If it lies on a map, so does GeoJSON.
    overwrite : bool
        Whether an existing file may be replaced.

    Examples
    --------
    >>> import mfseg, numpy as np
    >>> mfseg.save_outlines(np.pad(np.ones((4, 4), int), 2), "square.geojson", overwrite=True)
    """
    values = check_whole_numbers(np.asarray(getattr(labels, "labels", labels)), "The labels")
    classes = getattr(labels, "classes", None)
    if values.ndim not in (2, 3, 4):
        raise ValueError(f"Labels have two to four axes, not the shape {values.shape}.")
    canvas = _open_canvas(values.shape if like is None else like)
    if squeeze_shape(canvas.shape) != squeeze_shape(values.shape):
        raise ValueError(
            f"The shape of the labels is {values.shape}, but the image's is {squeeze_shape(canvas.shape)}."
        )
    values = values.reshape(canvas.shape)
    geometry = canvas.geometry
    if classes:
        labelled = Labelled.of_segmentation(values, geometry, 2, Legend(classes.names, classes.colours))
    else:
        labelled = Labelled.of_mask(values, geometry, 2, ignore="none")
    by_part = find_objects(labelled, None, ObjectOptions(split=0))
    write_outlines(Path(path), trace_objects(labelled, by_part, ""), geometry, overwrite)


def load_outlines(
    path: AnyPath, like: AnyPath | Sequence[int], *, names: Sequence[str] = (), instances: bool | None = None
) -> Array:
    """Draw the outlines of a file as labels, to use as a truth, a mask or scribbles.

    Parameters
    ----------
    path : path
        GeoJSON, labelme's JSON, or ImageJ's ".zip" or ".roi".
    like : path, array or sequence of int
        The image's file, or the labels or their shape. Outlines in map coordinates need the file.
    names : sequence of str, optional
        The names of classes 1, 2 and so on. Other classes keep the file's numbers, or follow in alphabetical order.
    instances : bool, optional
        Whether names such as "Zone 1" and "Zone 2" are objects of one class. It is asked for if there is doubt.

    Returns
    -------
    ndarray of uint8
        0 outside every outline.

    Examples
    --------
    >>> import mfseg, numpy as np
    >>> mfseg.save_outlines(np.pad(np.ones((4, 4), int), 2), "square.zip", overwrite=True)
    >>> int(mfseg.load_outlines("square.zip", (8, 8)).sum())
    16
    """
    stored = draw_outlines(Path(path), _open_canvas(like))
    meaning = decide_meaning([stored], MaskOptions(instances, names=names))
    labels = meaning.apply(stored).classes.clip(0)
    if isinstance(like, str | PathLike):
        labels = labels.reshape(*squeeze_shape(labels.shape[:-2]), *labels.shape[-2:])
    return labels.astype(np.min_scalar_type(labels.max()))


def _open_canvas(like: Any) -> Canvas:
    """Return the grid of an image's file, of an array, or of a shape."""
    if isinstance(like, str | PathLike):
        return Canvas.of(open_mask(Path(like)))
    shape = tuple(getattr(like, "shape", like))
    return Canvas(shape, Geometry.plain(len(shape)))
