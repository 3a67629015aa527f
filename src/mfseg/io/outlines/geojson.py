"""GeoJSON: in pixels for QuPath, or in a map's own coordinates for GIS tools."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry import mapping, shape

from mfseg._jit import Array
from mfseg.image.geometry import UNKNOWN_MAP, Geometry
from mfseg.io.documents.json_text import parse_json
from mfseg.io.documents.versions import check_stamp, stamp
from mfseg.measure.outlines import Outline

_DEGREES = "EPSG:4326"  # what GeoJSON means when it names no coordinate system
_CLASS_FIELDS = ("class", "class_name", "classname", "label", "name")


def write_geojson(path: Path, outlines: Sequence[Outline], on_map: Geometry | None) -> None:
    document: dict[str, Any] = {"type": "FeatureCollection", "mfseg": {**stamp("outlines"), "in_pixels": not on_map}}
    if on_map and on_map.crs not in (_DEGREES, UNKNOWN_MAP):  # RFC 7946 dropped this member, but GDAL reads it
        document["crs"] = {
            "type": "name",
            "properties": {"name": on_map.crs.replace("EPSG:", "urn:ogc:def:crs:EPSG::")},
        }
    document["features"] = [_map_feature(one, on_map) if on_map else _qupath_feature(one) for one in outlines]
    path.write_text(json.dumps(document, allow_nan=False), encoding="utf-8")


def _qupath_feature(outline: Outline) -> dict[str, Any]:
    properties = {
        "objectType": "annotation",
        "classification": {"name": outline.name, "color": list(bytes.fromhex(outline.colour[1:]))},
        "measurements": {"class": outline.label, **outline.measurements},
    }
    geometry = {**mapping(outline.shape), "plane": {"c": -1, "z": outline.plane, "t": 0}}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _map_feature(outline: Outline, geometry: Geometry) -> dict[str, Any]:
    properties = {"class": outline.label, "name": outline.name, "colour": outline.colour, "plane": outline.plane}
    placed = shapely.orient_polygons(_moved(outline.shape, _to_map(geometry)))
    return {"type": "Feature", "geometry": mapping(placed), "properties": {**properties, **outline.measurements}}


def _to_map(geometry: Geometry) -> Array:
    """From (x, y, 1) at pixels' corners to (east, north, 1)."""
    swap = np.eye(3)[[1, 0, 2]]
    return np.asarray(swap @ geometry.affine[-3:, -3:] @ swap @ [[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]])


def _moved(figure: Any, matrix: Array) -> Any:
    return shapely.transform(figure, lambda points: points @ matrix[:2, :2].T + matrix[:2, 2])


def read_geojson(path: Path, geometry: Geometry) -> list[Outline]:
    """In the pixels of an image with this geometry."""
    document = parse_json(path.read_bytes(), path.name)
    document = {"features": document} if isinstance(document, list) else document  # as QuPath's scripts save it
    if "mfseg" in document:
        check_stamp(document["mfseg"], "outlines", path.name)
    features = [one for one in document.get("features", [document]) if one.get("geometry", one)]
    outlines = [_outline(feature) for feature in features]
    if _in_pixels(document, features, geometry, path.name):
        return outlines
    return [replace(one, shape=_moved(one.shape, np.linalg.inv(_to_map(geometry)))) for one in outlines]


def _in_pixels(document: dict[str, Any], features: list[dict[str, Any]], geometry: Geometry, name: str) -> bool:
    named = (document.get("crs") or {}).get("properties", {}).get("name", "")
    from_qupath = any(
        {"objectType", "object_type", "classification"} & set(one.get("properties") or ()) for one in features
    )
    if document.get("mfseg", {}).get("in_pixels", not named and (from_qupath or not geometry.on_map)):
        return True
    if not (geometry.on_map and geometry.pixel_size):
        raise ValueError(f"{name} is in map coordinates, but the image does not say where it lies on a map.")
    crs = re.sub(r"^urn:ogc:def:crs:EPSG:[\d.]*:", "EPSG:", named) if named and "CRS84" not in named else _DEGREES
    if geometry.crs.startswith("EPSG:") and crs != geometry.crs:
        raise ValueError(
            f"{name} is in {crs[:40]}, but the image is in {geometry.crs}. Export the outlines in {geometry.crs}."
        )
    return False


def _outline(feature: dict[str, Any]) -> Outline:
    geometry = feature.get("geometry", feature)
    properties = {str(key).casefold(): value for key, value in (feature.get("properties") or {}).items()}
    plane, measured = geometry.get("plane", {}), properties.get("measurements")
    if plane.get("z") and plane.get("t"):
        raise ValueError("outlines can lie along depth or along time, but not both")
    if "objecttype" in properties or "classification" in properties:  # QuPath's `name` is one object's own
        known = properties.get("classification") or {}
        name = known if isinstance(known, str) else known.get("name") or ": ".join(known.get("names", ()))
        label = measured.get("class") if isinstance(measured, dict) else None
    else:
        values = [properties[field] for field in _CLASS_FIELDS if properties.get(field) not in (None, "")]
        label = next((value for value in values if isinstance(value, int | float)), None)
        name = next((value for value in values if isinstance(value, str)), "")
    index = plane.get("z") or plane.get("t") or properties.get("plane") or 0
    number = int(label) if label is not None and label == int(label) else None
    return Outline(shapely.make_valid(shapely.force_2d(shape(geometry))), number, name.strip(), plane=int(index))
