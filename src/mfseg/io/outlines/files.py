"""Outlines to a file of the format that its name asks for, and from such a file to labels."""

from __future__ import annotations

import math
import struct
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import shapely

from mfseg._jit import Array
from mfseg.image.geometry import UNKNOWN_MAP, Geometry
from mfseg.io.atomic import atomic
from mfseg.io.limits import MAX_JSON_BYTES, MAX_MASK_CLASSES, MAX_MASK_VALUES, TooLarge, check_limit
from mfseg.io.outlines.geojson import read_geojson, write_geojson
from mfseg.io.outlines.imagej import read_rois, write_rois
from mfseg.measure.outlines import Outline, rasterise

_MALFORMED = (TypeError, KeyError, IndexError, AttributeError, RuntimeError, OverflowError, struct.error)


def check_outline_name(path: Path) -> None:
    if path.suffix.lower() not in (".geojson", ".zip"):
        raise ValueError(f"Outlines are written to .geojson (QuPath, GIS) or .zip (ImageJ), not to {path.name}.")


def write_outlines(
    path: Path, outlines: Sequence[Outline], geometry: Geometry, overwrite: bool, in_pixels: bool = False
) -> str:
    """GeoJSON is in a map's coordinates if the image has any, unless `in_pixels`. Returns a remark, or ""."""
    check_outline_name(path)
    placed = geometry.on_map and geometry.pixel_size and not in_pixels and path.suffix.lower() != ".zip"
    with atomic(path, overwrite) as partial:
        if path.suffix.lower() == ".zip":
            write_rois(partial, outlines, len(geometry.axes) > 2)
        else:
            write_geojson(partial, outlines, geometry if placed else None)
    if placed and geometry.crs == UNKNOWN_MAP:
        return f"The image's coordinate system has no EPSG code. In your GIS, give {path.name} that of the image."
    return ""


def read_outlines(path: Path, geometry: Geometry) -> list[Outline]:
    """In the pixels of an image with this geometry."""
    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    check_limit(path.name, [path.stat().st_size], MAX_JSON_BYTES, "bytes of outlines")
    try:
        outlines = read_geojson(path, geometry) if path.suffix.lower() == ".geojson" else read_rois(path)
    except TooLarge:
        raise
    except (ValueError, *_MALFORMED, zipfile.BadZipFile, shapely.errors.ShapelyError) as error:
        text = str(error) if path.name in str(error) else f"{path.name} does not hold valid outlines: {error}."
        raise ValueError(text) from error
    return [one for one in outlines if not one.shape.is_empty]


def class_names(outlines: Iterable[Outline], known: Sequence[str] = ()) -> list[str]:
    """The `known` names, then the others in alphabetical order. Letter case does not matter."""
    others = {one.name.casefold(): one.name for one in outlines}
    return [*known, *(others[key] for key in sorted(others) if key not in map(str.casefold, known))]


def numbered(outlines: Sequence[Outline], names: Sequence[str] = ()) -> list[Outline]:
    """Classes keep the numbers that the file gives, if these agree with their names. Otherwise `names` come first."""
    pairs = {(one.label, one.name.casefold()) for one in outlines}
    labels = {label for label, _ in pairs}
    # A class that was renamed in QuPath keeps the number of its old one.
    agree = len(labels) == len(pairs) and len({name for _, name in pairs}) in (1, len(pairs))
    if agree and all(label and 0 < label < 256 for label in labels):
        return list(outlines)
    outlines = [one if one.name or one.label is None else replace(one, name=str(one.label)) for one in outlines]
    order = [name.casefold() for name in class_names(outlines, names)]
    if len(order) > MAX_MASK_CLASSES:
        raise ValueError(f"The outlines have {len(order)} names, past the limit of {MAX_MASK_CLASSES} classes.")
    return [replace(one, label=order.index(one.name.casefold()) + 1) for one in outlines]


def outline_labels(
    path: Path, geometry: Geometry, shape: tuple[int, ...], tell: Callable[[str], None], names: Sequence[str] = ()
) -> Array:
    """Labels of `shape`, with 0 outside every outline."""
    check_limit("The image", shape, MAX_MASK_VALUES, "pixels to draw outlines on")
    outlines, n_planes = numbered(read_outlines(path, geometry), names), math.prod(shape[:-2])
    if any(not 0 <= one.plane < n_planes for one in outlines):
        raise ValueError(f"{path.name} has outlines on other planes than the image's {n_planes}.")
    outside = sum(not one.shape.intersects(shapely.box(0, 0, shape[-1], shape[-2])) for one in outlines)
    if outlines and outside == len(outlines):
        raise ValueError(f"Every outline of {path.name} lies outside the image, so they belong to another.")
    if outside:
        tell(f"{outside} outline(s) of {path.name} lie outside the image. Check that they were drawn on this one.")
    if len(found := sorted({one.label: one.name for one in outlines}.items())) > 1:
        tell(f"The classes of {path.name} are " + ", ".join(f"{at}: {name or 'unnamed'}" for at, name in found) + ".")
    return rasterise(outlines, (n_planes, shape[-2], shape[-1])).reshape(shape)
