"""Planes of colour and texture that can be pooled within an image's edges, so that each patch gets one value."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.features.colour import is_colour
from mfseg.features.energies import ORIENTATION, ROUGHNESS
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.derivatives import count_directions
from mfseg.image.edges import Edges
from mfseg.image.grids import pool_any
from mfseg.image.octaves import Memo
from mfseg.image.smoothing import fill_gaps
from mfseg.image.units import Units

_DARK = 0.05  # keeps the logarithm and the hue of black finite
_SHADING_SITES = 16  # σ of what counts as uneven light


def feature_sizes(units: Units, n_scales: int) -> dict[str, int]:
    """The number of planes in each feature of an image. Saved classes depend on this order."""
    n_channels = len(units.bands)
    others = (
        {"red": 1, "yellow": 1, "hue": 2} if is_colour(units) else {"channels": n_channels} if n_channels > 1 else {}
    )
    texture = {"roughness": n_scales, "direction": n_scales * count_directions(units.ndim)}
    return {"grey": 1, "tone": 1, "unshaded": 1, **others, **texture}


class PatchFeatures:
    """`reference` holds what is measured over the whole image: its edge scale and black level."""

    def __init__(self, space: ScaleSpace, size: int, reference: Array | None = None) -> None:
        self.space, self.lattice, self._once = space, space.lattice.at(size), Memo()
        self.valid = pool_any(space.prepared.valid, self.lattice.factors)
        self.sizes = feature_sizes(space.prepared.units, len(space.scales))
        units = space.prepared.units
        channels = np.stack([fill_gaps(channel, self.valid) for channel in space.octaves.channel_means(size)])
        if is_colour(units):  # one unit for all three, so that grey has no chroma
            channels = ((channels.T * units.spreads + units.offsets) / np.mean(units.spreads)).T.astype(np.float32, "C")
        self._channels = channels
        self._grey = (channels.mean(axis=0) if is_colour(units) else units.grey(channels))[None]
        self.edges = Edges(self._colour(), self.valid, self.lattice, None if reference is None else reference[0])
        if reference is None:
            zero = 0 if is_colour(units) else -float(units.grey(np.divide(units.offsets, units.spreads)))
            darkest = np.quantile(self._sample(self._grey), 0.002)
            reference = np.array([self.edges.scale, np.clip(zero, darkest - 2, darkest)])
        self.reference = reference

    def planes(self, name: str) -> Array:
        return self._once(name, lambda: self._measure(name).astype(np.float32, copy=False))

    def pooled(self, name: str, sites: float) -> Array:
        return self._once((name, sites), lambda: self.edges.smooth(self.planes(name), sites))

    def spread(self, name: str) -> float:
        return self._once((name, "spread"), lambda: float(np.sqrt(self._sample(self.planes(name)).var(axis=1).sum())))

    def _sample(self, planes: Array) -> Array:
        sites = self._once("sites", lambda: np.flatnonzero(self.valid)[:: np.count_nonzero(self.valid) // 4000 | 1])
        return np.asarray(planes.reshape(len(planes), -1)[:, sites])

    def _colour(self) -> Array:
        if "red" not in self.sizes:
            return self._channels
        return np.concatenate([self._grey, self.planes("red"), self.planes("yellow")])

    def _light(self) -> Array:
        return np.asarray(np.maximum(self._grey - np.float32(self.reference[1]), 0) + np.float32(_DARK))

    def _measure(self, name: str) -> Array:
        channels, space = self._channels, self.space
        match name:
            case "grey" | "channels":
                return self._grey if name == "grey" else channels
            case "red" | "yellow":
                return (
                    channels[:1] - channels[1:2] if name == "red" else (channels[:1] + channels[1:2]) / 2 - channels[2:]
                )
            case "hue":
                return np.asarray(self._colour()[1:] / self._light())
            case "tone":
                return np.log(self._light())
            case "unshaded":
                tone, coarse = self.planes("tone"), self.lattice.at(8 * self.lattice.size)
                shading = coarse.smooth(
                    coarse.take(np.where(self.valid, tone, np.nan), self.lattice), _SHADING_SITES / 8
                )
                return np.nan_to_num(tone - self.lattice.take(shading, coarse))
            case "roughness":
                return self._on_own_sites(space.features(ROUGHNESS))
            case _:
                by_scale = space.features(ORIENTATION).reshape(len(space.scales), -1, *space.valid.shape)
                return self._on_own_sites(
                    (by_scale - space.features(ROUGHNESS)[:, None]).reshape(-1, *space.valid.shape)
                )

    def _on_own_sites(self, planes: Array) -> Array:
        if self.lattice == self.space.lattice:
            return planes
        planes = self.lattice.take(np.where(self.space.valid, planes, np.float32(np.nan)), self.space.lattice)
        return np.stack([fill_gaps(plane, self.valid) for plane in planes])
