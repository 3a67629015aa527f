"""Grids of sites that are as near to square, or cubic, as the pixel spacing allows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import log2

from mfseg._jit import Array
from mfseg.image.grids import choose_labels, enlarge, one_hot, pool, pool_labels, repeat, shrink_shape
from mfseg.image.smoothing import blur_known

_FEWEST_PLANES = 3  # a second derivative along depth needs three


@dataclass(frozen=True)
class Lattice:
    """Sites of about `size` across. Lengths are in pixels of the finest axis; `size` is a power of two."""

    pixels: tuple[int, ...]
    spacing: tuple[float, ...]
    size: int

    @cached_property
    def factors(self) -> tuple[int, ...]:
        """Pixels in a site, along each axis."""
        factors = [1 << max(round(log2(self.size / step)), 0) for step in self.spacing]
        if len(factors) == 3:  # a thin stack must not collapse to one plane
            for axis, length in enumerate(self.pixels):
                factors[axis] = min(factors[axis], 1 << max((length // _FEWEST_PLANES).bit_length() - 1, 0))
        return tuple(factors)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return shrink_shape(self.pixels, self.factors)

    @cached_property
    def steps(self) -> tuple[float, ...]:
        """The distance between neighbouring sites along each axis, in units of `size`."""
        return tuple(factor * step / self.size for factor, step in zip(self.factors, self.spacing, strict=True))

    def at(self, size: int) -> Lattice:
        return replace(self, size=size)

    def per_site(self, finer: Lattice) -> tuple[int, ...]:
        """How many sites of `finer` fit in one of these, along each axis."""
        return tuple(own // other for own, other in zip(self.factors, finer.factors, strict=True))

    def take(self, field: Array, source: Lattice) -> Array:
        """`field`, which lies on `source`, averaged or interpolated onto these sites."""
        if source.factors == self.factors:
            return field
        if source.size < self.size:
            return pool(field, self.per_site(source))
        return enlarge(field, source.per_site(self), self.shape)

    def take_labels(self, labels: Array, source: Lattice, valid: Array, n_classes: int) -> Array:
        """`labels`, which lie on `source`, on these sites, of which `valid` are analysed."""
        if source.factors == self.factors:
            return labels
        if source.size < self.size:
            return pool_labels(labels, self.per_site(source), n_classes)
        labelled = repeat(labels > 0, source.per_site(self), self.shape)
        return choose_labels(self.take(one_hot(labels, n_classes), source), valid & labelled)

    @property
    def thickest(self) -> int:
        """The axis of a volume across its best-sampled planes."""
        spacing, pixels = self.spacing, self.pixels
        return min(range(len(spacing)), key=lambda axis: (-round(log2(spacing[axis])), pixels[axis] >= 32, axis))

    def sigmas(self, sites: float) -> tuple[float, ...]:
        """The σ for each axis of a blur that reaches equally far along all."""
        return tuple(sites / step for step in self.steps)

    def smooth(self, field: Array, sites: float) -> Array:
        return blur_known(field, self.sigmas(sites))
