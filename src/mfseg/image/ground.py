"""Sizes on the ground, for maps whose own coordinates are not: degrees, and Web Mercator."""

from __future__ import annotations

import math
import re

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import Geometry

_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 0.00669437999014  # WGS 84
_WEB_MERCATOR = re.compile(r"^EPSG:(3857|3785)$|(Pseudo|Web).Mercator|Mercator_Auxiliary_Sphere", re.IGNORECASE)


def measure_rows(geometry: Geometry) -> Array | None:
    """The (H, 2) height and width in metres of the pixels in each row; None if the image's own units serve."""
    in_degrees = geometry.axes[-1].unit.startswith("degree")
    if "plane" not in geometry.header or not geometry.pixel_size:
        return None
    if not (in_degrees or _WEB_MERCATOR.search(geometry.crs)):
        return None
    (height, width), (down, across, start) = geometry.header["plane"], geometry.affine[-3, -3:]
    north = start + down * np.arange(height) + across * (width - 1) / 2
    latitude = np.radians(north) if in_degrees else np.arctan(np.sinh(north / _RADIUS))
    if np.abs(latitude).max() > np.pi / 2 + 1e-6:
        return None
    cosine, squeeze = np.abs(np.cos(latitude)), 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    meridian = _RADIUS * (1 - _ECCENTRICITY_SQUARED) / squeeze**1.5  # metres to a radian of latitude
    parallel = _RADIUS * cosine / np.sqrt(squeeze)  # and of longitude
    if in_degrees:
        return np.asarray(np.column_stack([meridian, parallel]) * np.radians(geometry.pixel_size))
    return np.asarray(np.column_stack([meridian * cosine, parallel]) * geometry.pixel_size / _RADIUS)


def compute_true_pixel_size(geometry: Geometry) -> tuple[tuple[float, float] | None, str]:
    """A pixel's height and width with their unit; on these maps, those of the middle row."""
    if (sizes := measure_rows(geometry)) is None:
        return geometry.pixel_size, geometry.unit
    height, width = sizes[len(sizes) // 2].tolist()
    return (height, width), "m"


def measure_pixel(geometry: Geometry, ndim: int) -> tuple[float, float, str]:
    """A pixel's area or a voxel's volume, the length that sizes in pixels count, and their unit."""
    if ndim == 2:
        size, unit = compute_true_pixel_size(geometry)
        area = math.prod(size or (1, 1))
        return area, math.sqrt(area), unit
    matrix, unit = geometry.in_space()
    if not unit:
        return 1, 1, "voxel"
    return abs(float(np.linalg.det(matrix))), float(np.linalg.norm(matrix[:3, :3], axis=0).min()), unit
