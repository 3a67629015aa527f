"""Read the makers' own formats: Zeiss's CZI, Leica's LIF and Nikon's ND2. Each scene or stage position is a series.

The libraries pylibCZIrw, liffile and nd2 decode them. From the XML metadata, this module itself reads CZI's Scaling
and Channels elements, and LIF's DimensionDescription and ChannelDescription elements.
"""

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
from mfseg.io.axes import AXES_BY_LETTER, find_roles
from mfseg.io.decoding import LazyArray, Mirrored, MissingPart, choose_series, import_library, load_by_plane
from mfseg.io.source import Source

_MICROMETRES_PER_METRE = 1e6
_LARGEST_STEP_UM = 1e5  # An uncalibrated Leica camera states a metre a pixel.
_LIF_DIMENSION_IDS = {"X": 1, "Y": 2, "Z": 3}


@dataclass(frozen=True)
class _Scene:
    """One image of a file. Its axes go by letter, and S stands for the samples of a colour."""

    sizes: dict[str, int]  # in the order of the array's axes
    steps: dict[Any, float]  # in µm, for the axes that are calibrated
    channel_names: list[str]
    load: Callable[[Path, Any], Array]
    is_blue_first: bool = False


def open_microscope_file(path: Path, series: int | None) -> Source:
    """Open one scene of a CZI, LIF or ND2 file, with any colour as red, green and blue."""
    describe_scene = {".czi": _describe_czi, ".lif": _describe_lif, ".nd2": _describe_nd2}[path.suffix.lower()]
    scene = describe_scene(path, series)
    letters = list(scene.sizes)
    steps = {letter: step for letter, step in scene.steps.items() if step < _LARGEST_STEP_UM}
    axes = [AXES_BY_LETTER.get(letter, Axis()).with_calibration(steps.get(letter), "µm") for letter in letters]
    geometry = Geometry(tuple(axes))
    roles = find_roles(geometry)
    data: Any = LazyArray(path, tuple(scene.sizes.values()), scene.load, verbatim=False)
    if "S" not in letters:
        return Source(data, roles, data_geometry=geometry, channel_names=tuple(scene.channel_names))

    if scene.is_blue_first:
        data = Mirrored(data, (letters.index("S"),))
    # As in a TIFF, the samples are the channels, and each of the file's own channels is a colour image in the stack.
    roles = roles.replace("C", "Z")[:-1] + "C"
    return Source(data, roles, data_geometry=geometry)


def _describe_czi(path: Path, series: int | None) -> _Scene:
    with import_library("pylibCZIrw.czi", path, "microscopes").open_czi(str(path)) as file:
        boxes = file.scenes_bounding_rectangle_no_pyramid or {None: file.total_bounding_rectangle_no_pyramid}
        descriptions = [f"{box.h}×{box.w}" for box in boxes.values()]
        scene_id = list(boxes)[choose_series(path, descriptions, series)]
        stack_sizes = {}
        for letter, (_, size) in file.total_bounding_box.items():
            if letter not in "YX" and size > 1:
                stack_sizes[letter] = size
        is_colour = "Bgr" in file.get_channel_pixel_type(0)
        metadata = ElementTree.fromstring(file.raw_metadata)

    box = boxes[scene_id]
    sizes = {**stack_sizes, "Y": box.h, "X": box.w}
    if is_colour:
        sizes["S"] = 3
    steps = {}
    for distance in metadata.findall("Metadata/Scaling/Items/Distance"):
        steps[distance.get("Id")] = _MICROMETRES_PER_METRE * float(distance.findtext("Value") or 0)
    channels = metadata.findall("Metadata/Information/Image/Dimensions/Channels/Channel")
    channel_names = [channel.get("Name", "") for channel in channels]
    load = partial(_load_czi, scene_id, box, stack_sizes, is_colour)
    return _Scene(sizes, steps, channel_names, load, is_blue_first=True)


def _load_czi(
    scene_id: int | None, box: Any, stack_sizes: dict[str, int], is_colour: bool, path: Path, key: Any
) -> Array:
    """Read only the window that is asked for, since a scene may be a whole slide."""
    from pylibCZIrw.czi import open_czi

    stack_shape = tuple(stack_sizes.values())

    def read_window(plane_number: int, window: tuple[Any, ...]) -> Array:
        index = map(int, np.unravel_index(plane_number, stack_shape))
        rows = np.arange(box.h)[window[0]]
        columns = np.arange(box.w)[window[1]]
        top = rows.min()
        left = columns.min()
        rectangle = (box.x + left, box.y + top, np.ptp(columns) + 1, np.ptp(rows) + 1)
        plane = dict(zip(stack_sizes, index, strict=True))
        pixels = file.read(roi=tuple(map(int, rectangle)), plane=plane, scene=scene_id)
        samples = window[2] if is_colour else 0
        return pixels[rows - top][..., columns - left, samples]

    plane_numbers = np.arange(math.prod(stack_shape)).reshape(stack_shape)
    with open_czi(str(path)) as file:
        return load_by_plane(plane_numbers, len(stack_shape) + 2 + is_colour, key, read_window)


def _describe_lif(path: Path, series: int | None) -> _Scene:
    with import_library("liffile", path, "microscopes").LifFile(path) as file:
        image_number = choose_series(path, [image.path for image in file.images], series)
        image = file.images[image_number]
        if not image.memory_block.size:
            raise MissingPart(f"{path.name} lists this image, but does not hold its pixels. Export the file again.")
        steps = {}
        for letter, dimension_id in _LIF_DIMENSION_IDS.items():
            dimension = image.xml_element.find(f"Data/Image//DimensionDescription[@DimID='{dimension_id}'][@Unit='m']")
            if dimension is not None and letter in image.sizes:
                # The length runs from the centre of the first pixel to that of the last.
                length = _MICROMETRES_PER_METRE * abs(float(dimension.get("Length")))
                steps[letter] = length / (image.sizes[letter] - 1)
        # A LIF knows a channel only by the colour in which it is shown.
        channels = image.xml_element.findall("Data/Image//ChannelDescription")
        channel_names = [channel.get("LUTName", "") for channel in channels]
        return _Scene(image.sizes, steps, channel_names, partial(_load_lif, image_number))


def _load_lif(image_number: int, path: Path, key: Any) -> Array:
    from liffile import LifFile

    with LifFile(path) as file:
        image = file.images[image_number]
        stack_shape = image.shape[: -len(image.frames.frame_sizes)]
        frame_numbers = np.arange(len(image.frames)).reshape(stack_shape)
        return load_by_plane(frame_numbers, image.ndim, key, lambda number, window: image.frames[number][window])


def _describe_nd2(path: Path, series: int | None) -> _Scene:
    with import_library("nd2", path, "microscopes").ND2File(path) as file:
        sizes = dict(file.sizes)
        channels = file.metadata.channels
    n_positions = sizes.pop("P", 1)
    position = choose_series(path, [f"position {number + 1}" for number in range(n_positions)], series)
    # An axis that is not calibrated states a step of 1, which must not be taken for 1 µm.
    volume = channels[0].volume
    calibration = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    steps = {letter: step for letter, step, is_calibrated in calibration if is_calibrated}
    channel_names = [channel.channel.name for channel in channels]
    return _Scene(sizes, steps, channel_names, partial(_load_nd2, position), is_blue_first=True)


def _load_nd2(position: int, path: Path, key: Any) -> Array:
    from nd2 import ND2File

    with ND2File(path) as file:
        position_key = tuple(position if letter == "P" else slice(None) for letter in file.sizes)
        window = file.to_dask(wrapper=False)[position_key][key]
        return np.asarray(window.compute(scheduler="synchronous"))
