"""Level, slope and curvature at single pixels, over five blurs: what tells a thin structure from its surroundings.

Saved classes hold samples of these features, and so depend on their values and order.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.features.colour import compute_chromas, is_colour
from mfseg.features.multiscale import Feature
from mfseg.image.grids import enlarge, pool
from mfseg.image.prepared import PreparedImage
from mfseg.image.units import Units

SIGMAS = (1, 2, 4, 8, 16)  # in pixels
_COLOUR_SIGMA = 1.4
_CHUNK = 1 << 15  # pixels whose features are held at once


def list_pixel_features(units: Units) -> list[Feature]:
    """Return what each feature holds. A "contrast" is a difference of levels."""
    features = []
    for reach in range(len(SIGMAS)):
        n_contrasts = 3 if reach == 0 else 4
        features.append(Feature("level", 0, reach))
        features += [Feature("contrast", 0, reach)] * n_contrasts
    if is_colour(units):
        return features + [Feature("chroma", component, 0) for component in (1, 2)]
    if len(units.bands) > 1:
        return features + [Feature("level", band + 1, 0) for band in range(len(units.bands))]
    return features


def get_pixel_features(prepared: PreparedImage) -> PixelFeatures:
    """Return the features of an image. A plane keeps them for the next stroke; a volume cannot spare the memory."""
    if prepared.valid.ndim == 3:
        return PixelFeatures(prepared)
    return prepared.measure_once("pixel features", None, PixelFeatures)


class PixelFeatures:
    """The blurred copies of an image, from which the features of any pixel are computed when they are asked for.

    With L the grey image under a Gaussian blur and H its Hessian, each σ gives

        L,   |∇L|,   m + r,   m − r,   and L at the finest σ less L,

    where m = trace(H) / ndim and r = ‖H − m I‖ / √2, in the Frobenius norm. In a plane, m ± r are the eigenvalues
    of H. Two chromas, or else the level of each band, come last.
    """

    def __init__(self, prepared: PreparedImage) -> None:
        self._shape = prepared.valid.shape
        self._spacing = prepared.spacing
        # A wide blur is made on a coarse grid, and is then differenced over that grid's steps.
        self._lattices = [prepared.lattice(max(sigma // 2, 1)) for sigma in SIGMAS]
        self._margins = np.array(self._lattices[-1].factors)
        self._padded_shape = tuple(self._shape + 2 * self._margins)
        self._strides = np.cumprod([1, *self._padded_shape[:0:-1]])[::-1]

        def blur_grey(index: int) -> Array:
            lattice = self._lattices[index]
            if lattice.size == 1:
                return self._pad(lattice.smooth(prepared.grey, SIGMAS[index]))
            coarse = lattice.smooth(pool(prepared.grey, lattice.factors), SIGMAS[index] / lattice.size)
            return self._pad(enlarge(np.nan_to_num(coarse), lattice.factors, self._shape))

        def blur_colour(plane: Array) -> Array:
            return self._pad(self._lattices[0].smooth(plane, _COLOUR_SIGMA))

        self._levels = parallel_map(blur_grey, range(len(SIGMAS)))
        self._colours = parallel_map(blur_colour, _list_colour_planes(prepared))

    def at(self, pixels: Array) -> Array:
        """Return the (F, n) features of the pixels with these flat indices."""
        places = np.transpose(np.unravel_index(pixels, self._shape)) + self._margins
        indices = places @ self._strides
        return self._compute(lambda plane, offset: plane[indices + offset])

    def map(self, function: Callable[[Array], Array], n_outputs: int) -> Array:
        """Return the (n_outputs, *pixels) results of a function of (F, n) features, which is applied piece by piece."""
        results = np.zeros((n_outputs, len(self._levels[0])), np.float32)
        first = int(self._margins @ self._strides)
        end = results.shape[1] - first

        def fill_chunk(start: int) -> None:
            stop = min(start + _CHUNK, end)
            features = self._compute(lambda plane, offset: plane[start + offset : stop + offset])
            results[:, start:stop] = function(features)

        parallel_map(fill_chunk, range(first, end, _CHUNK))
        inner = (slice(margin, -margin) for margin in self._margins)
        return results.reshape(n_outputs, *self._padded_shape)[:, *inner]

    def _pad(self, plane: Array) -> Array:
        """Return a plane as a flat array with a margin, so that each neighbour lies at a fixed offset."""
        widths = [(margin, margin) for margin in self._margins]
        return np.pad(np.nan_to_num(plane), widths, "edge").ravel()

    def _compute(self, read: Callable[[Array, int], Array]) -> Array:
        """Return (F, n) features, given how to read a padded plane at an offset from each pixel."""
        ndim = len(self._shape)
        features = []
        for plane, lattice in zip(self._levels, self._lattices, strict=True):
            offsets = lattice.factors * self._strides
            steps = [float(factor * step) for factor, step in zip(lattice.factors, self._spacing, strict=True)]
            level = read(plane, 0)
            slopes = []
            curvatures = []
            for offset, step in zip(offsets, steps, strict=True):
                ahead = read(plane, offset)
                behind = read(plane, -offset)
                slopes.append((ahead - behind) / (2 * step))
                curvatures.append((ahead + behind - 2 * level) / step**2)

            mean = sum(curvatures) / ndim
            squares = sum(np.square(curvature - mean) for curvature in curvatures) / 2
            for first, second in combinations(range(ndim), 2):
                rising = offsets[first] + offsets[second]
                falling = offsets[first] - offsets[second]
                twist = read(plane, rising) + read(plane, -rising) - read(plane, falling) - read(plane, -falling)
                squares += np.square(twist / (4 * steps[first] * steps[second]))
            radius = np.sqrt(squares)

            steepness = np.sqrt(sum(np.square(slope) for slope in slopes))
            features += [level, steepness, mean + radius, mean - radius]
            if plane is not self._levels[0]:
                features.append(features[0] - level)
        return np.stack(features + [read(plane, 0) for plane in self._colours])


def _list_colour_planes(prepared: PreparedImage) -> list[Array]:
    """Return the two chromas of a colour image, or else the bands, if there are several."""
    if is_colour(prepared.units):
        return compute_chromas(prepared.channels, prepared.units)
    if len(prepared.channels) > 1:
        return list(prepared.channels)
    return []
