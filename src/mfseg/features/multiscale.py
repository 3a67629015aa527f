"""Colour, texture, and local c1 and c2, at every scale and in several windows: the features that scribbles teach over.

They are measured on *components*. Component 0 is the grey image. The others are the two chromas of a colour image,
or else the bands, if there are several. *Octave* n is a component on samples that lie 2^n pixels apart.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map, stack_fields
from mfseg.features.colour import compute_chromas, is_colour
from mfseg.features.multifractality import MULTIFRACTALITY
from mfseg.features.scale_space import FeatureSource, ScaleSpace
from mfseg.image import derivatives
from mfseg.image.grids import pool_any
from mfseg.image.lattice import Lattice
from mfseg.image.pyramid import build_octaves, halve
from mfseg.image.smoothing import fill_gaps
from mfseg.image.units import Units

_DARK = 0.05  # keeps the hue of black finite
_LEVEL_SIGMA = 0.6  # in the samples of each octave
_C2_SIGMAS = {2: 1.0, 4: 4.0}  # in sites, by the reach of the feature

_PLANE_KINDS = ("energy", "axial", "diagonal", "coherence", "skew", "sparsity", "smoothness")
_DEPTH_KINDS = ("depth", "tilt down", "tilt across")


class Feature(NamedTuple):
    """What one plane of features holds."""

    kind: str
    component: int
    reach: int  # log2 of the window's σ, in samples of the finest octave


class _Window(NamedTuple):
    sigma: float  # pixels
    reach: int


def list_features(units: Units, scales: tuple[int, int], ndim: int) -> list[Feature]:
    """Return what each plane of `MULTISCALE` holds. Saved classes depend on this order."""
    octaves = _list_octaves(scales)
    reaches = [0, *range(2, len(octaves) + 1)]
    n_bands = len(units.bands)
    if is_colour(units):
        level_kinds = ["level", "chroma", "chroma"]
    elif n_bands > 1:
        level_kinds = ["level"] * (1 + n_bands)
    else:
        level_kinds = ["level"]

    features = []
    for component, level_kind in enumerate(level_kinds):
        features += [Feature(level_kind, component, reach) for reach in reaches]
        for octave in octaves:
            kinds = _list_texture_kinds(component, octave, octaves[0], ndim)
            for window in _list_windows(octave, octaves[0]):
                features += [Feature(kind, component, window.reach) for kind in kinds]
    if is_colour(units):
        features += [Feature("hue", component, reach) for component in (1, 2) for reach in reaches]
    for reach in _C2_SIGMAS:
        features += [Feature("c2", 0, reach)] * (scales[1] - scales[0] + 1)
    return features


def _list_octaves(scales: tuple[int, int]) -> range:
    """Return the octaves in which texture is measured: those of the scales, and two more."""
    return range(scales[0] - 1, scales[1] + 2)


def _list_windows(octave: int, finest: int) -> list[_Window]:
    """Return a narrow and a middling window for the texture of an octave. The three finest also get a wide one."""
    step = 2 ** (octave - finest)
    sigmas = [max(1.2 * step, 1.6), max(3 * step, 8)]
    if octave - finest < 3:
        sigmas.append(max(6 * step, 20))
    return [_Window(sigma * 2**finest, round(np.log2(sigma))) for sigma in sigmas]


def _list_texture_kinds(component: int, octave: int, finest: int, ndim: int) -> list[str]:
    """Return the kinds of texture features in each window. Components other than grey have only a few energies."""
    if component > 0:
        return ["energy"] if octave - finest in (1, 3) else []
    kinds = list(_PLANE_KINDS)
    if ndim == 3:
        kinds += _DEPTH_KINDS
    if octave > finest:
        kinds.append("c1")
    return kinds


class Multiscale(FeatureSource):
    """The features that `list_features` names."""

    name = "multiscale"

    def halo(self, scales: tuple[int, int]) -> int:
        return 12 * 2 ** scales[1]  # twice the σ of the widest window

    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        return _FilterBank(image, lattice).compute()


MULTISCALE = Multiscale()

_Pyramid = dict[int, Array]  # a component, by octave


class _FilterBank:
    """The steps from one image to its features on the sites of `lattice`."""

    def __init__(self, space: ScaleSpace, lattice: Lattice) -> None:
        self._space = space
        self._lattice = lattice
        self._octaves = _list_octaves(space.pair)
        self._valid = pool_any(space.prepared.valid, lattice.factors)

    def compute(self) -> Array:
        """Return the (F, *sites) features, in the order of `list_features`."""
        pyramids = self._build_pyramids()
        levels = parallel_map(self._measure_levels, pyramids)
        tasks = list(product(range(len(pyramids)), self._octaves))

        def measure_texture(task: tuple[int, int]) -> list[Array]:
            component, octave = task
            return self._measure_texture(pyramids[component], component, octave)

        textures = dict(zip(tasks, parallel_map(measure_texture, tasks), strict=True))

        planes: list[Array] = []
        for component in range(len(pyramids)):
            planes += levels[component]
            for octave in self._octaves:
                for index, features in enumerate(textures[component, octave]):
                    planes.extend(features)
                    if component == 0 and octave > self._octaves[0]:
                        # Local c1 is the gain in log energy, the first feature, over the octave before.
                        planes.append(features[0] - textures[0, octave - 1][index][0])
        planes += self._measure_hues(levels)
        planes += self._measure_c2()
        return stack_fields(lambda plane: fill_gaps(plane, self._valid), planes, self._valid.shape)

    def _get_samples(self, octave: int) -> Lattice:
        return self._lattice.at(2**octave)

    def _build_pyramids(self) -> list[_Pyramid]:
        """Return the octaves of each component. All but grey start at octave 1, since their finest is mostly noise."""
        prepared = self._space.prepared
        coarsest = self._octaves[-1] + 1
        grey = {octave: self._space.octaves.level(octave + 1) for octave in range(coarsest + 1)}
        if len(prepared.channels) == 1:
            return [grey]

        components = parallel_map(lambda band: halve(band, self._get_samples(0)), prepared.channels)
        if is_colour(prepared.units):
            components = compute_chromas(components, prepared.units)

        def build_pyramid(component: Array) -> _Pyramid:
            return dict(enumerate(build_octaves(component, self._get_samples(1), coarsest), 1))

        return [grey, *parallel_map(build_pyramid, components)]

    def _measure_levels(self, pyramid: _Pyramid) -> list[Array]:
        """Return a component's mean over each site, and then over ever wider windows."""
        first = min(pyramid)
        levels = [self._lattice.take(pyramid[first], self._get_samples(first))]
        for octave in range(self._octaves[0] + 2, self._octaves[-1] + 2):
            samples = self._get_samples(octave)
            levels.append(self._lattice.take(samples.smooth(pyramid[octave], _LEVEL_SIGMA), samples))
        return levels

    def _measure_texture(self, pyramid: _Pyramid, component: int, octave: int) -> list[Array]:
        """Return the (kinds, *sites) features of one octave in each of its windows, all but c1."""
        if not _list_texture_kinds(component, octave, self._octaves[0], self._valid.ndim):
            return []
        samples = self._get_samples(octave)
        blocks = samples.at(max(self._lattice.size, samples.size))
        moments = derivatives.measure_moments(pyramid[octave], blocks.per_site(samples))
        if component > 0:
            moments = moments[: derivatives.ENERGY + 1]

        by_window = []
        for window in _list_windows(octave, self._octaves[0]):
            grid = blocks
            while window.sigma > 2.5 * grid.size:  # a wide window needs no fine grid
                grid = grid.at(2 * grid.size)
            means = grid.smooth(grid.take(moments, blocks), window.sigma / grid.size)
            features = _describe_moments(means, np.float32(self._space.energy_floor))
            by_window.append(self._lattice.take(features, grid))
        return by_window

    def _measure_hues(self, levels: list[list[Array]]) -> Iterator[Array]:
        """Yield each chroma over the brightness, in each window. Shadows leave that ratio alone."""
        units = self._space.prepared.units
        if not is_colour(units):
            return
        black = np.float32(np.mean(np.divide(units.offsets, units.spreads)))
        for chromas in levels[1:]:
            for grey, chroma in zip(levels[0], chromas, strict=True):
                yield chroma / (np.abs(grey + black) + np.float32(_DARK))

    def _measure_c2(self) -> Iterator[Array]:
        """Yield the features of local c2 at each scale, in a narrow window and then in a wide one."""
        space = self._space
        features = np.where(space.valid, space.features(MULTIFRACTALITY), np.float32(np.nan))
        for sigma in _C2_SIGMAS.values():
            yield from self._lattice.take(space.lattice.smooth(features, sigma), space.lattice)


def _describe_moments(moments: Array, floor: np.float32) -> Array:
    """Return the texture features of local means ⟨·⟩ of the moments that `image.derivatives` lists.

    With the energy E = ⟨|H|²⟩, they are

        energy       ½ ln E
        axial        ⟨(Hxx − Hyy) L⟩ / E
        diagonal     ⟨2 Hxy L⟩ / E
        coherence    √(axial² + diagonal²)
        skew         s / √(1 + |s|), where s = ⟨L³⟩ / ⟨L²⟩^1.5
        sparsity     ½ ln(⟨L²⟩ / ⟨|L|⟩²)
        smoothness   ½ ln(⟨|∇|²⟩ / E)

    A volume adds the depth, ½ ln(⟨Hzz²⟩ / E), and two tilts, which are to z what `diagonal` is to the plane.
    Given the energy alone, this returns that alone.
    """
    energy = moments[derivatives.ENERGY] + floor
    features = [0.5 * np.log(energy)]
    if len(moments) > derivatives.SLOPE:
        axial = moments[derivatives.AXIAL] / energy
        diagonal = moments[derivatives.DIAGONAL] / energy
        coherence = np.sqrt(axial**2 + diagonal**2)
        square = moments[derivatives.SQUARE] + floor
        skew = moments[derivatives.CUBE] / square / np.sqrt(square)
        skew /= np.sqrt(1 + np.abs(skew))
        sparsity = 0.5 * np.log(square / (moments[derivatives.MAGNITUDE] ** 2 + floor))
        smoothness = 0.5 * np.log((moments[derivatives.SLOPE] + floor) / energy)
        features += [axial, diagonal, coherence, skew, sparsity, smoothness]
    if len(moments) > derivatives.DEPTH:
        depth = 0.5 * np.log((moments[derivatives.DEPTH] + floor) / energy)
        total_energy = energy + moments[derivatives.DEPTH]
        tilt_down = moments[derivatives.TILT_DOWN] / total_energy
        tilt_across = moments[derivatives.TILT_ACROSS] / total_energy
        features += [depth, tilt_down, tilt_across]
    return np.stack(features)
