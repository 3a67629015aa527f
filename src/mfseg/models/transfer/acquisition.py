"""Suiting classes to an image that was taken or stored otherwise than the taught one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfseg.image.geometry import conversion
from mfseg.image.units import Units
from mfseg.models.transfer.classes import has_classifier
from mfseg.notices import Notice
from mfseg.sampling.model import Classes
from mfseg.sampling.origin import Acquisition

_SAME_SIZE = 1.1  # pixel sizes within this factor count as one
_ZOOMS = 0.25, 64.0  # past these, an image is not resampled


def suited(classes: Classes, own: Acquisition) -> Classes:
    """The classes as they apply to an image that was acquired so. Its result will carry a notice of each difference.

    Channels are matched by name. A classifier reads a plane at the pixel size that it was taught, and adapts to
    another bit depth as it does to another exposure. Any other difference gets a warning.
    """
    if classes._notices is not None:  # by a caller that knew more of the image
        return classes
    taught, notices = classes._origin.acquisition, list[Notice]()
    if order := channel_order(taught, own):
        renamed = recording(classes, replace(taught, channel_names=own.channel_names))
        classes = replace(renamed, _units=_reordered(classes._units, order))
        notices.append(Notice("channels-reordered", "The channels were matched to the taught ones by name.", "info"))
    elif difference := channel_difference(taught, own):
        notices.append(Notice("other-channels", f"{difference} They were matched by position."))
    zoom = 1.0
    if difference := size_difference(taught, own):
        zoom = _usable_zoom(classes, _zooms(taught, own))
        if zoom > 1:
            notices.append(Notice("resampled", f"{difference} It was read at the taught size.", "info"))
        elif zoom < 1:
            notices.append(Notice("other-pixel-size", f"{difference} It was enlarged, but lacks the finest detail."))
        else:
            notices.append(Notice("other-pixel-size", f"{difference} Textures will not compare: teach at this size."))
    if taught.bit_depth and own.bit_depth and taught.bit_depth != own.bit_depth:
        difference = f"The bit depth is {own.bit_depth}, but the classes were taught on {taught.bit_depth}."
        if has_classifier(classes):
            notices.append(Notice("levels-matched", f"{difference} The levels were matched.", "info"))
        else:
            notices.append(Notice("other-bit-depth", f"{difference} Levels and contrast may not compare."))
    return replace(classes, _zoom=zoom, _notices=tuple(notices))


def recording(classes: Classes, acquisition: Acquisition) -> Classes:
    """The classes, with how the first image that taught them was acquired."""
    return replace(classes, _origin=replace(classes._origin, acquisition=acquisition))


def unlike_first(first: Acquisition, other: Acquisition) -> str:
    """Why two images cannot teach together, or "" if they can."""
    return channel_difference(first, other) or size_difference(first, other)


def _usable_zoom(classes: Classes, zooms: list[float]) -> float:
    """1 where resampling is not well defined."""
    zoom, square = float(np.exp(np.log(zooms).mean())), max(zooms) / min(zooms) < _SAME_SIZE
    usable = classes._units.ndim == 2 and has_classifier(classes) and square and _ZOOMS[0] <= zoom <= _ZOOMS[1]
    return zoom if usable else 1.0


def channel_order(taught: Acquisition, own: Acquisition) -> list[int]:
    """Where each taught channel lies in the image; empty unless it has the same distinct names in another order."""
    wanted, names = taught.channel_names, own.channel_names
    if wanted == names or sorted(wanted) != sorted(names) or len(set(names)) < len(names):
        return []
    return [names.index(name) for name in wanted]


def channel_difference(taught: Acquisition, own: Acquisition) -> str:
    """A sentence if both name their channels, and differently."""
    if not taught.channel_names or not own.channel_names or taught.channel_names == own.channel_names:
        return ""
    names, wanted = (", ".join(one.channel_names)[:200] for one in (own, taught))
    return f"The channels are {names}, but the classes were taught on {wanted}."


def size_difference(taught: Acquisition, own: Acquisition) -> str:
    """A sentence if their pixels are known to differ in size."""
    if np.abs(np.log(_zooms(taught, own))).max() < np.log(_SAME_SIZE):
        return ""
    if not _comparable(taught, own):
        return f"The image is pyramid level {own.level}, but the classes were taught on level {taught.level}."
    size, wanted = (
        " × ".join(dict.fromkeys(f"{step:.4g}" for step in one.pixel_size)) + f" {one.unit}" for one in (own, taught)
    )
    return f"The pixel size is {size}, but the classes were taught at {wanted}."


def _comparable(taught: Acquisition, own: Acquisition) -> bool:
    return len(taught.pixel_size) == len(own.pixel_size) > 0 and conversion(taught.unit, own.unit) is not None


def _zooms(taught: Acquisition, own: Acquisition) -> list[float]:
    """The image's pixels in one taught pixel, along each axis."""
    if not _comparable(taught, own):
        return [taught.downsampling / own.downsampling]
    factor = conversion(taught.unit, own.unit) or 1.0
    return [factor * wanted / step for wanted, step in zip(taught.pixel_size, own.pixel_size, strict=True)]


def _reordered(units: Units, order: list[int]) -> Units:
    if len(order) != units.n_channels or units.grouped:  # `prepare` refuses the first; the second records no names
        return units
    if units.mixing:
        return replace(units, mixing=tuple(map(tuple, np.array(units.mixing)[:, np.argsort(order)].tolist())))
    return replace(units, bands=tuple(order[band] for band in units.bands))
