"""File > Open Sample."""

from __future__ import annotations

from importlib.resources import files
from typing import Any

import tifffile

from mfseg._jit import Array
from mfseg.baselines.scenes import make_ball_layout, make_photograph_mosaic, make_random_walk
from mfseg.sampling.legend import Legend
from mfseg.widget.layers.colours import label_style
from mfseg.widget.stage import PRESET_SCOPE

LayerData = tuple[Array, dict[str, Any], str]


def _layers(name: str, image: Array, truth: Array) -> list[LayerData]:
    hidden = {
        "name": f"{name} truth",
        "visible": False,
        **label_style(Legend(), truth.ndim),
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
    return _layers("three photographs", *make_photograph_mosaic())


def ball() -> list[LayerData]:
    """Made when it is opened, which is quicker than to download it."""
    truth = make_ball_layout((64, 96, 96), 0.29)
    layers = _layers("multifractal ball", make_random_walk(truth, (-0.02, -0.16), seed=0), truth)
    for _, options, _ in layers:
        options.update(scale=(0.5,) * 3, units=("µm",) * 3, axis_labels=("z", "y", "x"))
    layers[0][1]["metadata"] = {PRESET_SCOPE: "volume"}
    return layers
