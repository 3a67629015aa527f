"""File > Open Sample."""

from __future__ import annotations

from importlib.resources import files
from typing import Any

import tifffile

from mfseg.compute import Array
from mfseg.evaluation.scenes import photograph_mosaic
from mfseg.sampling.legend import Legend
from mfseg.widget.colours import label_style

LayerData = tuple[Array, dict[str, Any], str]


def _layers(name: str, image: Array, truth: Array) -> list[LayerData]:
    hidden = {
        "name": f"{name} truth",
        "visible": False,
        **label_style(Legend(), 2),
        "metadata": {"mfseg": {"role": "truth"}},
    }
    return [(image, {"name": name}, "image"), (truth, hidden, "labels")]


def _stored(stem: str) -> list[LayerData]:
    folder = files("mfseg_data") / "sample_data"
    image, truth = (tifffile.imread(str(folder / f"{stem}{suffix}.tif")) for suffix in ("", "_truth"))
    return _layers(stem.replace("_", " "), image, truth)


def two_classes() -> list[LayerData]:
    return _stored("two_classes")


def three_classes() -> list[LayerData]:
    return _stored("three_classes")


def mosaic() -> list[LayerData]:
    return _layers("three photographs", *photograph_mosaic())
