"""The multiscale features of one image, with the statistics by which classifiers weigh them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mfseg._jit import Array
from mfseg.features.multiscale import MULTISCALE, Feature, list_features
from mfseg.features.scale_space import ScaleSpace, get_scale_space
from mfseg.image.edges import Edges
from mfseg.image.grids import pool_any
from mfseg.image.prepared import PreparedImage
from mfseg.image.units import sample_valid_pixels

_SAMPLE_SIZE = 4000  # sites from which means and spreads are measured
_N_PAIRS = 3000  # pairs of sites along each axis from which persistence is measured
_LAG_IN_WINDOWS = 3  # the distance within such a pair, in σ of the feature's window

# A few strokes are separated by almost any wide window, by chance. So the prior prefers narrow windows, and colour.
_WINDOW_DECAY = 0.68  # the factor on a feature's prior weight for each doubling of its window
_COLOUR_WEIGHT = 2.0


def get_feature_stack(prepared: PreparedImage, scales: tuple[int, int], site_size: int) -> FeatureStack:
    """Return the features of an image. They are measured once, however many scribbles follow."""
    space = get_scale_space(prepared, scales)
    return prepared.measure_once("feature stack", (scales, site_size), lambda _: FeatureStack(space, site_size))


class FeatureStack:
    """The features of an image, on sites that are `site_size` pixels wide.

    Attributes
    ----------
    lattice : Lattice
    valid : (*sites) bool array
        True for the sites that hold an analysed pixel.
    features : list of Feature
        What each of the F features measures.
    values : (F, *sites) float32 array
        They are 0 at sites that are not valid.
    """

    def __init__(self, space: ScaleSpace, site_size: int) -> None:
        prepared = space.prepared
        self._finest_octave = space.scales[0] - 1
        self.lattice = prepared.lattice(site_size)
        self.valid = pool_any(prepared.valid, self.lattice.factors)
        self.features = list_features(prepared.units, space.pair, prepared.valid.ndim)
        self.values = MULTISCALE.compute(space, self.lattice)

    def find_features(self, *kinds: str) -> Array:
        """Return (F,) booleans that are True for the features of these kinds."""
        return np.array([feature.kind in kinds for feature in self.features])

    @property
    def flat_values(self) -> Array:
        """The values with shape (F, number of sites), for use with flat indices."""
        return self.values.reshape(len(self.values), -1)

    @property
    def reaches(self) -> Array:
        """The (F,) base-2 logarithms of the σ of each feature's window. They are 0 for a site's own value."""
        return np.array([feature.reach for feature in self.features])

    @property
    def colour(self) -> Array:
        """Each site's own level and chroma, with shape (C, *sites)."""
        return np.asarray(self.values[self.find_features("level", "chroma") & (self.reaches == 0)])

    @cached_property
    def edges(self) -> Edges:
        """The edges in colour, at which the pooling of votes stops."""
        return Edges(self.colour, self.valid, self.lattice)

    @cached_property
    def sample(self) -> Array:
        """The (F, n) features at sites that are spread evenly over the image."""
        return self.flat_values.take(sample_valid_pixels(self.valid, _SAMPLE_SIZE), axis=1)

    @cached_property
    def means(self) -> Array:
        """The (F, 1) means of the features."""
        return np.asarray(self.sample.mean(axis=1, keepdims=True))

    @cached_property
    def spreads(self) -> Array:
        """The (F, 1) standard deviations of the features, kept above zero."""
        return np.asarray(self.sample.std(axis=1, keepdims=True) + np.float32(1e-4))

    @cached_property
    def prior_scales(self) -> Array:
        """The (F,) factors of `compute_prior_scales`, for a model of this image alone."""
        return compute_prior_scales(self.features, self.sample.std(axis=1), self.persistence)

    @cached_property
    def persistence(self) -> Array:
        """Each feature's correlation between sites that lie farther apart than its window reaches.

        It is 1 − mean((x − x′)²) / (2 var x), clipped to [0, 1]. That is 0 for noise, and near 1 for a feature that
        marks regions.
        """
        sites = sample_valid_pixels(self.valid, _N_PAIRS)
        reaches = self.reaches
        correlations = np.zeros(len(self.features))
        for reach in np.unique(reaches):
            rows = np.flatnonzero(reaches == reach)[:, None]
            values = self.flat_values[rows, sites]
            steps = []
            for axis in range(self.valid.ndim):
                partners, has_partner = self._find_partners(sites, axis, reach)
                steps.append(self.flat_values[rows, partners[has_partner]] - values[:, has_partner])
            squares = np.square(np.hstack(steps))
            mean_squares = squares.sum(axis=1) / max(squares.shape[1], 1)
            correlations[rows[:, 0]] = 1 - mean_squares / (2 * values.var(axis=1) + 1e-9)
        return correlations.clip(0, 1)

    def _find_partners(self, sites: Array, axis: int, reach: int) -> tuple[Array, Array]:
        """Return the site that lies beyond each site's window along an axis, and whether that one is valid."""
        length = self.valid.shape[axis]
        lag_in_pixels = _LAG_IN_WINDOWS * 2 ** (reach + self._finest_octave)
        lag = int(lag_in_pixels / self.lattice.size / self.lattice.steps[axis])
        places = list(np.unravel_index(sites, self.valid.shape))
        places[axis] = places[axis] + min(max(lag, 2), length // 2)
        partners = np.ravel_multi_index(places, self.valid.shape, mode="clip")
        return partners, (places[axis] < length) & self.valid.ravel()[partners]


def compute_prior_scales(features: Sequence[Feature], spreads: Array, persistence: Array) -> Array:
    """Return the (F,) factors on the features after which equal gains in a linear model are equally plausible.

    A feature's factor is c · 0.68^reach · (0.3 + 3 · persistence) / spread, where c is 2 for colour and otherwise 1.
    So wide windows count for less, and so do features that vary like noise.
    """
    is_colour_feature = np.array([feature.kind in ("level", "chroma", "hue") for feature in features])
    reaches = np.array([feature.reach for feature in features])
    weights = np.where(is_colour_feature, _COLOUR_WEIGHT, 1) * _WINDOW_DECAY**reaches
    return np.asarray(weights * (0.3 + 3 * persistence) / (spreads + 1e-4), np.float32)
