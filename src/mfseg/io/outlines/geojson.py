"""Read and write GeoJSON: in pixels for QuPath, or in a map's own coordinates for GIS tools.

Geometries follow RFC 7946, and shapely parses them. The member "crs" is that of the 2008 specification, which GDAL
still reads and writes. The members "plane", "classification" and "measurements" are QuPath's.
"""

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
from shapely.geometry import shape as parse_shape

from mfseg._jit import Array
from mfseg.image.geometry import UNKNOWN_MAP, Geometry
from mfseg.io.documents.migrations import find_plane_of_outline_1
from mfseg.io.documents.versions import check_stamp, make_stamp
from mfseg.io.formats.geotags import get_map_matrix
from mfseg.io.outlines.canvas import Canvas, Plane, find_depth_and_time
from mfseg.measure.outlines import Outline

_DEFAULT_CRS = "EPSG:4326"  # GeoJSON that names no coordinate system is in degrees.
_CLASS_FIELDS = ("class", "class_name", "classname", "class_id", "category", "label", "name")
_QUPATH_FIELDS = {"objecttype", "object_type", "classification", "islocked"}


def write_geojson(path: Path, outlines: Sequence[Outline], geometry: Geometry, in_pixels: bool) -> None:
    """Write a FeatureCollection, as QuPath's annotations if `in_pixels`, and otherwise on the image's map."""
    document: dict[str, Any] = {
        "type": "FeatureCollection",
        "mfseg": {**make_stamp("outlines"), "in_pixels": in_pixels},
    }
    if not in_pixels and geometry.crs not in (_DEFAULT_CRS, UNKNOWN_MAP):
        crs_name = geometry.crs.replace("EPSG:", "urn:ogc:def:crs:EPSG::")
        document["crs"] = {"type": "name", "properties": {"name": crs_name}}
    make_feature = _make_annotation if in_pixels else _make_map_feature
    document["features"] = [make_feature(outline, geometry) for outline in outlines]
    path.write_text(json.dumps(document, allow_nan=False), encoding="utf-8")


def _make_annotation(outline: Outline, geometry: Geometry) -> dict[str, Any]:
    depth, time = find_depth_and_time(outline.plane, geometry)
    shape = json.loads(shapely.to_geojson(outline.shape))
    shape["plane"] = {"c": -1, "z": depth, "t": time}
    properties = {
        "objectType": "annotation",
        "classification": {"name": outline.name, "color": list(bytes.fromhex(outline.colour[1:]))},
        "measurements": {"class": outline.label, **outline.measurements},
    }
    return {"type": "Feature", "geometry": shape, "properties": properties}


def _make_map_feature(outline: Outline, geometry: Geometry) -> dict[str, Any]:
    depth, time = find_depth_and_time(outline.plane, geometry)
    shape = _transform(outline.shape, _make_map_matrix(geometry))
    shape = shapely.orient_polygons(shape)  # RFC 7946 wants outer rings to run anticlockwise.
    properties = {"class": outline.label, "name": outline.name, "colour": outline.colour, "plane": depth, "frame": time}
    return {
        "type": "Feature",
        "geometry": json.loads(shapely.to_geojson(shape)),
        "properties": {**properties, **outline.measurements},
    }


def _make_map_matrix(geometry: Geometry) -> Array:
    """Return the (3, 3) matrix from an outline's (x, y, 1) to the map's (east, north, 1)."""
    from_centres = np.vstack([get_map_matrix(geometry), [0, 0, 1]])
    return from_centres @ [[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]]


def _transform(shape: Any, matrix: Array) -> Any:
    return shapely.transform(shape, lambda points: points @ matrix[:2, :2].T + matrix[:2, 2])


class _Classification(BaseModel):
    """QuPath's class. A derived one has several names, and before version 0.4 its colour was one number."""

    name: str | list[str] = Field(default="", validation_alias=AliasChoices("name", "names"))
    color: tuple[int, int, int] | int | None = Field(default=None, validation_alias=AliasChoices("color", "colorRGB"))


class _Annotation(BaseModel):
    """The properties of one of QuPath's objects. Its "name" is its own, and is not read as a class."""

    classification: _Classification | str | list[str] | None = None
    label: float | None = Field(default=None, validation_alias=AliasPath("measurements", "class"))


def read_geojson(document: Any, canvas: Canvas) -> list[Outline]:
    """Return the outlines of a document, in the pixels of the image."""
    top_level = document if isinstance(document, dict) else {}
    stamp = top_level.get("mfseg", {})
    if stamp:
        check_stamp(stamp, "outlines", "it")
    outlines = []
    is_from_qupath = False
    position: dict[str, Any]
    for geometry, properties in _list_features(document):
        if _QUPATH_FIELDS & set(properties):
            is_from_qupath = True
            outline = _read_qupath_class(properties)
            position = {"z": 0, "t": 0}  # QuPath does not write the position of the first plane.
        else:
            outline = _read_gis_class(properties)
            position = {"z": properties.get("plane"), "t": properties.get("frame")}
        position |= geometry.get("plane", {})
        plane: Plane
        if stamp.get("version") == 1:
            plane = find_plane_of_outline_1(position["z"] or 0, canvas.shape)
        else:
            plane = canvas.find_plane(position["z"], position["t"])
        outlines += [replace(outline, shape=shape, plane=plane) for shape in _read_shapes(geometry)]

    crs_name = (top_level.get("crs") or {}).get("properties", {}).get("name", "")
    seems_in_pixels = not crs_name and (is_from_qupath or not canvas.geometry.on_map)
    if stamp.get("in_pixels", seems_in_pixels):
        return outlines
    _check_same_map(crs_name, canvas.geometry)
    to_pixels = np.linalg.inv(_make_map_matrix(canvas.geometry))
    return [replace(outline, shape=_transform(outline.shape, to_pixels)) for outline in outlines]


def _list_features(node: Any) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield each geometry with its properties, whose keys are put in lower case.

    QuPath saves a FeatureCollection, a list, one Feature, bare geometries, or a hierarchy of objects under a root.
    """
    match node:
        case [*children] | {"features": [*children]} | {"type": "GeometryCollection", "geometries": [*children]}:
            pass
        case {"root": root}:
            children = [root]
        case {"geometry": geometry}:
            properties = {key.casefold(): value for key, value in (node.get("properties") or {}).items()}
            children = properties.get("childobjects", [])
            if geometry:
                yield geometry, properties
        case {"type": str(), "coordinates": list()}:
            children = []
            yield node, {}
        case _:
            raise ValueError("it is neither GeoJSON nor a file of labelme")
    for child in children:
        yield from _list_features(child)


def _read_shapes(geometry: dict[str, Any]) -> list[Any]:
    """Return a geometry as one valid shape, or as one for each point of a MultiPoint, which marks several objects."""
    shape = shapely.force_2d(parse_shape(geometry))
    if not np.isfinite(shapely.get_coordinates(shape)).all():
        raise ValueError("one of its coordinates is not a number")
    shape = shapely.make_valid(shape)
    if shape.geom_type == "MultiPoint":
        return list(shape.geoms)
    return [shape]


def _read_qupath_class(properties: dict[str, Any]) -> Outline:
    """Return an outline without a shape, which has the class of one of QuPath's objects."""
    annotation = _Annotation.model_validate(properties)
    classification = annotation.classification
    if not isinstance(classification, _Classification):
        classification = _Classification(name=classification or "")
    name = classification.name
    if isinstance(name, list):
        name = ": ".join(name)
    if not name:  # If its class was taken away, that class's number is still among its measurements.
        return Outline(None)
    colour = ""
    if isinstance(classification.color, int):
        colour = f"#{classification.color & 0xFFFFFF:06x}"
    elif classification.color:
        colour = f"#{bytes(classification.color).hex()}"
    return Outline(None, _as_class_number(annotation.label), name, colour)


def _read_gis_class(properties: dict[str, Any]) -> Outline:
    """Return an outline without a shape, which has the class in the first of the usual fields that a feature has."""
    values = {field: properties[field] for field in _CLASS_FIELDS if properties.get(field) not in (None, "")}
    if not values:
        return Outline(None)
    first_field, first_value = next(iter(values.items()))
    label = _as_class_number(first_value)
    texts = [value for value in values.values() if isinstance(value, str)]
    may_name_the_object = first_field in ("label", "name")
    if texts and not may_name_the_object:
        return Outline(None, label, texts[0], str(properties.get("colour", "")), is_own_name=bool(label))
    name = label or (texts[0] if texts else first_value)
    return Outline(None, name=str(name), is_own_name=may_name_the_object)


def _as_class_number(value: Any) -> int | None:
    return int(value) if value in range(1, 256) else None


def _check_same_map(crs_name: str, geometry: Geometry) -> None:
    """Refuse outlines in map coordinates unless the image lies on a map with the same coordinate system."""
    if not (geometry.on_map and geometry.pixel_size):
        raise ValueError("it is in map coordinates, but the image does not say where it lies on a map")
    crs = _DEFAULT_CRS
    if crs_name and "CRS84" not in crs_name:
        crs = re.sub(r"^urn:ogc:def:crs:EPSG:[\d.]*:", "EPSG:", crs_name)
    if geometry.crs.startswith("EPSG:") and crs != geometry.crs:
        raise ValueError(f"it is in {crs[:40]}, and the image in {geometry.crs}. Export the outlines in {geometry.crs}")
