"""The true size of a pixel, also on maps whose coordinates are no lengths on the ground: degrees and Web Mercator."""

from __future__ import annotations

import math
import re

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import Geometry

# The ellipsoid of WGS 84.
_RADIUS = 6378137.0  # metres
_ECCENTRICITY_SQUARED = 0.00669437999014

_WEB_MERCATOR = re.compile(r"^EPSG:(3857|3785)$|(Pseudo|Web).Mercator|Mercator_Auxiliary_Sphere", re.IGNORECASE)


def measure_rows(geometry: Geometry) -> Array | None:
    """Return the (H, 2) height and width, in metres, of the pixels in each row; or None if the image's units serve.

    At the latitude φ, on an ellipsoid of radius a and eccentricity e, and with w = 1 − e² sin² φ, a radian of latitude
    is a (1 − e²) / w^1.5 long, and a radian of longitude is a cos φ / √w long.
    """
    in_degrees = geometry.axes[-1].unit.startswith("degree")
    if "plane" not in geometry.header or not geometry.pixel_size:
        return None
    if not in_degrees and not _WEB_MERCATOR.search(geometry.crs):
        return None

    height, width = geometry.header["plane"]
    north_per_row, north_per_column, first_north = geometry.affine[-3, -3:]
    north = first_north + north_per_row * np.arange(height) + north_per_column * (width - 1) / 2
    latitude = np.radians(north) if in_degrees else np.arctan(np.sinh(north / _RADIUS))
    if np.abs(latitude).max() > np.pi / 2 + 1e-6:
        return None

    cosine = np.abs(np.cos(latitude))
    w = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    along_meridian = _RADIUS * (1 - _ECCENTRICITY_SQUARED) / w**1.5
    along_parallel = _RADIUS * cosine / np.sqrt(w)
    if in_degrees:
        return np.asarray(np.column_stack([along_meridian, along_parallel]) * np.radians(geometry.pixel_size))
    # A metre of Web Mercator is 1 / a radians of longitude, and cos φ / a radians of latitude.
    return np.asarray(np.column_stack([along_meridian * cosine, along_parallel]) * geometry.pixel_size / _RADIUS)


def compute_true_pixel_size(geometry: Geometry) -> tuple[tuple[float, float] | None, str]:
    """Return a pixel's height and width, and their unit. Where they vary, they are those of the middle row."""
    sizes = measure_rows(geometry)
    if sizes is None:
        return geometry.pixel_size, geometry.unit
    height, width = sizes[len(sizes) // 2].tolist()
    return (height, width), "m"


def measure_pixel(geometry: Geometry, ndim: int) -> tuple[float, float, str]:
    """Return the area of a pixel or the volume of a voxel, the length that counts as one pixel, and their unit."""
    if ndim == 2:
        size, unit = compute_true_pixel_size(geometry)
        area = math.prod(size or (1, 1))
        return area, math.sqrt(area), unit
    matrix, unit = geometry.get_spatial_affine()
    if not unit:
        return 1, 1, "voxel"
    volume = abs(float(np.linalg.det(matrix)))
    shortest_step = float(np.linalg.norm(matrix[:3, :3], axis=0).min())
    return volume, shortest_step, unit
