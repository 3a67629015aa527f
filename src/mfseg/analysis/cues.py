"""Per-site features for each cue. A site is 2^(j1+1) pixels wide, where j1 is the finest scale."""

from __future__ import annotations

import numpy as np

from mfseg.analysis.grids import enlarge, fill, local_mean, pool, pool_any, repeat
from mfseg.analysis.picture import NothingToAnalyse, Picture
from mfseg.analysis.pyramid import N_DIRECTIONS, directional_energy, log_amplitude, pyramid
from mfseg.compute import Array, parallel_map

_FLAT_TEXTURE = 2e-3  # floors on energies, relative to the squared grain
_FLAT_AMPLITUDE = 2e-4
_FLAT_CASCADE = 1e-4
_LEAK = 0.08
_SPIKE = 1.3  # how far a log-amplitude may rise above its surroundings


def site_size(scales: tuple[int, int]) -> int:
    return 2 << scales[0]


def measure(picture: Picture, scales: tuple[int, int]) -> Cues:
    """The picture's cues, reused if the last run on it had the same scales."""
    return picture.measured("cues", scales, lambda copy: Cues(copy, scales))


class Cues:
    """The measurements of one picture over one scale range, each made when first asked for."""

    def __init__(self, picture: Picture, scales: tuple[int, int]) -> None:
        self.picture = picture
        self.scales = range(scales[0], scales[1] + 1)
        self.site_size = site_size(scales)
        self.lattice = picture.lattice(self.site_size)
        self.valid = pool_any(picture.valid, self.site_size)
        self.octaves = pyramid(picture.grey, picture.lattice(1), scales[1] + 2)
        self._floor = _FLAT_TEXTURE * picture.units.grain**2
        self._features: dict[str, Array] = {}
        self.amplitude = log_amplitude(self.octaves[scales[0] - 1], _FLAT_AMPLITUDE * picture.units.grain**2)
        self.energies = parallel_map(self._energy, self.scales)
        if np.isnan(self.energies[0]).all():
            raise NothingToAnalyse(
                "The analysed area is too thin or scattered to hold texture at these scales. "
                "Widen the mask or use a finer first scale."
            )

    def features(self, cue: str) -> Array:
        """(F, h, w) features of a cue, or of several joined by "+"; 0 at sites that are not valid."""
        if "+" in cue:
            return np.concatenate([self.features(part) for part in cue.split("+")])
        if cue not in self._features:
            self._features[cue] = getattr(self, f"_{cue}")()
        return self._features[cue]

    def level(self) -> Array:
        """The log-amplitude, smoothed over a few sites."""
        return fill(local_mean(pool(self.amplitude, 2), 1.5), self.valid)

    def log_magnitude(self, scale: int) -> Array:
        """Site means of ln‖second derivative‖ at one scale, whose slope across scales is c1."""
        level, octaves_up = self.octaves[scale - 1], scale - self.scales[0]
        energy = directional_energy(level, 1).mean(axis=0)
        energy[energy < 1e-4 * self._floor] = np.nan
        logarithm = 0.5 * np.log(energy)
        if octaves_up <= 2:
            return pool(logarithm, 4 >> octaves_up)
        return repeat(logarithm, 1 << (octaves_up - 2), self.valid.shape)

    def _energy(self, scale: int) -> Array:
        level, octaves_up = self.octaves[scale - 1], scale - self.scales[0]
        energy = directional_energy(level, max(1, 4 >> octaves_up))
        return energy if octaves_up <= 2 else enlarge(energy, 1 << (octaves_up - 2), self.valid.shape)

    def _log_energy(self, energy: Array, sigma: float, floor: float) -> Array:
        return fill(0.5 * np.log(local_mean(energy, sigma) + np.float32(floor)), self.valid)

    def _orientation(self) -> Array:
        # The leak bounds how directed a site can be, or one clean edge would outweigh every texture.
        planes = [plane for energy in self.energies for plane in energy + np.float32(_LEAK) * energy.mean(axis=0)]
        return np.stack(parallel_map(lambda plane: self._log_energy(plane, 0.5, self._floor), planes))

    def _roughness(self) -> Array:
        return np.asarray(self.features("orientation").reshape(-1, N_DIRECTIONS, *self.valid.shape).mean(axis=1))

    def _brightness(self) -> Array:
        return np.stack([fill(local_mean(band, 0.5), self.valid) for band in pool(self.picture.bands, self.site_size)])

    def _multifractality(self) -> Array:
        """How fast the log-amplitude varies: its squared steps, linear in -c2, at each scale."""
        missing = np.isnan(self.amplitude)
        flat = np.isnan(pool(self.amplitude, 2)) & ~np.isnan(self.energies[0][0])
        # Energy is smoothed before its logarithm is taken, which is far less noisy than the reverse.
        # The cap stops that from spreading a hot pixel over its neighbours.
        energy = np.exp(2 * np.minimum(self.amplitude, local_mean(self.amplitude, 2.5) + np.float32(_SPIKE)))

        def patchiness(octaves_up: int) -> Array:
            smooth = 0.5 * np.log(local_mean(energy, 0.32 * 2**octaves_up if octaves_up else 0))
            steps = _squared_steps(np.where(missing, np.nan, smooth))
            return self._log_energy(np.where(flat, 0, steps), 0.55, _FLAT_CASCADE / 4**octaves_up)

        return np.stack(parallel_map(patchiness, range(len(self.scales))))


def _squared_steps(plane: Array) -> Array:
    """For each 2×2 block, the mean squared step to a neighbour down the rows plus that across them."""
    edge = np.float32(np.nan)
    down, across = (np.square(np.diff(plane, axis=axis, prepend=edge, append=edge)) for axis in (0, 1))
    return np.asarray((pool(down[1:], 2) + pool(down[:-1], 2) + pool(across[:, 1:], 2) + pool(across[:, :-1], 2)) / 2)
