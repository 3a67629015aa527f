"""The classes and geometry in an output's record, to JSON and back."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mfseg.image.geometry import CHANNEL, KINDS, Axis, Geometry, X, Y
from mfseg.io.formats.geotags import geometry_of_tags
from mfseg.io.source import Source


def describe_result(result: Any) -> dict[str, Any]:
    """Entry k of each list describes class k + 1."""
    fields = {"names": result.classes.names, "colours": result.classes.colours}
    if (interval := getattr(result, "area_interval", None)) is not None:
        fields["area_interval"] = interval
    return fields


def describe_geometry(geometry: Geometry) -> dict[str, Any]:
    """`pixel_size` and `unit` repeat what `geometry` holds, for programs that want no more."""
    whole = asdict(geometry)
    del whole["header"]
    return {
        "pixel_size": geometry.pixel_size,
        "unit": geometry.unit,
        "geotags": whole.pop("geotags"),
        "geometry": whole,
    }


def read_recorded_geometry(record: dict[str, Any]) -> Geometry:
    """Version 1 knew of the plane alone."""
    try:
        tags = {int(code): value for code, value in (record.get("geotags") or {}).items()}
        if "geometry" not in record:
            height, width = record.get("pixel_size") or (None, None)
            unit = record.get("unit")
            return geometry_of_tags(tags, Geometry((Y.measured(height, unit), X.measured(width, unit))))
        saved = record["geometry"]
        axes = tuple(
            Axis(str(one["name"]), KINDS[KINDS.index(one["kind"])]).measured(one["step"], one["unit"], one["origin"])
            for one in saved["axes"]
        )
        direction = saved["direction"] and tuple(tuple(map(float, row)) for row in saved["direction"])
        if len(axes) < 2 or (direction and np.shape(direction) != (len(axes),) * 2):
            raise ValueError("wrong number of axes")
        geometry = Geometry(axes, direction or None, str(saved["crs"]), tags, int(saved["orientation"]))
        geometry.with_affine(geometry.affine)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise ValueError("the geometry in its mfseg record is damaged") from error
    return geometry


def apply_record(source: Source, record: dict[str, Any], probabilities: bool = False) -> Source:
    """One of our outputs as its record describes it, which is more than most formats can."""
    if not record:
        return source
    recorded, found, n_axes = read_recorded_geometry(record), source.described(), len(source.axes)
    if "geometry" not in record and source.axes.endswith("YX"):
        recorded = recorded.after(*found.axes[:-2])
    # Another program may have kept the record while it changed the array or its place on the map.
    if len(recorded.axes) != n_axes or (found.geotags and not _same_tags(found, recorded)):
        return source
    if probabilities and n_axes == 3 and "geometry" not in record:
        recorded = replace(recorded, axes=(Axis("c", CHANNEL), *recorded.axes[1:]))
    stack = "".join("C" if probabilities and axis.kind == CHANNEL else "Z" for axis in recorded.axes[:-2])
    axes = stack[::-1].replace("C", "Z", max(stack.count("C") - 1, 0))[::-1] + "YX"  # the classes come first
    return replace(source, axes=axes, data_geometry=replace(recorded, header=found.header))


def apply_record_if_header_matches(
    source: Source, record: dict[str, Any], header: dict[str, Any], floats: bool
) -> Source:
    """For formats whose tools keep a record while they resample: it holds only beside the header it was saved with."""
    if record.get("header") != header:
        return source
    return replace(apply_record(source, record, floats), notices=(), no_volume="")


def _same_tags(found: Geometry, recorded: Geometry) -> bool:
    if not recorded.geotags:  # ours were made from the affine
        return recorded.on_map and np.allclose(found.affine[-3:, -3:], recorded.affine[-3:, -3:], rtol=1e-12)
    return all(
        np.array_equal(np.ravel(tag), np.ravel(recorded.geotags.get(code, []))) for code, tag in found.geotags.items()
    )
