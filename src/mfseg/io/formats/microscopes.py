"""The makers' own formats: Zeiss's CZI, Leica's LIF and Nikon's ND2. Each scene or stage position is a series."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import Axis, Geometry
from mfseg.io.decoding import (
    LazyArray,
    Mirrored,
    MissingPart,
    choose_series,
    library,
    load_by_plane,
)
from mfseg.io.source import AXES_BY_LETTER, Source, parts_of

_CZI_STEPS = "Metadata/Scaling/Items/Distance"  # in metres
_CZI_CHANNELS = "Metadata/Information/Image/Dimensions/Channels/Channel"
_LARGEST_STEP = 1e5  # µm. An uncalibrated Leica camera states a metre a pixel.


@dataclass(frozen=True)
class _Scene:
    """One image of a file. Its axes go by letter, and S stands for the samples of a colour."""

    sizes: dict[str, int]
    steps: dict[Any, float]  # in µm, for the axes that are calibrated
    channel_names: list[str]
    load: Callable[[Path, Any], Array]
    is_blue_first: bool = False


def open_microscope_file(path: Path, series: int | None) -> Source:
    """Open one scene of a CZI, LIF or ND2 file, with any colour as red, green and blue."""
    describe = {".czi": _describe_czi, ".lif": _describe_lif, ".nd2": _describe_nd2}[path.suffix.lower()]
    scene = describe(path, series)
    letters = list(scene.sizes)
    steps = {letter: step for letter, step in scene.steps.items() if step < _LARGEST_STEP}
    axes = [AXES_BY_LETTER.get(letter, Axis()).measured(steps.get(letter), "µm") for letter in letters]
    geometry = Geometry(tuple(axes))
    data: Any = LazyArray(path, tuple(scene.sizes.values()), scene.load, verbatim=False)
    parts = parts_of(geometry)
    if "S" not in letters:
        return Source(data, parts, data_geometry=geometry, channel_names=tuple(scene.channel_names))
    if scene.is_blue_first:
        data = Mirrored(data, (letters.index("S"),))
    parts = parts.replace("C", "Z")[:-1] + "C"  # as in a TIFF, each channel is a colour image of its own
    return Source(data, parts, data_geometry=geometry)


def _describe_czi(path: Path, series: int | None) -> _Scene:
    with library("pylibCZIrw.czi", path, "microscopes").open_czi(str(path)) as file:
        boxes = file.scenes_bounding_rectangle_no_pyramid or {None: file.total_bounding_rectangle_no_pyramid}
        scene = list(boxes)[choose_series(path, [f"{box.h}×{box.w}" for box in boxes.values()], series)]
        stack = {letter: end for letter, (_, end) in file.total_bounding_box.items() if letter not in "YX" and end > 1}
        samples = {"S": 3} if "Bgr" in file.get_channel_pixel_type(0) else {}
        metadata = ElementTree.fromstring(file.raw_metadata)
    box = boxes[scene]
    steps = {axis.get("Id"): 1e6 * float(axis.findtext("Value") or 0) for axis in metadata.findall(_CZI_STEPS)}
    names = [channel.get("Name", "") for channel in metadata.findall(_CZI_CHANNELS)]
    load = partial(_load_czi, scene, box, stack, bool(samples))
    return _Scene({**stack, "Y": box.h, "X": box.w, **samples}, steps, names, load, is_blue_first=True)


def _load_czi(scene: int | None, box: Any, stack: dict[str, int], is_colour: bool, path: Path, key: Any) -> Array:
    """Read only the window that is asked for, since a scene may be a whole slide."""
    from pylibCZIrw.czi import open_czi

    def read(number: int, window: tuple[Any, ...]) -> Array:
        plane = dict(zip(stack, np.argwhere(planes == number)[0].tolist(), strict=True))
        rows = np.arange(box.h)[window[0]]
        columns = np.arange(box.w)[window[1]]
        part = (box.x + columns.min(), box.y + rows.min(), np.ptp(columns) + 1, np.ptp(rows) + 1)
        pixels = file.read(roi=tuple(map(int, part)), plane=plane, scene=scene)
        return pixels[rows - rows.min()][..., columns - columns.min(), window[2] if is_colour else 0]

    planes = np.arange(math.prod(stack.values())).reshape(list(stack.values()))
    with open_czi(str(path)) as file:
        return load_by_plane(planes, len(stack) + 2 + is_colour, key, read)


def _describe_lif(path: Path, series: int | None) -> _Scene:
    with library("liffile", path, "microscopes").LifFile(path) as file:
        number = choose_series(path, [image.path for image in file.images], series)
        image = file.images[number]
        if not image.memory_block.size:
            raise MissingPart(f"{path.name} lists this image, but does not hold its pixels.")
        steps = {}
        for letter, identifier in zip("XYZ", "123", strict=True):
            axis = image.xml_element.find(f"Data/Image//DimensionDescription[@DimID='{identifier}'][@Unit='m']")
            if axis is not None and letter in image.sizes:
                steps[letter] = 1e6 * abs(float(axis.get("Length"))) / (image.sizes[letter] - 1)  # centre to centre
        # A LIF knows a channel by the colour in which it is shown.
        names = [channel.get("LUTName", "") for channel in image.xml_element.findall("Data/Image//ChannelDescription")]
        return _Scene(image.sizes, steps, names, partial(_load_lif, number))


def _load_lif(number: int, path: Path, key: Any) -> Array:
    from liffile import LifFile

    with LifFile(path) as file:
        image = file.images[number]
        stack_shape = image.shape[: -len(image.frames.frame_sizes)]
        frames = np.arange(len(image.frames)).reshape(stack_shape)
        return load_by_plane(frames, image.ndim, key, lambda frame, window: image.frames[frame][window])


def _describe_nd2(path: Path, series: int | None) -> _Scene:
    with library("nd2", path, "microscopes").ND2File(path) as file:
        sizes = dict(file.sizes)
        positions = [f"position {number + 1}" for number in range(sizes.pop("P", 1))]
        number = choose_series(path, positions, series)
        channels = file.metadata.channels
    # An axis that is not calibrated has a step of 1.
    volume = channels[0].volume
    stated = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    steps = {letter: step for letter, step, is_calibrated in stated if is_calibrated}
    names = [channel.channel.name for channel in channels]
    return _Scene(sizes, steps, names, partial(_load_nd2, number), is_blue_first=True)


def _load_nd2(position: int, path: Path, key: Any) -> Array:
    from nd2 import ND2File

    with ND2File(path) as file:
        at_position = tuple(position if letter == "P" else slice(None) for letter in file.sizes)
        return np.asarray(file.to_dask(wrapper=False)[at_position][key].compute(scheduler="synchronous"))
