"""GeoJSON: in pixels for QuPath, or in a map's own coordinates for GIS tools."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pydantic import AliasChoices, AliasPath, BaseModel, Field
from shapely.geometry import shape

from mfseg._jit import Array
from mfseg.image.geometry import UNKNOWN_MAP, Geometry
from mfseg.io.documents.migrations import find_plane_of_outline_1
from mfseg.io.documents.versions import check_stamp, make_stamp
from mfseg.io.outlines.canvas import Canvas, Plane, find_depth_and_time
from mfseg.measure.outlines import Outline

_DEGREES = "EPSG:4326"  # what GeoJSON means when it names no coordinate system
_CLASS_FIELDS = ("class", "class_name", "classname", "class_id", "category", "label", "name")
_QUPATH_FIELDS = {"objecttype", "object_type", "classification", "islocked"}


def write_geojson(path: Path, outlines: Sequence[Outline], geometry: Geometry, in_pixels: bool) -> None:
    """Write a FeatureCollection, as QuPath's annotations if `in_pixels`, and otherwise on the image's map."""
    document: dict[str, Any] = {
        "type": "FeatureCollection",
        "mfseg": {**make_stamp("outlines"), "in_pixels": in_pixels},
    }
    if not in_pixels and geometry.crs not in (_DEGREES, UNKNOWN_MAP):
        name = geometry.crs.replace("EPSG:", "urn:ogc:def:crs:EPSG::")
        document["crs"] = {"type": "name", "properties": {"name": name}}  # RFC 7946 dropped it, but GDAL reads it
    make_feature = _make_annotation if in_pixels else _make_map_feature
    document["features"] = [make_feature(outline, geometry) for outline in outlines]
    path.write_text(json.dumps(document, allow_nan=False), encoding="utf-8")


def _make_annotation(outline: Outline, geometry: Geometry) -> dict[str, Any]:
    properties = {
        "objectType": "annotation",
        "classification": {"name": outline.name, "color": list(bytes.fromhex(outline.colour[1:]))},
        "measurements": {"class": outline.label, **outline.measurements},
    }
    depth, time = find_depth_and_time(outline.plane, geometry)
    placed = {**json.loads(shapely.to_geojson(outline.shape)), "plane": {"c": -1, "z": depth, "t": time}}
    return {"type": "Feature", "geometry": placed, "properties": properties}


def _make_map_feature(outline: Outline, geometry: Geometry) -> dict[str, Any]:
    depth, time = find_depth_and_time(outline.plane, geometry)
    properties = {"class": outline.label, "name": outline.name, "colour": outline.colour, "plane": depth, "frame": time}
    placed = shapely.orient_polygons(_move(outline.shape, _make_map_matrix(geometry)))
    return {
        "type": "Feature",
        "geometry": json.loads(shapely.to_geojson(placed)),
        "properties": properties | dict(outline.measurements),
    }


def _make_map_matrix(geometry: Geometry) -> Array:
    """Return the matrix from (x, y, 1) at pixels' corners to (east, north, 1)."""
    swap = np.eye(3)[[1, 0, 2]]
    return np.asarray(swap @ geometry.affine[-3:, -3:] @ swap @ [[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]])


def _move(figure: Any, matrix: Array) -> Any:
    return shapely.transform(figure, lambda points: points @ matrix[:2, :2].T + matrix[:2, 2])


class _Classification(BaseModel):
    """QuPath's class. A derived one has several names, and before version 0.4 its colour was one number."""

    name: str | list[str] = Field(default="", validation_alias=AliasChoices("name", "names"))
    color: tuple[int, int, int] | int | None = Field(default=None, validation_alias=AliasChoices("color", "colorRGB"))


class _Annotation(BaseModel):
    """The properties of one of QuPath's objects. Its `name` is its own, and no class."""

    classification: _Classification | str | list[str] | None = None
    label: float | None = Field(default=None, validation_alias=AliasPath("measurements", "class"))


def read_geojson(document: Any, canvas: Canvas) -> list[Outline]:
    """Return the outlines of a document, in the pixels of the image."""
    members = document if isinstance(document, dict) else {}
    ours = members.get("mfseg", {})
    if ours:
        check_stamp(ours, "outlines", "it")
    outlines = []
    is_from_qupath = False
    for geometry, properties in _list_features(document):
        place = geometry.get("plane", {})
        if _QUPATH_FIELDS & set(properties):
            is_from_qupath = True
            outline = _read_annotation(_Annotation.model_validate(properties))
            place = {"z": 0, "t": 0, **place}  # QuPath leaves out the first plane
        else:
            outline = _read_attributes(properties)
            place = {"z": properties.get("plane"), "t": properties.get("frame"), **place}
        plane: Plane
        if ours.get("version") == 1:
            plane = find_plane_of_outline_1(place["z"] or 0, canvas.shape)
        else:
            plane = canvas.find_plane(place["z"], place["t"])
        figure = shapely.force_2d(shape(geometry))
        if not np.isfinite(shapely.get_coordinates(figure)).all():
            raise ValueError("one of its coordinates is not a number")
        figure = shapely.make_valid(figure)
        parts = figure.geoms if figure.geom_type == "MultiPoint" else [figure]
        outlines += [replace(outline, shape=part, plane=plane) for part in parts]
    crs = (members.get("crs") or {}).get("properties", {}).get("name", "")
    if ours.get("in_pixels", not crs and (is_from_qupath or not canvas.geometry.on_map)):
        return outlines
    _check_map(crs, canvas.geometry)
    to_pixels = np.linalg.inv(_make_map_matrix(canvas.geometry))
    return [replace(outline, shape=_move(outline.shape, to_pixels)) for outline in outlines]


def _list_features(node: Any) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield each geometry with its properties, whose keys are in lower case.

    QuPath saves a FeatureCollection, a list, one Feature, bare geometries, or a hierarchy of objects under a root.
    """
    match node:
        case [*members] | {"features": [*members]} | {"type": "GeometryCollection", "geometries": [*members]}:
            pass
        case {"root": root}:
            members = [root]
        case {"geometry": geometry}:
            properties = {key.casefold(): value for key, value in (node.get("properties") or {}).items()}
            members = properties.get("childobjects", [])
            if geometry:
                yield geometry, properties
        case {"type": str(), "coordinates": list()}:
            members = []
            yield node, {}
        case _:
            raise ValueError("it is neither GeoJSON nor a file of labelme")
    for member in members:
        yield from _list_features(member)


def _read_annotation(annotation: _Annotation) -> Outline:
    known = annotation.classification
    if not isinstance(known, _Classification):
        known = _Classification(name=known or "")
    name = known.name if isinstance(known.name, str) else ": ".join(known.name)
    colour = ""
    if isinstance(known.color, int):
        colour = f"#{known.color & 0xFFFFFF:06x}"
    elif known.color:
        colour = f"#{bytes(known.color).hex()}"
    if not name:  # if its class was taken away, that class's number is still among its measurements
        return Outline(None)
    return Outline(None, _as_class_number(annotation.label), name, colour)


def _read_attributes(properties: dict[str, Any]) -> Outline:
    """Take a GIS feature's class from the usual fields. `label` and `name` may be the object's own."""
    fields = [field for field in _CLASS_FIELDS if properties.get(field) not in (None, "")]
    if not fields:
        return Outline(None)
    texts = [field for field in fields if isinstance(properties[field], str)]
    label = None if fields[0] in texts else _as_class_number(properties[fields[0]])
    is_own = fields[0] in ("label", "name")
    if texts and not is_own:
        return Outline(None, label, properties[texts[0]], str(properties.get("colour", "")), is_own_name=bool(label))
    return Outline(None, name=str(label or properties[(texts or fields)[0]]), is_own_name=is_own)


def _as_class_number(value: Any) -> int | None:
    return int(value) if value in range(1, 256) else None


def _check_map(named_crs: str, geometry: Geometry) -> None:
    if not (geometry.on_map and geometry.pixel_size):
        raise ValueError("it is in map coordinates, but the image does not say where it lies on a map")
    crs = _DEGREES
    if named_crs and "CRS84" not in named_crs:
        crs = re.sub(r"^urn:ogc:def:crs:EPSG:[\d.]*:", "EPSG:", named_crs)
    if geometry.crs.startswith("EPSG:") and crs != geometry.crs:
        raise ValueError(f"it is in {crs[:40]}, and the image in {geometry.crs}. Export the outlines in {geometry.crs}")
