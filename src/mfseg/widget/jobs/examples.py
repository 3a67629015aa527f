"""The painted planes that teach a run, and their prepared images, which keep their features from stroke to stroke."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.batch.teaching import MAX_EXAMPLES
from mfseg.image.prepared import PreparedImage, Units, prepare
from mfseg.settings import Settings
from mfseg.widget.layers import world
from mfseg.widget.layers.drawings import Drawing, drawing_reader
from mfseg.widget.layers.planes import Plane


@dataclass(frozen=True)
class Painted:
    """An image and its scribbles. Made on the GUI thread; `planes` is for a worker."""

    plane: Plane
    in_view: Drawing
    stack: Array | None  # the scribbles on all planes, if they lie on the image's own grid

    @classmethod
    def of(cls, plane: Plane, layer: Any, viewer: Any) -> Painted:
        same_grid = (
            plane.n_planes > 1
            and isinstance(layer.data, np.ndarray)
            and layer.data.shape == plane.full_shape
            and np.allclose(world.own_matrix(layer), world.own_matrix(plane.layer, plane.full_shape))
        )
        return cls(plane, drawing_reader(layer, plane, viewer), layer.data if same_grid else None)

    def planes(self) -> Iterator[tuple[Plane, Array]]:
        if self.stack is None:
            if (scribbles := self.in_view()).any():
                yield self.plane, scribbles
            return
        axes = self.plane.axes
        within = tuple(axis for axis, letter in enumerate(axes) if letter != "Z")
        for index in map(tuple, np.argwhere(self.stack.any(axis=within)).tolist()):
            position = iter(index)
            scribbles = self.stack[tuple(next(position) if letter == "Z" else slice(None) for letter in axes)]
            flat = scribbles.max(axis=axes.replace("Z", "").index("C")) if "C" in axes else scribbles.copy()
            yield replace(self.plane, index=index), flat


def painted_planes(images: Sequence[Painted]) -> list[tuple[Plane, Array]]:
    found = []
    for image in images:
        for pair in image.planes():
            found.append(pair)
            if len(found) > MAX_EXAMPLES:
                raise ValueError(
                    f"At most {MAX_EXAMPLES} painted images or planes can teach together. Erase some or, if the "
                    "scribbles run through a stack, choose Volume."
                )
    return found


@dataclass(frozen=True)
class _Entry:
    pixels: Array
    region: Array | None
    choices: tuple[tuple[int, ...], str]  # the bands and the marks of the settings
    spacing: tuple[float, ...] | None
    given_units: Units | None
    prepared: PreparedImage


class ImageCache:
    """Outlives a run, so that one that is cut short by the next stroke has not measured in vain."""

    def __init__(self) -> None:
        self._entries: list[_Entry] = []

    def of(self, plane: Plane, settings: Settings, region: Array | None, units: Units | None) -> PreparedImage:
        pixels, choices = plane.read(), (settings.bands, settings.marks)
        for entry in self._entries:
            same_units = units in (entry.given_units, entry.prepared.units)
            if (
                same_units
                and choices == entry.choices
                and plane.spacing == entry.spacing
                and plane.acquisition() == entry.prepared.acquisition
                and same(region, entry.region)
                and same(pixels, entry.pixels)
            ):
                return entry.prepared
        pixels = pixels.copy()  # the user may edit the layer meanwhile
        prepared = prepare(pixels, settings, region, -1, units, plane.spacing, acquisition=plane.acquisition())
        self._entries.append(_Entry(pixels, region, choices, plane.spacing, units, prepared))
        return prepared

    def keep_only(self, images: Sequence[PreparedImage]) -> None:
        self._entries = [entry for entry in self._entries if any(entry.prepared is one for one in images)]


def same(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None:
        return first is second
    same_mask = np.array_equal(np.ma.getmask(first), np.ma.getmask(second))
    return same_mask and np.array_equal(np.ma.getdata(first), np.ma.getdata(second), equal_nan=first.dtype.kind == "f")
