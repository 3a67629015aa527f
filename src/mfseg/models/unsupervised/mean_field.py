"""A quick stand-in for the sampler, to start it from."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import Factors, choose_labels, enlarge, expand_factor, softmax
from mfseg.image.smoothing import blur
from mfseg.models.unsupervised import parameters as p


def mean_field(evidence: Array, beliefs: Array, valid: Array, rounds: int) -> Array:
    """Relax (K, h, w) beliefs under fixed evidence and a smooth, isotropic stand-in for the Potts prior."""
    for _ in range(rounds):
        beliefs = softmax(evidence + np.float32(p.START_COUPLING) * blur(beliefs, (1.0,) * valid.ndim)) * valid
    return beliefs


def to_sites(beliefs: Array, valid: Array, block: Factors) -> Array:
    """Site labels from beliefs on a grid of blocks."""
    return choose_labels(enlarge(beliefs, expand_factor(block, valid), valid.shape), valid)
