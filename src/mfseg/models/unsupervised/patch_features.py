"""Planes of colour and texture that are pooled within an image's edges, and recipes for weighing them.

Pooling gives each patch of the image about one value, so that k-means can divide the image into patches.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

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
from mfseg.image.units import Units, sample_valid_pixels
from mfseg.models.edge_model import choose_edge_site_size
from mfseg.models.unsupervised import parameters

_DARK = 0.05  # is added to the light, which keeps the logarithm and the hue of black finite
_SHADING_SITES = 16  # the σ of what counts as uneven light
_SHADING_BLOCK = 8  # sites along the blocks on which that is measured
_SAMPLE_SIZE = 4000  # sites


class Recipe(NamedTuple):
    """A way to divide an image into patches: which features to weigh, and how far to pool them."""

    spreads: dict[str, float]  # the spread that each feature is scaled to; those that an image lacks are left out
    pooling: float  # σ in sites
    by_default: bool = True  # if False, it is tried only when it is asked for by name

    def suits(self, feature_names: Collection[str]) -> bool:
        """Return whether an image with these features has any that the recipe uses."""
        return any(name in feature_names for name in self.spreads)


_LOOK = {"roughness": 1.0, "tone": 1.0, "hue": 1.0, "channels": 1.0}
_EVERYTHING = {"roughness": 1.0, "direction": 1.0, "grey": 0.7, "red": 0.5, "yellow": 0.5, "channels": 1.0}

RECIPES = {
    "look": Recipe(_LOOK, parameters.NARROW_POOLING),
    "broad look": Recipe(_LOOK, parameters.BROAD_POOLING),
    "level": Recipe({"tone": 1}, parameters.NARROW_POOLING),
    "broad level": Recipe({"tone": 1}, parameters.BROAD_POOLING),
    "unshaded level": Recipe({"unshaded": 1}, parameters.BROAD_POOLING),
    "hue": Recipe({"hue": 1}, parameters.NARROW_POOLING),
    "broad hue": Recipe({"hue": 1}, parameters.BROAD_POOLING),
    "redness": Recipe({"red": 1}, parameters.BROAD_POOLING),
    "yellowness": Recipe({"yellow": 1}, parameters.BROAD_POOLING),
    "spectrum": Recipe({"channels": 1}, parameters.NARROW_POOLING),
    "broad spectrum": Recipe({"channels": 1}, parameters.BROAD_POOLING),
    "fine roughness": Recipe({"roughness": 1}, parameters.NARROW_POOLING),
    "everything": Recipe(_EVERYTHING, parameters.BROAD_POOLING, by_default=False),
}


def count_feature_planes(units: Units, n_scales: int) -> dict[str, int]:
    """Return the number of planes in each feature that an image has. Saved classes depend on this order."""
    counts = {"grey": 1, "tone": 1, "unshaded": 1}
    if is_colour(units):
        counts |= {"red": 1, "yellow": 1, "hue": 2}
    elif len(units.bands) > 1:
        counts["channels"] = len(units.bands)
    counts["roughness"] = n_scales
    counts["direction"] = n_scales * count_directions(units.ndim)
    return counts


def list_feature_names(space: ScaleSpace) -> list[str]:
    """Return the names of the features that an image has, without measuring any."""
    return list(count_feature_planes(space.prepared.units, len(space.scales)))


def get_patch_features(space: ScaleSpace) -> PatchFeatures:
    """Return the features of an image, which all its candidates share."""
    return space.once("patches", lambda: PatchFeatures(space, choose_edge_site_size(space.prepared, space.pair)))


class PatchFeatures:
    """The features of one image, each of which is measured when it is first asked for.

    Parameters
    ----------
    space : ScaleSpace
    site_size : int
    reference : (2,) array, optional
        The edge scale and the black level of saved classes. By default they are measured on this image.

    Attributes
    ----------
    lattice, valid, edges, reference
    names : list of str
        The features that this image has.
    """

    def __init__(self, space: ScaleSpace, site_size: int, reference: Array | None = None) -> None:
        self._space = space
        self._once = Memo()
        self.lattice = space.lattice.at(site_size)
        self.valid = pool_any(space.prepared.valid, self.lattice.factors)
        self.names = list_feature_names(space)

        units = space.prepared.units
        channels = np.stack([fill_gaps(channel, self.valid) for channel in space.octaves.channel_means(site_size)])
        if is_colour(units):
            # All three channels get one unit again, so that grey has no chroma.
            levels = (channels.T * units.spreads + units.offsets) / np.mean(units.spreads)
            self._channels = levels.T.astype(np.float32, order="C")
            self._grey = self._channels.mean(axis=0)[None]
            colour = np.concatenate([self._grey, self.get_planes("red"), self.get_planes("yellow")])
        else:
            self._channels = channels
            self._grey = units.grey(channels)[None]
            colour = channels

        if reference is None:
            self.edges = Edges(colour, self.valid, self.lattice)
            self.reference = np.array([self.edges.scale, self._find_black_level()])
        else:
            self.edges = Edges(colour, self.valid, self.lattice, reference[0])
            self.reference = reference

    def get_planes(self, name: str) -> Array:
        """Return the (n, *sites) planes of one feature."""
        return self._once(name, lambda: self._measure(name).astype(np.float32, copy=False))

    def get_pooled(self, name: str, pooling: float) -> Array:
        """Return the planes of one feature, averaged over about `pooling` sites but hardly across edges."""
        return self._once((name, pooling), lambda: self.edges.smooth(self.get_planes(name), pooling))

    def compute_weights(self, recipe: Recipe) -> Array:
        """Return the factor that gives each of the image's features its spread in the recipe, or 0 if it has none."""
        weights = np.zeros(len(self.names))
        for index, name in enumerate(self.names):
            if name in recipe.spreads:
                variances = self._sample(self.get_planes(name)).var(axis=1)
                spread = float(np.sqrt(variances.sum()))
                weights[index] = recipe.spreads[name] / (spread + 1e-6)
        return weights

    def combine(self, weights: Array, pooling: float) -> Array:
        """Return the pooled planes of all the features that have a weight, each times that weight."""
        planes = []
        for name, weight in zip(self.names, weights, strict=True):
            if weight != 0:
                planes.append(self.get_pooled(name, pooling) * np.float32(weight))
        return np.concatenate(planes)

    def _sample(self, planes: Array) -> Array:
        """Return the (n, m) values of planes at evenly spread valid sites."""
        sites = self._once("sites", lambda: sample_valid_pixels(self.valid, _SAMPLE_SIZE))
        return np.asarray(planes.reshape(len(planes), -1)[:, sites])

    def _find_black_level(self) -> float:
        """Return the grey level of no light. It is the file's zero, kept at most 2 units below the darkest sites."""
        units = self._space.prepared.units
        zero = 0.0
        if not is_colour(units):
            zero = -float(units.grey(np.divide(units.offsets, units.spreads)))
        darkest = np.quantile(self._sample(self._grey), 0.002)
        return float(np.clip(zero, darkest - 2, darkest))

    def _measure(self, name: str) -> Array:
        """Return the planes of one feature."""
        channels = self._channels
        match name:
            case "grey":
                return self._grey
            case "channels":
                return channels
            case "red":
                return np.asarray(channels[:1] - channels[1:2])
            case "yellow":
                return np.asarray((channels[:1] + channels[1:2]) / 2 - channels[2:])
            case "hue":
                chroma = np.concatenate([self.get_planes("red"), self.get_planes("yellow")])
                return np.asarray(chroma / self._measure_light())
            case "tone":
                return np.log(self._measure_light())
            case "unshaded":
                return self._remove_shading(self.get_planes("tone"))
            case "roughness":
                return self._move_to_own_sites(self._space.features(ROUGHNESS))
            case "direction":
                return self._move_to_own_sites(self._measure_direction())
        raise KeyError(name)

    def _measure_light(self) -> Array:
        """Return the grey level above black, which is kept positive."""
        black = np.float32(self.reference[1])
        return np.asarray(np.maximum(self._grey - black, 0) + np.float32(_DARK))

    def _remove_shading(self, tone: Array) -> Array:
        """Return the tone less its wide blur."""
        blocks = self.lattice.at(_SHADING_BLOCK * self.lattice.size)
        block_tone = blocks.take(np.where(self.valid, tone, np.nan), self.lattice)
        shading = blocks.smooth(block_tone, _SHADING_SITES / _SHADING_BLOCK)
        return np.nan_to_num(tone - self.lattice.take(shading, blocks))

    def _measure_direction(self) -> Array:
        """Return the log energy in each direction at each scale, less its mean over the directions."""
        space = self._space
        by_scale = space.features(ORIENTATION).reshape(len(space.scales), -1, *space.valid.shape)
        relative = by_scale - space.features(ROUGHNESS)[:, None]
        return np.asarray(relative.reshape(-1, *space.valid.shape))

    def _move_to_own_sites(self, planes: Array) -> Array:
        """Return planes that lie on the sites of the scale space on these sites, which may be half as wide."""
        space = self._space
        if self.lattice == space.lattice:
            return planes
        moved = self.lattice.take(np.where(space.valid, planes, np.float32(np.nan)), space.lattice)
        return np.stack([fill_gaps(plane, self.valid) for plane in moved])
