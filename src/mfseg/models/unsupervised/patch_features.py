"""Planes of colour and texture that can be pooled within an image's edges, so that each patch gets one value."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.features.colour import is_colour
from mfseg.features.energies import ORIENTATION, ROUGHNESS
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.edges import Edges
from mfseg.image.grids import fill, pool_any
from mfseg.image.octaves import Memo
from mfseg.image.pyramid import n_directions
from mfseg.image.units import Units

_DARK = 0.05  # keeps the logarithm and the hue of black finite
_SHADING_SITES = 16  # σ of what counts as uneven light


def feature_sizes(units: Units, n_scales: int) -> dict[str, int]:
    """The number of planes in each view of an image. Saved classes depend on this order."""
    n_bands = len(units.bands)
    others = {"red": 1, "yellow": 1, "hue": 2} if is_colour(units) else {"bands": n_bands} if n_bands > 1 else {}
    texture = {"roughness": n_scales, "direction": n_scales * n_directions(units.ndim)}
    return {"grey": 1, "tone": 1, "unshaded": 1, **others, **texture}


class PatchFeatures:
    """`reference` holds what is measured over the whole image: its edge scale and black level."""

    def __init__(self, space: ScaleSpace, size: int, reference: Array | None = None) -> None:
        self.space, self.lattice, self._once = space, space.lattice.at(size), Memo()
        self.valid = pool_any(space.prepared.valid, self.lattice.factors)
        self.sizes = feature_sizes(space.prepared.units, len(space.scales))
        units = space.prepared.units
        bands = np.stack([fill(band, self.valid) for band in space.octaves.channel_means(size)])
        if is_colour(units):  # one unit for all three, so that grey has no chroma
            bands = ((bands.T * units.spreads + units.offsets) / np.mean(units.spreads)).T.astype(np.float32, "C")
        self._bands = bands
        self._grey = (bands.mean(axis=0) if is_colour(units) else units.grey(bands))[None]
        self.edges = Edges(self._colour(), self.valid, self.lattice, None if reference is None else reference[0])
        if reference is None:
            zero = 0 if is_colour(units) else -float(units.grey(np.divide(units.offsets, units.spreads)))
            darkest = np.quantile(self._sample(self._grey), 0.002)
            reference = np.array([self.edges.scale, np.clip(zero, darkest - 2, darkest)])
        self.reference = reference

    def view(self, name: str) -> Array:
        return self._once(name, lambda: self._view(name).astype(np.float32, copy=False))

    def pooled(self, name: str, sites: float) -> Array:
        return self._once((name, sites), lambda: self.edges.pooled(self.view(name), sites))

    def spread(self, name: str) -> float:
        return self._once((name, "spread"), lambda: float(np.sqrt(self._sample(self.view(name)).var(axis=1).sum())))

    def _sample(self, planes: Array) -> Array:
        sites = self._once("sites", lambda: np.flatnonzero(self.valid)[:: np.count_nonzero(self.valid) // 4000 | 1])
        return np.asarray(planes.reshape(len(planes), -1)[:, sites])

    def _colour(self) -> Array:
        if "red" not in self.sizes:
            return self._bands
        return np.concatenate([self._grey, self.view("red"), self.view("yellow")])

    def _light(self) -> Array:
        return np.asarray(np.maximum(self._grey - np.float32(self.reference[1]), 0) + np.float32(_DARK))

    def _view(self, name: str) -> Array:
        bands, space = self._bands, self.space
        match name:
            case "grey" | "bands":
                return self._grey if name == "grey" else bands
            case "red" | "yellow":
                return bands[:1] - bands[1:2] if name == "red" else (bands[:1] + bands[1:2]) / 2 - bands[2:]
            case "hue":
                return np.asarray(self._colour()[1:] / self._light())
            case "tone":
                return np.log(self._light())
            case "unshaded":
                tone, coarse = self.view("tone"), self.lattice.at(8 * self.lattice.size)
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
        return np.stack([fill(plane, self.valid) for plane in planes])
