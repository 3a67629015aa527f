"""GeoTIFF's tags, to a geometry and back."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mfseg.image.geometry import UNKNOWN_MAP, Geometry, X, Y

SCALE, TIE_POINTS, MATRIX, KEYS, KEY_NUMBERS, KEY_TEXT, RATIONAL_MODEL = 33550, 33922, 34264, 34735, 34736, 34737, 50844
TAG_TYPES = {SCALE: "d", TIE_POINTS: "d", MATRIX: "d", KEYS: "H", KEY_NUMBERS: "d", KEY_TEXT: "s", RATIONAL_MODEL: "d"}
_MODEL, _RASTER, _GEOGRAPHIC, _PROJECTED, _CITATION, _LINEAR_UNIT = 1024, 1025, 2048, 3072, 3073, 3076
_USER_DEFINED = 32767
_LINEAR_UNITS = {9001: "m", 9002: "ft", 9003: "US survey foot", 9036: "km"}
_IN_METRES = {3857, *range(32601, 32661), *range(32701, 32761)}  # Web Mercator and UTM


def map_geometry(matrix: Any, unit: str, crs: str) -> Geometry:
    """Return a map's geometry.

    `matrix` has the rows x and y, and the columns column, row and 1, for the centres of pixels.
    """
    (a, b, c), (d, e, f) = matrix
    plain = Geometry((replace(Y, unit=unit), replace(X, unit=unit)), crs=crs)
    return plain.with_affine(np.array([[e, d, f], [b, a, c], [0, 0, 1]], float))


def geometry_of_tags(tags: Mapping[int, Any], otherwise: Geometry) -> Geometry:
    """Return the geometry that GeoTIFF tags state.

    Tags that hold no affine, such as control points, are kept beside the geometry `otherwise`.
    """
    if not tags:
        return otherwise
    directory = np.ravel(tags.get(KEYS, ()))[4:].tolist()
    keys = {key: value for key, place, _, value in zip(*[iter(directory)] * 4, strict=False) if place == 0}
    code = keys.get(_GEOGRAPHIC if keys.get(_MODEL) == 2 else _PROJECTED, _USER_DEFINED)
    unit = _LINEAR_UNITS.get(keys.get(_LINEAR_UNIT, 9001 if code in _IN_METRES else 0), "map unit")
    crs = UNKNOWN_MAP if code == _USER_DEFINED else f"EPSG:{code}"
    geometry = replace(otherwise, crs=crs)
    with suppress(ValueError, KeyError, TypeError), np.errstate(all="ignore"):
        if SCALE in tags:
            width, height = tags[SCALE][:2]
            column, row, _, x, y = tags.get(TIE_POINTS, (0,) * 6)[:5]
            matrix = np.array([[width, 0, x - column * width], [0, -height, y + row * height]], float)
        else:
            matrix = np.array(tags[MATRIX], float).reshape(4, 4)[:2, [0, 1, 3]]
        if keys.get(_RASTER) != 2:  # the tags place the pixel's corner
            matrix[:, 2] += matrix[:, :2].sum(axis=1) / 2
        geometry = map_geometry(matrix, "degree" if keys.get(_MODEL) == 2 else unit, crs)
    return replace(geometry, geotags=dict(tags))


def tags_of_geometry(geometry: Geometry) -> Mapping[int, Any]:
    """Return a map's own tags, or else tags that state its affine and coordinate system."""
    if geometry.geotags or not geometry.on_map:
        return geometry.geotags
    (e, d, f), (b, a, c), _ = geometry.affine[-3:, -3:].tolist()
    x = c - (a + b) / 2
    y = f - (d + e) / 2
    tags: dict[int, Any] = {MATRIX: (a, b, 0, x, d, e, 0, y, 0, 0, 0, 0, 0, 0, 0, 1)}
    if b == d == 0 and e < 0 < a:
        tags = {SCALE: (a, -e, 0), TIE_POINTS: (0, 0, 0, x, y, 0)}
    if geometry.crs == UNKNOWN_MAP:
        return tags
    # GeoTIFF has no key for WKT; GDAL and ArcGIS take it from this citation.
    text = f"ESRI PE String = {geometry.crs.replace('|', '/')}|"
    keys = (_MODEL, 0, 1, _USER_DEFINED, _RASTER, 0, 1, 1, _CITATION, KEY_TEXT, len(text.encode()), 0)
    return {**tags, KEYS: (1, 1, 0, 3, *keys), KEY_TEXT: text}
