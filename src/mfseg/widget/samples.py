"""The images under File > Open Sample. Each comes with its truth, as a hidden layer."""

from __future__ import annotations

from importlib.resources import files
from typing import Any

import tifffile

from mfseg._jit import Array
from mfseg.baselines.scenes import make_ball_layout, make_photograph_mosaic, make_random_walk
from mfseg.sampling.legend import Legend
from mfseg.widget.layers.files import LayerData
from mfseg.widget.layers.roles import style_labels
from mfseg.widget.stage import PRESET_SCOPE


def two_classes() -> list[LayerData]:
    return _read_sample("two_classes")


def three_classes() -> list[LayerData]:
    return _read_sample("three_classes")


def mosaic() -> list[LayerData]:
    return _pair_with_truth("three photographs", *make_photograph_mosaic())


def ball() -> list[LayerData]:
    truth = make_ball_layout((64, 96, 96), 0.29)
    volume = make_random_walk(truth, (-0.02, -0.16), seed=0)
    placement = {"scale": (0.5,) * 3, "units": ("µm",) * 3, "axis_labels": ("z", "y", "x")}
    return _pair_with_truth("multifractal ball", volume, truth, "volume", **placement)


def _read_sample(stem: str) -> list[LayerData]:
    path = files("mfseg_data") / "sample_data" / stem
    image = tifffile.imread(f"{path}.tif")
    truth = tifffile.imread(f"{path}_truth.tif")
    return _pair_with_truth(stem.replace("_", " "), image, truth)


def _pair_with_truth(name: str, image: Array, truth: Array, scope: str = "plane", **placement: Any) -> list[LayerData]:
    image_options = {"name": name, "metadata": {PRESET_SCOPE: scope}, **placement}
    truth_options = {"name": f"{name} truth", "visible": False, "metadata": {"mfseg": {"role": "truth"}}, **placement}
    return [(image, image_options, "image"), (truth, truth_options | style_labels(Legend(), truth.ndim), "labels")]
