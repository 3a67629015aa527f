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

# Floors that keep the logarithms of flat areas finite, relative to the squared grain.
_ENERGY_FLOOR = 2e-3
_AMPLITUDE_FLOOR = 2e-4

_PINHOLE_BLUR = 0.6  # σ in pixels


class FeatureSource(ABC):
    """Something that is measured at each site. Saved classes list the sources that they were fitted on."""

    name: ClassVar[str]
    version: ClassVar[int] = 1  # raise it when the values change, or saved classes would silently mean something else
    dimensions: ClassVar[tuple[int, ...]] = (2, 3)

    @abstractmethod
    def halo(self, scales: tuple[int, int]) -> int:
        """Return the distance, in pixels, past which a change in the image has under a tenth of its full effect."""

    @abstractmethod
    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        """Return the (F, *lattice.shape) float32 features."""


def get_site_size(scales: tuple[int, int]) -> int:
    """Return the usual width of a site in pixels, which is 2^(j + 1) for the finest scale j."""
    return 2 ** (scales[0] + 1)


def get_scale_space(prepared: PreparedImage, scales: tuple[int, int]) -> ScaleSpace:
    """Return the image over these scales. The image keeps what is measured on it, for later runs."""
    octaves = prepared.measure_once("octaves", None, Octaves)
    spaces = prepared.measure_once("scale spaces", None, lambda _: _KeptSpaces())
    return spaces.get(octaves, scales)


class _KeptSpaces:
    """The scale spaces of one image. To bound memory, only the latest is kept for each finest scale."""

    def __init__(self) -> None:
        self._by_finest_scale: dict[int, ScaleSpace] = {}

    def get(self, octaves: Octaves, scales: tuple[int, int]) -> ScaleSpace:
        space = self._by_finest_scale.get(scales[0])
        if space is None or space.pair != scales:
            space = ScaleSpace(octaves, scales, self)
            self._by_finest_scale[scales[0]] = space
        return space


class ScaleSpace:
    """The measurements of one image over one range of scales. Each is made when it is first asked for."""

    def __init__(self, octaves: Octaves, scales: tuple[int, int], siblings: _KeptSpaces) -> None:
        self.octaves = octaves
        self.prepared = octaves.prepared
        self.scales = range(scales[0], scales[1] + 1)
        self.lattice = self.prepared.lattice(get_site_size(scales))
        self.amplitude_lattice = self.lattice.at(self.lattice.size // 2)
        self.valid = pool_any(self.prepared.valid, self.lattice.factors)
        self.n_directions = count_directions(self.valid.ndim)
        self.energy_floor = _ENERGY_FLOOR * self.prepared.units.grain**2
        self.once = Memo()
        self._siblings = weakref.ref(siblings)  # they hold this space, and a cycle would keep its memory
        if np.isnan(self.energy(scales[0])).all():
            raise NothingToAnalyse(
                "The analysed area is too thin or scattered to hold texture at these scales. "
                "Widen the mask or use a finer first scale."
            )

    @property
    def pair(self) -> tuple[int, int]:
        """The finest and the coarsest scale."""
        return self.scales[0], self.scales[-1]

    def over(self, scales: tuple[int, int]) -> ScaleSpace:
        """Return the same image over other scales."""
        if scales == self.pair:
            return self
        siblings = self._siblings() or _KeptSpaces()
        return siblings.get(self.octaves, scales)

    def features(self, source: FeatureSource) -> Array:
        """Return the (F, *sites) features on this space's own sites, with 0 at those that are not valid."""
        assert self.valid.ndim in source.dimensions
        return self.once(source, lambda: source.compute(self, self.lattice))

    def energy(self, scale: int) -> Array:
        """Return the (directions, *sites) mean squared second derivatives at one scale."""
        return self.octaves.energy(scale, self.lattice.size)

    @property
    def amplitude(self) -> Array:
        """The log-amplitude at the finest scale. It lies on `amplitude_lattice`, whose sites are half as wide."""
        return self.once("amplitude", self._measure_amplitude)

    def _measure_amplitude(self) -> Array:
        scale = self.scales[0]
        level = self.octaves.level(scale)
        if scale == 1:  # each missing pixel would cost five Laplacians; coarser scales bridge them already
            pinholes = find_pinholes(self.prepared.valid)
            if pinholes.any():
                level = np.where(pinholes, blur_known(level, _PINHOLE_BLUR), level)
        floor = _AMPLITUDE_FLOOR * self.prepared.units.grain**2
        return measure_log_amplitude(level, self.lattice.at(2 ** (scale - 1)), floor)

    def pool_onto_sites(self, field: Array, least: int = 1) -> Array:
        """Average a field on `amplitude_lattice` over this space's sites. `least` is as in `pool`."""
        return pool(field, self.lattice.per_site(self.amplitude_lattice), least)
