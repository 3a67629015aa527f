"""Colour, texture, and local c1 and c2, at every scale and in several windows: what scribbles teach over."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map, stack_fields
from mfseg.features.colour import is_colour
from mfseg.features.multifractality import MULTIFRACTALITY
from mfseg.features.scale_space import FeatureSource, ScaleSpace
from mfseg.image import derivatives as m
from mfseg.image.grids import pool_any
from mfseg.image.lattice import Lattice
from mfseg.image.pyramid import build_octaves
from mfseg.image.smoothing import fill_gaps
from mfseg.image.units import Units

_FLAT = 2e-3  # the floor on energies, relative to the squared grain
_DARK = 0.05  # keeps the hue of black finite


class Feature(NamedTuple):
    kind: str
    component: int  # 0 is grey; the others are chroma, or channels
    reach: int  # log2 of the window's σ, in pixels of the finest scale


class _Window(NamedTuple):
    sigma: float  # pixels
    reach: int


def _windows(octave: int, finest: int) -> list[_Window]:
    """Two windows for the texture of each octave, and a wide one too for the finer octaves."""
    up = octave - finest
    sigmas = [max(1.2 * 2**up, 1.6), max(3 * 2**up, 8), *([max(6 * 2**up, 20)] if up < 3 else [])]
    return [_Window(sigma * 2**finest, round(np.log2(sigma))) for sigma in sigmas]


def _texture_kinds(component: int, octave: int, finest: int, ndim: int) -> list[str]:
    if component:
        return ["energy"] if octave - finest in (1, 3) else []
    kinds = ["energy", "axial", "diagonal", "coherence", "skew", "sparsity", "smoothness"]
    return kinds + ["depth", "tilt down", "tilt across"] * (ndim == 3) + ["c1"] * (octave > finest)


def list_features(units: Units, scales: tuple[int, int], ndim: int) -> list[Feature]:
    """What each plane of `MULTISCALE` holds. Saved classes depend on this order."""
    finest, octaves = scales[0] - 1, range(scales[0] - 1, scales[1] + 2)
    colour, n_channels = is_colour(units), len(units.bands)
    reaches = [0, *range(2, len(octaves) + 1)]
    features = []
    for component in range(3 if colour else n_channels + (n_channels > 1)):
        features += [Feature("chroma" if colour and component else "level", component, reach) for reach in reaches]
        for octave in octaves:
            kinds = _texture_kinds(component, octave, finest, ndim)
            features += [Feature(kind, component, w.reach) for w in _windows(octave, finest) for kind in kinds]
    features += [Feature("hue", component, reach) for component in (1, 2) if colour for reach in reaches]
    return features + [Feature("c2", 0, reach) for reach in (2, 4) for _ in range(scales[0], scales[1] + 1)]


class Multiscale(FeatureSource):
    name = "multiscale"

    def halo(self, scales: tuple[int, int]) -> int:
        return 12 << scales[1]  # twice the σ of the widest window

    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        return _Filters(image, lattice).values()


MULTISCALE = Multiscale()


class _Filters:
    def __init__(self, space: ScaleSpace, lattice: Lattice) -> None:
        self._space, self.lattice, self._finest = space, lattice, space.scales[0] - 1
        self._octaves = range(self._finest, space.scales[-1] + 2)
        self.valid = pool_any(space.prepared.valid, lattice.factors)

    def values(self) -> Array:
        space = self._space
        pyramids = [[space.octaves.level(scale) for scale in range(1, self._octaves[-1] + 3)]]
        pyramids += parallel_map(self._pyramid, self._components())
        levels = parallel_map(self._levels, pyramids)
        tasks = [(index, octave) for index in range(len(pyramids)) for octave in self._octaves]
        textures = parallel_map(lambda task: self._texture(pyramids[task[0]][task[1]], *task), tasks)
        planes = []
        for index, own in enumerate(levels):
            planes += own + _with_slopes(textures[index * len(self._octaves) :][: len(self._octaves)], index == 0)
        planes += [*self._hues(levels), *self._patchiness()]
        return stack_fields(lambda plane: fill_gaps(plane, self.valid), planes, self.valid.shape)

    def _at(self, octave: int) -> Lattice:
        return self.lattice.at(1 << octave)

    def _components(self) -> list[Array]:
        """Chroma or channels, at the second octave: their finest one is mostly noise."""
        prepared = self._space.prepared
        if len(prepared.channels) == 1:
            return []
        channels = parallel_map(lambda channel: build_octaves(channel, self._at(0), 2)[1], prepared.channels)
        if not is_colour(prepared.units):
            return channels
        unit = np.mean(prepared.units.spreads)
        red, green, blue = (
            channel * np.float32(spread / unit) + np.float32(offset / unit)
            for channel, spread, offset in zip(channels, prepared.units.spreads, prepared.units.offsets, strict=True)
        )
        return [red - green, (red + green) / 2 - blue]

    def _pyramid(self, second: Array) -> list[Array]:
        return [np.empty(0), *build_octaves(second, self._at(1), self._octaves[-1] + 1)]

    def _levels(self, levels: list[Array]) -> list[Array]:
        first = 0 if levels[0].size else 1
        planes = [self.lattice.take(levels[first], self._at(first))]
        for octave in range(self._finest + 2, self._octaves[-1] + 2):
            planes.append(self.lattice.take(self._at(octave).smooth(levels[octave], 0.6), self._at(octave)))
        return planes

    def _hues(self, levels: list[list[Array]]) -> Iterator[Array]:
        """Chroma over brightness, which shadows leave alone."""
        units = self._space.prepared.units
        if is_colour(units):
            black = np.float32(np.mean(np.divide(units.offsets, units.spreads)))
            for chromas in levels[1:]:
                for grey, chroma in zip(levels[0], chromas, strict=True):
                    yield chroma / (np.abs(grey + black) + np.float32(_DARK))

    def _patchiness(self) -> Iterator[Array]:
        space = self._space
        features = np.where(space.valid, space.features(MULTIFRACTALITY), np.float32(np.nan))
        for sites in (1.0, 4.0):
            yield from self.lattice.take(space.lattice.smooth(features, sites), space.lattice)

    def _texture(self, level: Array, component: int, octave: int) -> list[list[Array]]:
        """For each window, the features of one octave."""
        if not _texture_kinds(component, octave, self._finest, self.valid.ndim):
            return []
        native = self.lattice.at(max(self.lattice.size, 1 << octave))
        moments = m.measure_moments(level, native.per_site(self._at(octave)))[: 1 if component else None]
        floor = np.float32(_FLAT * self._space.prepared.units.grain**2)
        windows = []
        for window in _windows(octave, self._finest):
            grid = native
            while window.sigma > 2.5 * grid.size:  # a wide window needs no fine grid
                grid = grid.at(2 * grid.size)
            smooth = grid.smooth(grid.take(moments, native), window.sigma / grid.size)
            windows.append(list(self.lattice.take(_describe(smooth, floor), grid)))
        return windows


def _describe(moments: Array, floor: np.float32) -> Array:
    energy = moments[m.ENERGY] + floor
    planes = [0.5 * np.log(energy)]
    if len(moments) > 1:
        axial, diagonal, square = moments[m.AXIAL] / energy, moments[m.DIAGONAL] / energy, moments[m.SQUARE] + floor
        planes += [axial, diagonal, np.sqrt(axial**2 + diagonal**2)]
        skew = moments[m.CUBE] / square / np.sqrt(square)
        planes += [skew / np.sqrt(1 + np.abs(skew)), 0.5 * np.log(square / (moments[m.MAGNITUDE] ** 2 + floor))]
        planes.append(0.5 * np.log((moments[m.SLOPE] + floor) / energy))
    if len(moments) > m.DEPTH:
        both = energy + moments[m.DEPTH]
        planes += [0.5 * np.log((moments[m.DEPTH] + floor) / energy), *(moments[m.TILT_DOWN :] / both)]
    return np.stack(planes)


def _with_slopes(octaves: list[list[list[Array]]], slopes: bool) -> list[Array]:
    """All planes in order, each window followed by its gain in log energy over the octave before: local c1."""
    planes = []
    for index, windows in enumerate(octaves):
        for number, window in enumerate(windows):
            planes += window
            if slopes and index:
                planes.append(window[0] - octaves[index - 1][number][0])
    return planes
