"""Per-site features for each cue. A site is 2^(j1+1) pixels wide, where j1 is the finest scale."""

from __future__ import annotations

import weakref
from functools import reduce

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import elementwise, parallel_map, stacked
from mfseg.image.grids import fill, pool, pool_any, repeat
from mfseg.image.octaves import Memo, Octaves
from mfseg.image.prepared import PreparedImage
from mfseg.image.pyramid import log_amplitude, log_magnitude, n_directions
from mfseg.image.units import NothingToAnalyse

_FLAT_TEXTURE = 2e-3  # floors on energies, relative to the squared grain
_FLAT_AMPLITUDE = 2e-4
_FLAT_CASCADE = 1e-4
_LEAK = 0.08
_SPIKE = 1.3  # how far a log-amplitude may rise above its surroundings


def site_size(scales: tuple[int, int]) -> int:
    return 2 << scales[0]


def scale_space(prepared: PreparedImage, scales: tuple[int, int]) -> ScaleSpace:
    """The image's cues over these scales. They are kept for later runs on it."""
    return _shelved(
        prepared.measured("octaves", None, Octaves), prepared.measured("cues", None, lambda _: Shelf()), scales
    )


class Shelf(dict[int, "ScaleSpace"]):
    """The latest cues from each first scale."""


def _shelved(octaves: Octaves, shelf: Shelf, scales: tuple[int, int]) -> ScaleSpace:
    space = shelf.get(scales[0])
    if space is None or space.pair != scales:
        space = shelf[scales[0]] = ScaleSpace(octaves, scales, shelf)
    return space


def _capped_energy(amplitude: Array, around: Array) -> Array:
    """Energy is smoothed before its logarithm is taken, which is far less noisy than the reverse.

    The cap stops that from spreading a hot pixel over its neighbours.
    """
    return np.asarray(np.exp(2 * np.minimum(amplitude, around + np.float32(_SPIKE))))


class ScaleSpace:
    """The measurements of one image over one scale range, each made when first asked for."""

    def __init__(self, octaves: Octaves, scales: tuple[int, int], shelf: Shelf) -> None:
        self.octaves, self.prepared, self._shelf = octaves, octaves.prepared, weakref.ref(shelf)  # no cycle
        self.scales = range(scales[0], scales[1] + 1)
        self.lattice = self.prepared.lattice(site_size(scales))
        self.valid = pool_any(self.prepared.valid, self.lattice.factors)
        self.n_directions = n_directions(self.valid.ndim)
        self._floor = _FLAT_TEXTURE * self.prepared.units.grain**2
        self.once = Memo()
        if np.isnan(self._energy(scales[0])).all():
            raise NothingToAnalyse(
                "The analysed area is too thin or scattered to hold texture at these scales. "
                "Widen the mask or use a finer first scale."
            )

    @property
    def pair(self) -> tuple[int, int]:
        return self.scales[0], self.scales[-1]

    def over(self, scales: tuple[int, int]) -> ScaleSpace:
        """The same image's cues over other scales."""
        return self if scales == self.pair else _shelved(self.octaves, self._shelf() or Shelf(), scales)

    def features(self, name: str) -> Array:
        """(F, *sites) features of a cue, or of several joined by "+"; 0 at sites that are not valid."""
        if "+" in name:
            return np.concatenate([self.features(part) for part in name.split("+")])
        return np.asarray(self.once(name, getattr(self, f"_{name}")))

    @property
    def amplitude(self) -> Array:
        """The log-amplitude at the finest scale, on sites half as wide as the cues'."""
        scale, floor = self.scales[0], _FLAT_AMPLITUDE * self.prepared.units.grain**2
        own = self.lattice.at(1 << (scale - 1))
        return self.once("amplitude", lambda: log_amplitude(self.octaves.level(scale), own, floor))

    def pooled(self, field: Array, least: int = 1) -> Array:
        """A field like `amplitude`, on the cues' sites."""
        return pool(field, self.lattice.per_site(self.lattice.at(self.lattice.size // 2)), least)

    def level(self) -> Array:
        """The log-amplitude, smoothed over a few sites."""
        return fill(self.lattice.smooth(self.pooled(self.amplitude), 1.5), self.valid)

    def log_magnitude(self, scale: int) -> Array:
        """Site means of ln‖second derivative‖ at one scale, whose slope across scales is c1."""
        own = self.lattice.at(1 << (scale - 1))
        native = own.at(max(own.size, 4))
        means = self.octaves.once(("log magnitude", scale), lambda: native.take(self._log_magnitude(scale), own))
        if native.size <= self.lattice.size:
            return self.lattice.take(means, native)
        return repeat(means, native.per_site(self.lattice), self.valid.shape)

    def _log_magnitude(self, scale: int) -> Array:
        own = self.lattice.at(1 << (scale - 1))
        level, axis = self.octaves.level(scale), own.thickest if self.valid.ndim == 3 else 0
        logarithm = log_magnitude(np.ascontiguousarray(level.swapaxes(0, axis)), 1e-4 * self._floor)
        if level.ndim == 3 and own.factors[axis] > 1:
            logarithm[[0, -1]] = np.nan  # as in `directional_energy`
        return logarithm.swapaxes(0, axis)

    def _energy(self, scale: int) -> Array:
        return self.octaves.energy(scale, self.lattice.size)

    def _log_energy(self, energy: Array, sigma: float, floor: float) -> Array:
        return fill(0.5 * np.log(self.lattice.smooth(energy, sigma) + np.float32(floor)), self.valid)

    def _orientation(self) -> Array:
        # The leak bounds how directed a site can be, or one clean edge would outweigh every texture.
        energies = parallel_map(self._energy, self.scales)
        leaks = parallel_map(lambda energy: np.float32(_LEAK) * energy.mean(axis=0), energies)
        sources = [(plane, leak) for energy, leak in zip(energies, leaks, strict=True) for plane in energy]
        return stacked(lambda pair: self._log_energy(np.add(*pair), 0.5, self._floor), sources, self.valid.shape)

    def _roughness(self) -> Array:
        by_scale = self.features("orientation").reshape(-1, self.n_directions, *self.valid.shape)
        return stacked(lambda planes: planes.mean(axis=0), list(by_scale), self.valid.shape)

    def _brightness(self) -> Array:
        bands = self.octaves.bands(self.lattice.size)
        return np.stack([fill(self.lattice.smooth(band, 0.5), self.valid) for band in bands])

    def _multifractality(self) -> Array:
        """How fast the log-amplitude varies: its squared steps, linear in -c2, at each scale."""
        amplitude, fine = self.amplitude, self.lattice.at(self.lattice.size // 2)
        missing = np.isnan(amplitude)
        flat = np.isnan(self.pooled(amplitude)) & ~np.isnan(self._energy(self.scales[0])[0])
        around = fine.smooth(amplitude, 2.5)
        energy = elementwise(_capped_energy, amplitude, around, out=around)

        def patchiness(octaves_up: int) -> Array:
            smooth = fine.smooth(energy, 0.32 * 2**octaves_up if octaves_up else 0)
            smooth = elementwise(lambda own, gap: np.where(gap, np.nan, 0.5 * np.log(own)), smooth, missing)
            steps = self._squared_steps(smooth)
            return self._log_energy(np.where(flat, 0, steps), 0.55, _FLAT_CASCADE / 4**octaves_up)

        return stacked(patchiness, range(len(self.scales)), self.valid.shape)

    def _squared_steps(self, field: Array) -> Array:
        """For each site, the mean squared step to a neighbour, summed over the axes."""
        edge, spacing = np.float32(np.nan), self.lattice.at(self.lattice.size // 2).steps

        def along(axis: int) -> Array:
            steps = np.square(np.diff(field, axis=axis, prepend=edge, append=edge)).swapaxes(0, axis)
            return (self.pooled(steps[1:].swapaxes(0, axis)) + self.pooled(steps[:-1].swapaxes(0, axis))) / 2

        axes = [axis for axis, step in enumerate(spacing) if step < 1.5 * sorted(spacing)[1]]
        return reduce(np.add, parallel_map(along, axes))
