"""The sets of features that a Student model can be fitted on, and their correction for noise.

Where a cascade is faint, noise and rounding fill in its troughs, and it looks less patchy than it is. This *damping*
of the features of c2 grows with the noise's share of the local energy. Its rate is learnt from neighbouring sites,
which mostly share a class. In a clean image that rate is zero, and nothing changes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg.features.colour import BRIGHTNESS
from mfseg.features.energies import ORIENTATION, ROUGHNESS
from mfseg.features.multifractality import MULTIFRACTALITY
from mfseg.features.scale_space import FeatureSource, ScaleSpace
from mfseg.image.projections import average_products, sample_pairs
from mfseg.image.smoothing import fill_gaps
from mfseg.models.unsupervised import parameters

_AMPLITUDE_BLUR = 1.5  # σ in sites
_FAINTEST_QUANTILE = 0.01  # of the sites, which are taken to hold nothing but noise


class FeatureSet(NamedTuple):
    """The features of a Student model, and how they behave."""

    sources: tuple[FeatureSource, ...]
    sharing: float  # how alike the classes' covariances are, from 0 to 1
    border_cost: float  # the log-likelihood that a unit of border must earn; more for features that drift in a class
    block_size: int = 2  # sites along the blocks that the search for a start works on

    @property
    def measures_c2(self) -> bool:
        """Whether these are features of c2. Noise damps those, and one pixel says nothing about them."""
        return MULTIFRACTALITY in self.sources

    @property
    def starts_with_directions(self) -> bool:
        """Whether the first features are the energies in each direction at the finest scale."""
        return self.sources[0] is ORIENTATION

    @property
    def ends_with_channels(self) -> bool:
        """Whether the last features are the image's channels."""
        return self.sources[-1] is BRIGHTNESS


FEATURE_SETS = {
    "multifractality": FeatureSet((MULTIFRACTALITY,), sharing=1.0, border_cost=1.0),
    "roughness": FeatureSet((ROUGHNESS,), sharing=0.5, border_cost=1.5),
    "orientation": FeatureSet((ORIENTATION,), sharing=0.5, border_cost=1.5),
    "brightness": FeatureSet((BRIGHTNESS,), sharing=0.9, border_cost=0.3, block_size=1),
    "orientation+brightness": FeatureSet((ORIENTATION, BRIGHTNESS), sharing=0.6, border_cost=3.0),
}


def get_student_features(space: ScaleSpace, name: str, saved_damping: Array | None = None) -> Array:
    """Return the (F, *sites) features of a set. Those of c2 are corrected by this damping, or else by the image's."""
    feature_set = FEATURE_SETS[name]
    if not feature_set.measures_c2:
        parts = [space.features(source) for source in feature_set.sources]
        if len(parts) == 1:
            return parts[0]  # which spares a copy
        return np.concatenate(parts)
    if saved_damping is not None:
        return _undo_damping(space, saved_damping)
    damping = get_damping(space)
    return space.once("undamped", lambda: _undo_damping(space, damping))


def get_damping(space: ScaleSpace) -> Array:
    """Return the (1 + F,) damping of an image: its faintest log-amplitude, and what each feature of c2 loses there."""
    return space.once("damping", lambda: _fit_damping(space))


def _fit_damping(space: ScaleSpace) -> Array:
    """Regress the steps in each feature of c2 between nearby sites on the steps in the noise's share."""
    amplitude = _get_site_amplitude(space)
    faintest = float(np.quantile(amplitude[space.valid], _FAINTEST_QUANTILE))
    noise_share = _compute_noise_share(amplitude, faintest)
    planes = np.concatenate([noise_share[None], space.features(MULTIFRACTALITY)])
    near, far = sample_pairs(planes, space.valid, parameters.DAMPING_LAG)
    steps = near - far
    covariances = average_products(steps, steps[:1])[:, 0]
    slopes = covariances[1:] / (covariances[0] + 1e-6)
    losses = parameters.DAMPING_DILUTION * np.maximum(-slopes, 0)
    return np.append(faintest, losses)


def _undo_damping(space: ScaleSpace, damping: Array) -> Array:
    """Return the features of c2, plus what each loses in pure noise times the noise's share at each site."""
    noise_share = _compute_noise_share(_get_site_amplitude(space), float(damping[0]))
    losses = damping[1:].astype(np.float32)
    return np.asarray(space.features(MULTIFRACTALITY) + np.multiply.outer(losses, noise_share))


def _get_site_amplitude(space: ScaleSpace) -> Array:
    """Return the smoothed log-amplitude at each site."""

    def measure() -> Array:
        smoothed = space.lattice.smooth(space.pool_onto_sites(space.amplitude), _AMPLITUDE_BLUR)
        return fill_gaps(smoothed, space.valid)

    return space.once("site amplitude", measure)


def _compute_noise_share(amplitude: Array, faintest: float) -> Array:
    """Return the noise's share of the energy at each site, as exp(2 (faintest − amplitude)). It is capped near 1."""
    return np.asarray(np.exp(np.minimum(2 * (faintest - amplitude), 0.2)))
