"""Label and probability images, with the input's geometry and a record of what made them."""

from __future__ import annotations

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.analysis.geometry import CHANNEL, Axis, Geometry
from mfseg.io.atomic import atomic
from mfseg.io.decoding import reading
from mfseg.io.documents import check_stamp, stamp
from mfseg.io.formats.bitmaps import png_record, write_png
from mfseg.io.formats.ngff import stack_order
from mfseg.io.formats.stores import create_store, set_store_record, store_record
from mfseg.io.formats.tiff.reader import tiff_record
from mfseg.io.formats.tiff.writer import write_tiff
from mfseg.io.formats.world_files import world_texts
from mfseg.io.records import geometry_fields, result_fields
from mfseg.io.settings_files import settings_document
from mfseg.io.tables import software_version
from mfseg.settings import Settings

_KINDS = {".tif": "tiff", ".tiff": "tiff", ".zarr": "zarr", ".png": "png"}
_CHUNK = 1024


def output_kind(path: Path, plain: bool = True) -> str:
    """The format that the name asks for. PNG serves only a `plain` output: one plane of labels, without geotags."""
    kind = _KINDS.get(path.suffix.lower())
    if kind is None:
        raise ValueError(f"Cannot write {path.name}: the name must end in .tif, .zarr or .png.")
    if kind == "png" and not plain:
        raise ValueError(f"PNG cannot hold stacks, tiles, probabilities or georeferencing. Use {path.stem}.tif.")
    return kind


def make_record(settings: Settings | None, geometry: Geometry, result: Any = None, **details: Any) -> dict[str, Any]:
    """What an output remembers, in the form that it takes after a trip through JSON.

    `result` is anything that has `classes`: a `Result`, a `BatchResult` or one of the widget's runs.
    """
    record = {
        **stamp("result"),
        "mfseg_version": software_version(),
        "settings": settings_document(settings) if settings else None,
        **geometry_fields(geometry),
        **({} if result is None else result_fields(result)),
        **details,
    }
    return dict(json.loads(json.dumps(record, default=lambda array: array.tolist())))


def write_image(path: Path, data: Any, geometry: Geometry, record: dict[str, Any], overwrite: bool) -> None:
    """Write uint8 labels (..., H, W) or float32 probabilities (K, H, W), on the last axes of `geometry`."""
    kind = output_kind(path, data.ndim == 2 and not geometry.geotags)
    probabilities = data.dtype.kind == "f"
    geometry = geometry.take(range(len(geometry.axes))[-(2 if probabilities else data.ndim) :])
    if probabilities:
        geometry = geometry.after(Axis("c", CHANNEL))
    elif kind == "zarr":
        order = [*stack_order(geometry), data.ndim - 2, data.ndim - 1]
        data, geometry = np.transpose(data, order), geometry.take(order)
        if "layer" in record:
            record = {**record, "layer": {**record["layer"], "axes": [record["layer"]["axes"][at] for at in order]}}
    record = {**record, **geometry_fields(geometry)}
    with ExitStack() as outputs:
        if kind == "png":
            for sidecar, text in world_texts(path, geometry).items():
                outputs.enter_context(atomic(sidecar, overwrite)).write_text(text + "\n", encoding="utf-8")
        partial = outputs.enter_context(atomic(path, overwrite))
        if kind == "tiff":
            write_tiff(partial, data, geometry, record)
        elif kind == "png":
            write_png(partial, np.asarray(data), geometry, record)
        else:
            create_store(partial, data.shape, data.dtype, _CHUNK, geometry)[...] = data
            set_store_record(partial, record)


def read_record(path: Path) -> dict[str, Any]:
    """The record in one of our outputs; empty for any other image."""
    readers = {"tiff": tiff_record, "zarr": store_record, "png": png_record}
    if path.suffix.lower() not in _KINDS:
        return {}
    with reading(path):
        record = readers[output_kind(path)](path)
    if record:
        check_stamp(record, "result", path.name)
    return record
