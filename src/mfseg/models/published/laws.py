"""The published model's own c1 and c2: a regression on mean log-leaders, and the sampler's draws of c2."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from mfseg._jit import Array
from mfseg.features.leaders import compute_regression_weights
from mfseg.models.published import parameters as constants
from mfseg.multifractal.averages import average_maps
from mfseg.multifractal.laws import BENT, TOLERATED_C1_BEND, TOO_SMOOTH, WHITE, Law, is_bent, is_white
from mfseg.multifractal.posterior import list_normal_quantiles
from mfseg.multifractal.slopes import Diagram, Line, draw_diagram
from mfseg.settings import Resolved

_FLAT = "has saturated or flat patches, which the published model takes for multifractality"
_RISING = "does not follow a scaling law: its log-leaders vary more at coarse scales"


def measure_law(leaders: Array, inside: Array, flat: Array, c2_draws: Array, settings: Resolved) -> Law:
    """Return the law of the class on the sites `inside`, from (J, *sites) log-leaders of the scales that are fitted."""
    scales = settings.scales[0] + np.arange(len(leaders))
    pair = (int(scales[0]), int(scales[-1]))
    inside = inside & ~np.isnan(leaders).any(axis=0)
    if np.count_nonzero(inside) < constants.MIN_SITES:
        return Law(pair, published=True)

    planes = np.where(inside, leaders, np.float32(np.nan)).reshape(len(leaders), -1, *inside.shape[-2:])
    block = 2 ** len(leaders)  # sites
    integrated_rise = np.float32(settings.integration * np.log(2))
    rises = [average_maps([coarser - finer - integrated_rise], (block, block)) for finer, coarser in pairwise(planes)]
    line = Line(rises, np.log(2) * scales, len(rises))
    if not np.isfinite(line.sampling_error):
        return Law(pair, published=True)

    variances = leaders[:, inside].var(axis=1, dtype=float)
    variance_slope = float(compute_regression_weights(scales.tolist())[1] @ variances)
    means = draw_diagram(2**scales, [rise.value for rise in rises], 0, line, line.slope)
    # c2 comes from a Whittle likelihood, not from these points, so no line is drawn through them.
    spreads = Diagram(2**scales, variances - variances[0], np.full(len(scales), np.nan))
    return Law(
        scales=pair,
        failure=_test_law(line, variance_slope, float(flat[inside].mean()), settings),
        c1=line.slope,
        c2=float(c2_draws.mean()),
        c1_quantiles=list_normal_quantiles(line.slope, line.sampling_error),
        c2_quantiles=np.sort(c2_draws),
        diagrams=(means, spreads),
        published=True,
    )


def _test_law(line: Line, variance_slope: float, flat_share: float, settings: Resolved) -> str:
    """Return why the log-leaders show no scaling law, or "" if they do."""
    if flat_share > constants.MOST_FLAT:
        return _FLAT
    if line.slope > settings.vanishing_moments - constants.SATURATION_MARGIN:
        return TOO_SMOOTH
    if is_white(line.slope, variance_slope, settings.scales[0]):
        return WHITE
    if variance_slope > constants.MOST_POSITIVE_C2:
        return _RISING
    if is_bent(line, TOLERATED_C1_BEND):
        return BENT
    return ""
