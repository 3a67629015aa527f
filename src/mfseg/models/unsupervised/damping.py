"""Undo the effect of noise and rounding on the features of c2.

Where a cascade is faint, noise fills in its troughs, and it looks less patchy than it is. The loss
grows with the noise's share of the local energy; its rate is learnt from neighbouring sites, which
mostly share a class. In a clean image that rate is zero, and nothing changes.
"""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.image.projections import average_products, sample_pairs
from mfseg.models.unsupervised import parameters as p


def fit_damping(features: Array, level: Array, valid: Array) -> Array:
    """(1 + F,): the faintest log-amplitude, then what each feature loses there."""
    faintest = float(np.quantile(level[valid], 0.01))
    near, far = sample_pairs(np.concatenate([_noise_share(level, faintest)[None], features]), valid, p.DAMPING_LAG)
    covariances = average_products(near - far, near[:1] - far[:1])[:, 0]
    return np.append(faintest, p.DAMPING_DILUTION * np.maximum(-covariances[1:] / (covariances[0] + 1e-6), 0))


def undamped(features: Array, level: Array, damping: Array) -> Array:
    return np.asarray(
        features + np.multiply.outer(damping[1:].astype(np.float32), _noise_share(level, float(damping[0])))
    )


def _noise_share(level: Array, faintest: float) -> Array:
    """Relative to the faintest sites."""
    return np.asarray(np.exp(np.minimum(2 * (faintest - level), 0.2)))
