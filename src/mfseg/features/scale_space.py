"""An image over a range of scales, and the interface of the sources that measure features on it."""

from __future__ import annotations

import weakref
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from mfseg._jit import Array
from mfseg.image.derivatives import count_directions, measure_log_amplitude
from mfseg.image.grids import pool, pool_any
from mfseg.image.lattice import Lattice
from mfseg.image.octaves import Memo, Octaves
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import blur_known, find_pinholes
from mfseg.image.units import NothingToAnalyse

_FLAT_TEXTURE = 2e-3  # floors on energies, relative to the squared grain
_FLAT_AMPLITUDE = 2e-4
_PINHOLE_BLUR = 0.6  # σ in pixels


class FeatureSource(ABC):
    """Something that is measured at each site. Saved classes list the sources that they were fitted on."""

    name: ClassVar[str]
    version: ClassVar[int] = 1  # raise it when the values change, or saved classes would silently mean something else
    dimensions: ClassVar[tuple[int, ...]] = 2, 3

    @abstractmethod
    def halo(self, scales: tuple[int, int]) -> int:
        """The distance, in pixels, past which a change in the image moves the features by under a tenth as much."""

    @abstractmethod
    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        """(F, *lattice.shape) float32 features."""


def get_site_size(scales: tuple[int, int]) -> int:
    """In pixels: 2^(j1+1), where j1 is the finest scale."""
    return 2 << scales[0]


def get_scale_space(prepared: PreparedImage, scales: tuple[int, int]) -> ScaleSpace:
    """The image over these scales. What is measured on it is kept for later runs."""
    return _kept(
        prepared.measured("octaves", None, Octaves),
        prepared.measured("scale spaces", None, lambda _: _Latest()),
        scales,
    )


class _Latest(dict[int, "ScaleSpace"]):
    """The latest scale space from each first scale."""


def _kept(octaves: Octaves, latest: _Latest, scales: tuple[int, int]) -> ScaleSpace:
    space = latest.get(scales[0])
    if space is None or space.pair != scales:
        space = latest[scales[0]] = ScaleSpace(octaves, scales, latest)
    return space


class ScaleSpace:
    """The measurements of one image over one scale range, each made when first asked for."""

    def __init__(self, octaves: Octaves, scales: tuple[int, int], latest: _Latest) -> None:
        self.octaves, self.prepared, self._latest = octaves, octaves.prepared, weakref.ref(latest)  # no cycle
        self.scales = range(scales[0], scales[1] + 1)
        self.lattice = self.prepared.lattice(get_site_size(scales))
        self.valid = pool_any(self.prepared.valid, self.lattice.factors)
        self.n_directions = count_directions(self.valid.ndim)
        self.energy_floor = _FLAT_TEXTURE * self.prepared.units.grain**2
        self.once = Memo()
        if np.isnan(self.energy(scales[0])).all():
            raise NothingToAnalyse(
                "The analysed area is too thin or scattered to hold texture at these scales. "
                "Widen the mask or use a finer first scale."
            )

    @property
    def pair(self) -> tuple[int, int]:
        return self.scales[0], self.scales[-1]

    def over(self, scales: tuple[int, int]) -> ScaleSpace:
        """The same image over other scales."""
        return self if scales == self.pair else _kept(self.octaves, self._latest() or _Latest(), scales)

    def features(self, source: FeatureSource) -> Array:
        """(F, *sites) features on this space's own sites; 0 at those that are not valid."""
        assert self.valid.ndim in source.dimensions
        return self.once(source, lambda: source.compute(self, self.lattice))

    @property
    def amplitude(self) -> Array:
        """The log-amplitude at the finest scale, on sites half as wide as this space's."""
        return self.once("amplitude", self._measure_amplitude)

    def _measure_amplitude(self) -> Array:
        scale = self.scales[0]
        level = self.octaves.level(scale)
        if scale == 1:  # each missing pixel would cost five Laplacians; coarser scales bridge them already
            pinholes = find_pinholes(self.prepared.valid)
            if pinholes.any():
                level = np.where(pinholes, blur_known(level, _PINHOLE_BLUR), level)
        return measure_log_amplitude(
            level, self.lattice.at(1 << (scale - 1)), _FLAT_AMPLITUDE * self.prepared.units.grain**2
        )

    def pooled(self, field: Array, least: int = 1) -> Array:
        """A field like `amplitude`, on this space's sites."""
        return pool(field, self.lattice.per_site(self.lattice.at(self.lattice.size // 2)), least)

    def energy(self, scale: int) -> Array:
        """(directions, *sites) mean squared second derivatives."""
        return self.octaves.energy(scale, self.lattice.size)
