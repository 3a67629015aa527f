"""Grids of sites that are as near to square, or cubic, as the pixel spacing allows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

from mfseg._jit import Array
from mfseg.image.grids import choose_labels, enlarge, one_hot, pool, pool_labels, repeat, shrink_shape
from mfseg.image.smoothing import blur_known

_FEWEST_PLANES = 3  # a second derivative along depth needs three
_LONG_AXIS = 32  # pixels


@dataclass(frozen=True)
class Lattice:
    """A grid of sites over an image. All lengths are in pixels of the image's finest axis."""

    pixels: tuple[int, ...]  # the shape of the image
    spacing: tuple[float, ...]  # between pixels, along each axis
    size: int  # about the width of a site; a power of two

    @cached_property
    def factors(self) -> tuple[int, ...]:
        """The number of pixels in a site along each axis. Each is a power of two."""
        factors = []
        for length, step in zip(self.pixels, self.spacing, strict=True):
            n_halvings = round(math.log2(self.size / step))
            if len(self.pixels) == 3:  # a thin stack must not collapse to one plane
                n_halvings = min(n_halvings, (length // _FEWEST_PLANES).bit_length() - 1)
            factors.append(2 ** max(n_halvings, 0))
        return tuple(factors)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of sites along each axis."""
        return shrink_shape(self.pixels, self.factors)

    @cached_property
    def steps(self) -> tuple[float, ...]:
        """The distance between neighbouring sites along each axis, in units of `size`."""
        return tuple(factor * step / self.size for factor, step in zip(self.factors, self.spacing, strict=True))

    @property
    def thickest(self) -> int:
        """The axis across a volume's best-sampled planes: that of the widest spacing, or else a short one."""

        def rank(axis: int) -> tuple[int, bool]:
            return -round(math.log2(self.spacing[axis])), self.pixels[axis] >= _LONG_AXIS

        return min(range(len(self.pixels)), key=rank)

    def at(self, size: int) -> Lattice:
        """Return the lattice of the same image with sites of another size."""
        return replace(self, size=size)

    def per_site(self, finer: Lattice) -> tuple[int, ...]:
        """Return how many sites of `finer` fit in one of these, along each axis."""
        return tuple(own // other for own, other in zip(self.factors, finer.factors, strict=True))

    def take(self, field: Array, source: Lattice) -> Array:
        """Average or interpolate a field that lies on `source` onto these sites."""
        if source.factors == self.factors:
            return field
        if source.size < self.size:
            return pool(field, self.per_site(source))
        return enlarge(field, source.per_site(self), self.shape)

    def take_labels(self, labels: Array, source: Lattice, valid: Array, n_classes: int) -> Array:
        """Carry labels that lie on `source` onto these sites, of which those that are `valid` are analysed."""
        if source.factors == self.factors:
            return labels
        if source.size < self.size:
            return pool_labels(labels, self.per_site(source), n_classes)
        is_labelled = repeat(labels > 0, source.per_site(self), self.shape)
        shares = self.take(one_hot(labels, n_classes), source)
        return choose_labels(shares, valid & is_labelled)

    def sigmas(self, sites: float) -> tuple[float, ...]:
        """Return the σ along each axis of a blur that reaches this many sites, equally far in all directions."""
        return tuple(sites / step for step in self.steps)

    def smooth(self, field: Array, sites: float) -> Array:
        """Return the Gaussian mean of a field's known values, with a σ of this many sites."""
        return blur_known(field, self.sigmas(sites))
