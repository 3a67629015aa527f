"""Objects as polygons, to and from the files of QuPath, a GIS and ImageJ."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.api.class_tables import name_area_unit
from mfseg.api.labelled import Labelled, LabelledImages
from mfseg.api.objects import find_objects, number_objects, settle_unit
from mfseg.api.options import ObjectOptions
from mfseg.api.progress import Progress, blaming, ignore_progress
from mfseg.image.geometry import Geometry
from mfseg.io.masks.reading import mask_shape, open_mask, silent
from mfseg.io.names import holds_outlines
from mfseg.io.outlines.files import check_outline_name, outline_labels, write_outlines
from mfseg.io.outputs import make_record, write_image
from mfseg.io.source import Index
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
        with blaming(name):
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
    area_unit = name_area_unit(labelled.spacing_in(unit)[1], labelled.ndim)
    size_title = f"{'area' if labelled.ndim == 2 else 'volume'} ({area_unit})"
    planes_in_part = labelled.labels.shape[-3] if labelled.ndim == 3 else 1
    outlines = []
    for part_number, objects in enumerate(by_part.values()):
        for row in objects.table[["object", "class", "area"]].to_dict("records"):
            box, inside = objects.region(row["object"])
            name, colour = labelled.classes[row["class"]]
            sizes = {"object": row["object"], size_title: row["area"]}
            first_plane = part_number * planes_in_part + (box[0].start if labelled.ndim == 3 else 0)
            for plane, section in enumerate(inside.reshape(-1, *inside.shape[-2:]), first_plane):
                shape = trace(section, box[-2].start, box[-1].start)
                outlines.append(Outline(shape, row["class"], name, colour, plane, sizes))
    return outlines


def save_outlines(labels: Any, path: AnyPath, *, like: AnyPath | None = None, overwrite: bool = False) -> None:
    """Write each object's polygon, with its holes, for QuPath, a GIS or ImageJ.

    Parameters
    ----------
    labels : Result or array of int
        (H, W), or (Z, H, W) for outlines on each plane. A `Result` brings its classes' names and colours.
    path : path
        Ending in ".geojson", or in ".zip" for an ImageJ ROI set.
    like : path, optional
        The image's file. If it lies on a map, GeoJSON is in the map's coordinates.
    overwrite : bool
        Whether an existing file may be replaced.

    Examples
    --------
    >>> import mfseg, numpy as np
    >>> mfseg.save_outlines(np.pad(np.ones((4, 4), int), 2), "square.geojson", overwrite=True)
    """
    values, classes = np.asarray(getattr(labels, "labels", labels)), getattr(labels, "classes", None)
    if values.ndim not in (2, 3):
        raise ValueError(f"Labels have two or three axes, not the shape {values.shape}.")
    source = None if like is None else open_mask(Path(like))
    if source and mask_shape(source) != values.shape:
        raise ValueError(f"The shape of the labels is {values.shape}, but the image's is {mask_shape(source)}.")
    geometry = source.geometry if source else Geometry.plain(values.ndim)
    if classes:
        labelled = Labelled.of_segmentation(values, geometry, 2, Legend(classes.names, classes.colours))
    else:
        labelled = Labelled.of_mask(values, geometry, 2)
    by_part = find_objects(labelled, None, ObjectOptions(split=0))
    write_outlines(Path(path), trace_objects(labelled, by_part, ""), geometry, overwrite)


def load_outlines(path: AnyPath, like: AnyPath | Sequence[int], *, names: Sequence[str] = ()) -> Array:
    """Draw the outlines of a file as labels, to use as a truth, a mask or scribbles.

    Parameters
    ----------
    path : path
        GeoJSON, or ImageJ's ".zip" or ".roi".
    like : path, array or sequence of int
        The image's file, or the labels or their shape. Outlines in map coordinates need the file.
    names : sequence of str, optional
        The names of classes 1, 2 and so on, where the file gives no numbers. Others follow in alphabetical order.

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
    if isinstance(like, str | PathLike):
        source = open_mask(Path(like))
        return outline_labels(Path(path), source.geometry, mask_shape(source), silent, names)
    return outline_labels(Path(path), Geometry(), tuple(getattr(like, "shape", like)), silent, names)
