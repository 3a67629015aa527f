"""Zarr and OME-Zarr. zarr is imported on use, because it is slow to load."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from mfseg.io.decoding import LazyArray, UnreadableFile
from mfseg.io.source import Geometry, Source

_UNITS = {"nanometer": "nm", "micrometer": "µm", "millimeter": "mm", "centimeter": "cm", "meter": "m"}


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def open_store(path: Path) -> Source:
    """The full-resolution image in a store. Axes that it does not name are "?"."""
    import zarr

    node: Any = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        names: Any = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS") or []
        return Source(LazyArray(path, node.shape, _load), _axes(list(names), node.ndim))
    pyramids = node.attrs.get("ome", node.attrs).get("multiscales")
    if not pyramids:
        members = sorted(node.keys())
        if len(members) != 1 and "0" not in members:
            raise UnreadableFile(f"{path.name} is a Zarr group of {members}. Give the path of one image inside it.")
        return open_store(path / ("0" if "0" in members else members[0]))
    finest = pyramids[0]["datasets"][0]
    array = node[finest["path"]]
    axes = [
        axis if isinstance(axis, dict) else {"name": axis} for axis in pyramids[0].get("axes", "tczyx"[-array.ndim :])
    ]
    scales = [step["scale"] for step in finest.get("coordinateTransformations", []) if step["type"] == "scale"]
    record = node.attrs.get("mfseg", {})
    geometry = Geometry()
    if record.get("pixel_size") or record.get("geotags"):
        tags = {int(code): value for code, value in record["geotags"].items()}
        geometry = Geometry(record["pixel_size"] and tuple(record["pixel_size"]), record["unit"], tags)
    elif scales and (unit := axes[-1].get("unit")):
        geometry = Geometry((scales[0][-2], scales[0][-1]), _UNITS.get(unit) or unit)
    data = LazyArray(path / finest["path"], array.shape, _load)
    return Source(data, _axes([axis["name"] for axis in axes], array.ndim), geometry=geometry)


def _axes(names: list[str | None], n_axes: int) -> str:
    letters = {"y": "Y", "x": "X", "c": "C", "band": "C", "channel": "C"}
    axes = "".join(letters.get(str(name).lower(), "Z") for name in names)
    return axes if "Y" in axes and "X" in axes else "?" * n_axes


def _load(path: Path, key: Any) -> Any:
    import zarr

    return zarr.open_array(path, mode="r")[key]


def create_store(path: Path, shape: tuple[int, ...], dtype: Any, axes: str, chunk: int, geometry: Geometry) -> Any:
    """An empty OME-Zarr 0.5 image of one resolution; returns its array."""
    import zarr

    unit = {short: name for name, short in _UNITS.items()}.get(geometry.unit)
    kinds = {"C": "channel", "T": "time"}
    described = [
        {"name": axis.lower(), "type": kinds.get(axis, "space"), **({"unit": unit} if unit and axis in "YX" else {})}
        for axis in axes
    ]
    scale = [1.0] * (len(shape) - 2) + list(geometry.pixel_size or (1.0, 1.0))
    dataset = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    ome: Any = {"version": "0.5", "multiscales": [{"axes": described, "datasets": [dataset]}]}
    group = zarr.create_group(path, attributes={"ome": ome})
    chunks = (1,) * (len(shape) - 2) + (chunk, chunk)
    return group.create_array("0", shape=shape, dtype=dtype, chunks=chunks, dimension_names=list(axes.lower()))


def store_record(path: Path) -> dict[str, Any]:
    import zarr

    record: Any = zarr.open(path, mode="r").attrs.get("mfseg", {})
    return dict(record)


def set_store_record(path: Path, record: dict[str, Any]) -> None:
    import zarr

    zarr.open_group(path, mode="r+").attrs["mfseg"] = record
