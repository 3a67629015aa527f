"""The posterior of c1 and c2: their sampling errors, widened by how far cascades depart from the model.

With e the sampling error and d the drift of the C1 diagram, each end of a 95% interval lies at the distance

    √((A e)² + (B d)² + (C c2)² + D²) from c1,    or    √((A e)² + (B d c2)² + (C c2)² + D²) from c2.

Each end has its own factors, because noise and the pixel grid mostly weaken c2. The posterior is the shifted log-normal
distribution that has these ends, and the estimate as its median.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, ndtri

from mfseg._jit import Array


class Margins(NamedTuple):
    """The factors (A, B, C, D) of the distance from an estimate to each end of its interval."""

    below: tuple[float, float, float, float]
    above: tuple[float, float, float, float]


# Fitted by scripts/fit_errors.py.
C1_MARGINS = Margins(below=(2.0, 0.33, 0.31, 0.058), above=(2.0, 0.48, 0.15, 0.091))
C2_MARGINS = Margins(below=(2.3, 3.2, 0.66, 0.0001), above=(2.0, 0.0001, 0.13, 0.0044))

N_QUANTILES = 1000
Z_95 = float(ndtri(0.975))
_NORMAL_QUANTILES = ndtri((np.arange(N_QUANTILES) + 0.5) / N_QUANTILES)


def list_c1_terms(sampling_error: float, drift: float, c2: float) -> Array:
    """Return what each factor of `C1_MARGINS` multiplies."""
    return np.array([sampling_error, drift, c2, 1])


def list_c2_terms(sampling_error: float, drift: float, c2: float) -> Array:
    """Return what each factor of `C2_MARGINS` multiplies."""
    return np.array([sampling_error, drift * c2, c2, 1])


def list_quantiles(estimate: float, terms: Array, margins: Margins) -> Array:
    """Return evenly spaced quantiles of a posterior, in increasing order; NaN if a term is unknown."""
    if not np.isfinite(terms).all():
        return np.full(1, np.nan)
    below = np.linalg.norm(terms * margins.below)
    above = np.linalg.norm(terms * margins.above)
    skew = np.log(above / below) / Z_95
    z = _NORMAL_QUANTILES
    return np.asarray(estimate + above * z * exprel(skew * z) / (Z_95 * exprel(skew * Z_95)))


def list_normal_quantiles(mean: float, error: float) -> Array:
    """Return evenly spaced quantiles of a normal distribution, in increasing order."""
    return np.asarray(mean + error * _NORMAL_QUANTILES)
