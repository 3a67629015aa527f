"""How an image was taken and stored, and how two images differ in that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfseg.image.geometry import get_conversion_factor

SAME_SIZE = 1.1  # pixel sizes within this factor count as one


@dataclass(frozen=True)
class Acquisition:
    """How an image was taken and stored. What is not known is empty."""

    pixel_size: tuple[float, ...] = ()  # along each axis
    unit: str = ""
    bit_depth: str = ""  # the name of a NumPy type
    channel_names: tuple[str, ...] = ()
    level: int = 0  # of the file's pyramid
    downsampling: float = 1.0  # the pixels of level 0 along one of this level's


def find_channel_order(taught: Acquisition, own: Acquisition) -> list[int]:
    """Return where each taught channel lies in the image.

    The list is empty unless the image has the same distinct names in another order.
    """
    wanted = taught.channel_names
    names = own.channel_names
    if wanted == names or sorted(wanted) != sorted(names) or len(set(names)) < len(names):
        return []
    return [names.index(name) for name in wanted]


def describe_channel_difference(taught: Acquisition, own: Acquisition) -> str:
    """Return a sentence if both images name their channels, and differently. Otherwise return ""."""
    if not taught.channel_names or not own.channel_names or taught.channel_names == own.channel_names:
        return ""
    names = ", ".join(own.channel_names)[:200]
    wanted = ", ".join(taught.channel_names)[:200]
    return f"The channels are {names}, but the classes were taught on {wanted}."


def describe_size_difference(taught: Acquisition, own: Acquisition) -> str:
    """Return a sentence if the pixels of the two images are known to differ in size. Otherwise return ""."""
    if np.abs(np.log(compute_zooms(taught, own))).max() < np.log(SAME_SIZE):
        return ""
    if not _have_comparable_sizes(taught, own):
        return f"The image is pyramid level {own.level}, but the classes were taught on level {taught.level}."
    return f"The pixel size is {_format_size(own)}, but the classes were taught at {_format_size(taught)}."


def compute_zooms(taught: Acquisition, own: Acquisition) -> list[float]:
    """Return how many of the image's pixels fit into one taught pixel, along each axis."""
    if not _have_comparable_sizes(taught, own):
        return [taught.downsampling / own.downsampling]
    factor = get_conversion_factor(taught.unit, own.unit) or 1.0
    return [factor * wanted / step for wanted, step in zip(taught.pixel_size, own.pixel_size, strict=True)]


def _have_comparable_sizes(taught: Acquisition, own: Acquisition) -> bool:
    if not own.pixel_size or len(taught.pixel_size) != len(own.pixel_size):
        return False
    return get_conversion_factor(taught.unit, own.unit) is not None


def _format_size(acquisition: Acquisition) -> str:
    distinct_steps = dict.fromkeys(f"{step:.4g}" for step in acquisition.pixel_size)
    return f"{' × '.join(distinct_steps)} {acquisition.unit}"
