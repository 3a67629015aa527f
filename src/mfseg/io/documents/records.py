"""Write an output's geometry into its record, and read it back.

A record is the JSON that each of our label and probability files carries. It can describe more than most formats can.
"""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mfseg.image.geometry import CHANNEL, KINDS, Axis, Geometry, X, Y
from mfseg.io.axes import C
from mfseg.io.documents.json_text import validate
from mfseg.io.formats.geotags import read_geotags
from mfseg.io.source import Source


def describe_geometry(geometry: Geometry) -> dict[str, Any]:
    """Return a record's keys on geometry. `pixel_size` and `unit` repeat a part, for programs that want no more."""
    fields = asdict(geometry)
    del fields["header"]
    geotags = fields.pop("geotags")
    return {"pixel_size": geometry.pixel_size, "unit": geometry.unit, "geotags": geotags, "geometry": fields}


def _read_recorded_geometry(record: dict[str, Any]) -> Geometry:
    """Return the geometry in a record. That of version 1 describes the plane alone."""
    try:
        geotags = validate(record.get("geotags") or {}, dict[int, Any], "The record")
        if "geometry" not in record:
            height, width = record.get("pixel_size") or (None, None)
            unit = record.get("unit")
            return read_geotags(geotags, Geometry((Y.with_calibration(height, unit), X.with_calibration(width, unit))))
        geometry = validate({**record["geometry"], "geotags": geotags, "header": {}}, Geometry, "The record")
        n_axes = len(record["geometry"]["axes"])
        if n_axes < 2 or any(axis.kind not in KINDS for axis in geometry.axes):
            raise ValueError("its axes are not valid")
        if geometry.direction is not None and np.shape(geometry.direction) != (n_axes, n_axes):
            raise ValueError("its direction does not fit its axes")
        # An axis whose calibration is nonsense is read as uncalibrated, as it is from any other file.
        axes = [
            Axis(axis.name, axis.kind).with_calibration(axis.step, axis.unit, axis.origin) for axis in geometry.axes
        ]
        geometry = replace(geometry, axes=tuple(axes))
        geometry.with_affine(geometry.affine)  # This refuses a direction that gives pixels no size.
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError("the geometry in its mfseg record is damaged") from error
    return geometry


def apply_record(source: Source, record: dict[str, Any], holds_probabilities: bool = False) -> Source:
    """Return one of our outputs with the axes and geometry of its record, if that still fits the file."""
    if not record:
        return source
    recorded = _read_recorded_geometry(record)
    in_file = source.describe_axes()
    is_version_1 = "geometry" not in record
    if is_version_1 and source.axes.endswith("YX"):
        recorded = recorded.after(*in_file.axes[:-2])
    # Another program may have kept the record while it changed the array, or its place on the map.
    if len(recorded.axes) != len(source.axes) or (in_file.geotags and not _lie_alike(in_file, recorded)):
        return source
    if is_version_1 and holds_probabilities and len(source.axes) == 3:
        recorded = replace(recorded, axes=(C, *recorded.axes[1:]))

    stack_kinds = [axis.kind for axis in recorded.axes[:-2]]
    roles = ["Z"] * len(stack_kinds) + ["Y", "X"]
    if holds_probabilities and CHANNEL in stack_kinds:  # The classes are on the first such axis.
        roles[stack_kinds.index(CHANNEL)] = "C"
    return replace(source, axes="".join(roles), data_geometry=replace(recorded, header=in_file.header))


def apply_record_if_header_matches(
    source: Source, record: dict[str, Any], placement: dict[str, Any], dtype: np.dtype[Any]
) -> Source:
    """Apply a record only if the file's `placement` is still the one that the record was saved with.

    This is for formats whose tools keep a record while they resample the voxels.
    """
    if record.get("header") != placement:
        return source
    return replace(apply_record(source, record, dtype.kind == "f"), notices=(), no_volume="")


def _lie_alike(in_file: Geometry, recorded: Geometry) -> bool:
    """Tell whether a file's GeoTIFF tags are still those that were written with its record."""
    if not recorded.geotags:  # The tags were made from the affine.
        return recorded.on_map and np.allclose(in_file.affine[-3:, -3:], recorded.affine[-3:, -3:], rtol=1e-12)
    for code, values in in_file.geotags.items():
        if not np.array_equal(np.ravel(values), np.ravel(recorded.geotags.get(code, []))):
            return False
    return True
