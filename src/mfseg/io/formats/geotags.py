"""Convert between GeoTIFF's tags and a geometry.

This follows the OGC GeoTIFF standard: the raster-to-model tags (a pixel scale with a tie point, or a matrix), and from
the GeoKey directory the model type, the raster type, the EPSG code and the linear unit. The tags may come from a file
or from our own record, so they are taken as a plain mapping from code to values.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import UNKNOWN_MAP, Geometry, X, Y

_PIXEL_SCALE_TAG = 33550
_TIE_POINTS_TAG = 33922
_MATRIX_TAG = 34264
_KEY_DIRECTORY_TAG = 34735
_KEY_TEXT_TAG = 34737
TAG_TYPES = {
    _PIXEL_SCALE_TAG: "d",
    _TIE_POINTS_TAG: "d",
    _MATRIX_TAG: "d",
    _KEY_DIRECTORY_TAG: "H",
    34736: "d",  # the keys' floating-point values
    _KEY_TEXT_TAG: "s",
    50844: "d",  # the rational polynomial coefficients of a satellite image
}
"""The tags that are copied from an image to its outputs, each with the letter of its type in tifffile."""

_MODEL_TYPE_KEY = 1024
_RASTER_TYPE_KEY = 1025
_GEOGRAPHIC_CRS_KEY = 2048
_PROJECTED_CRS_KEY = 3072
_CITATION_KEY = 3073
_LINEAR_UNIT_KEY = 3076

_GEOGRAPHIC_MODEL = 2
_PIXEL_IS_AREA = 1
_PIXEL_IS_POINT = 2
_USER_DEFINED = 32767
_LINEAR_UNITS = {9001: "m", 9002: "ft", 9003: "US survey foot", 9036: "km"}
_EPSG_CODES_IN_METRES = {3857, *range(32601, 32661), *range(32701, 32761)}  # Web Mercator and UTM


def make_map_geometry(matrix: Any, unit: str, crs: str) -> Geometry:
    """Return the geometry of a map whose (2, 3) `matrix` takes a pixel's (column, row, 1) to its centre's (x, y)."""
    affine = np.eye(3)
    affine[:2] = np.array(matrix)[::-1, [1, 0, 2]]  # Our order is rows first, and y first.
    unplaced = Geometry((replace(Y, unit=unit), replace(X, unit=unit)), crs=crs)
    return unplaced.with_affine(affine)


def get_map_matrix(geometry: Geometry) -> Array:
    """Return the (2, 3) matrix from which `make_map_geometry` would make this geometry."""
    return geometry.affine[[-2, -3]][:, [-2, -3, -1]]


def read_geotags(tags: Mapping[int, Any], fallback: Geometry) -> Geometry:
    """Return the geometry that GeoTIFF tags state.

    Tags that hold no affine, such as control points, are attached to `fallback`, so that outputs get them too.
    """
    if not tags:
        return fallback
    keys = _read_keys(tags)
    if keys.get(_MODEL_TYPE_KEY) == _GEOGRAPHIC_MODEL:
        epsg_code = keys.get(_GEOGRAPHIC_CRS_KEY, _USER_DEFINED)
        unit = "degree"
    else:
        epsg_code = keys.get(_PROJECTED_CRS_KEY, _USER_DEFINED)
        unit = "map unit"
        if _LINEAR_UNIT_KEY in keys:
            unit = _LINEAR_UNITS.get(keys[_LINEAR_UNIT_KEY], unit)
        elif epsg_code in _EPSG_CODES_IN_METRES:
            unit = "m"
    crs = UNKNOWN_MAP if epsg_code == _USER_DEFINED else f"EPSG:{epsg_code}"

    try:
        with np.errstate(all="ignore"):
            matrix = _read_matrix(tags)
            if keys.get(_RASTER_TYPE_KEY) != _PIXEL_IS_POINT:  # The tags place a pixel's corner, not its centre.
                matrix[:, 2] += matrix[:, :2].sum(axis=1) / 2
            geometry = make_map_geometry(matrix, unit, crs)
    except (ValueError, KeyError, TypeError):
        geometry = replace(fallback, crs=crs)
    return replace(geometry, geotags=dict(tags))


def _read_keys(tags: Mapping[int, Any]) -> dict[int, int]:
    """Return the GeoKeys whose values stand in the directory itself. Its header and each entry are four numbers."""
    directory = np.ravel(tags.get(_KEY_DIRECTORY_TAG, ())).tolist()
    keys = {}
    for start in range(4, len(directory) - 3, 4):
        key, tag_of_value, _, value = directory[start : start + 4]
        if tag_of_value == 0:
            keys[key] = value
    return keys


def _read_matrix(tags: Mapping[int, Any]) -> Array:
    """Return the (2, 3) matrix from (column, row, 1) to (x, y)."""
    if _PIXEL_SCALE_TAG not in tags:
        return np.array(tags[_MATRIX_TAG], float).reshape(4, 4)[:2, [0, 1, 3]]
    width, height = tags[_PIXEL_SCALE_TAG][:2]
    column, row, _, x, y = tags.get(_TIE_POINTS_TAG, (0,) * 6)[:5]
    return np.array([[width, 0, x - column * width], [0, -height, y + row * height]], float)


def make_geotags(geometry: Geometry) -> Mapping[int, Any]:
    """Return a map's own tags, or else tags that state its affine and coordinate system."""
    if geometry.geotags or not geometry.on_map:
        return geometry.geotags
    matrix = get_map_matrix(geometry)
    matrix[:, 2] -= matrix[:, :2].sum(axis=1) / 2  # The tags place a pixel's corner.
    (x_per_column, x_per_row, x), (y_per_column, y_per_row, y) = matrix.tolist()
    tags: dict[int, Any] = {}
    if x_per_row == y_per_column == 0 and y_per_row < 0 < x_per_column:  # North is up.
        tags[_PIXEL_SCALE_TAG] = (x_per_column, -y_per_row, 0)
        tags[_TIE_POINTS_TAG] = (0, 0, 0, x, y, 0)
    else:
        tags[_MATRIX_TAG] = (x_per_column, x_per_row, 0, x, y_per_column, y_per_row, 0, y, *[0] * 7, 1)
    if geometry.crs == UNKNOWN_MAP:
        return tags

    # GeoTIFF has no key for WKT, but GDAL and ArcGIS take it from this citation.
    citation = f"ESRI PE String = {geometry.crs.replace('|', '/')}|"
    tags[_KEY_DIRECTORY_TAG] = (
        *(1, 1, 0, 3),  # The directory has version 1.1.0, and three keys.
        *(_MODEL_TYPE_KEY, 0, 1, _USER_DEFINED),
        *(_RASTER_TYPE_KEY, 0, 1, _PIXEL_IS_AREA),
        *(_CITATION_KEY, _KEY_TEXT_TAG, len(citation.encode()), 0),
    )
    tags[_KEY_TEXT_TAG] = citation
    return tags
