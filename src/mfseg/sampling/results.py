"""What a run reports."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from mfseg._jit import Array
from mfseg.multifractal.cumulants import Cumulant, Scaling, scaling_notice
from mfseg.multifractal.flat import flat_notice
from mfseg.multifractal.textures import Textures
from mfseg.notices import Notice
from mfseg.sampling.convergence import effective_sample_size, psrf, verdict
from mfseg.sampling.model import Classes
from mfseg.settings import Settings


@dataclass(frozen=True, eq=False)
class Estimate:
    """The posterior of each class's multifractal parameters. Row k describes class k + 1.

    Attributes
    ----------
    c1, c2 : (K,) array
        Posterior means; c2 ≤ 0.
    c1_interval, c2_interval : (K, 2) array
        95% intervals, lower bound first.
    area : (K,) array
        Pixels in each class.
    scaling_holds : (K,) array
        True where the class follows a scaling law, so that c1 and c2 are its exponents.
    descriptive : (K,) array
        True where it follows none, but was measured. c1 and c2 are then only slopes over
        `scaling_range`, which compare with others over the same range. Where neither holds, they mean nothing.
    notes : tuple of str
        Sentences that say why a scaling law fails, one for each such class.
    notices : tuple of Notice
        These and other remarks, each with a code.
    c2_trace : (chains, iterations, K) array
        Draws, burn-in included, with the chains' classes aligned.
    psrf : (K,) array or None
        Potential scale reduction factor of c2; None with one chain.
    effective_sample_size : (K,) array
        Independent draws that the kept ones are worth.
    scaling_range : (K, 2) array
        The finest and coarsest detail that c1 and c2 were measured over, in pixels.
    c1_greater, c2_greater : (K, K) array
        Probability that the row's class has the higher value; NaN unless both scale.
    textures : Textures
        Level, contrast, grain size and direction, which describe a class even if it does not scale.

    Examples
    --------
    >>> import mfseg
    >>> image = mfseg.read_image("sample_data/two_classes.tif")
    >>> found = mfseg.estimate(image, mfseg.read_image("sample_data/two_classes_truth.tif"))
    >>> found.scaling_holds.tolist()
    [True, True]
    """

    c1: Array
    c1_interval: Array
    c2: Array
    c2_interval: Array
    area: Array
    scaling_holds: Array
    notes: tuple[str, ...]
    c2_trace: Array = field(repr=False)
    psrf: Array | None
    effective_sample_size: Array
    _cumulants: tuple[Cumulant, Cumulant] = field(repr=False)
    scaling_range: Array = field(kw_only=True)
    c1_greater: Array = field(kw_only=True, repr=False)
    c2_greater: Array = field(kw_only=True, repr=False)
    textures: Textures = field(kw_only=True, repr=False)
    descriptive: Array = field(kw_only=True)
    notices: tuple[Notice, ...] = field(default=(), kw_only=True, repr=False)

    def comparisons(self, names: Sequence[str] | None = None) -> list[str]:
        """A sentence for each two classes that scale: whether they differ in c1 and in c2, and how surely."""
        names = names or [f"Class {number}" for number in range(1, len(self.c2) + 1)]
        sentences = []
        for first, second in combinations(np.flatnonzero(self.scaling_holds).tolist(), 2):
            parts = []
            for what, chance in (("c1", self.c1_greater[first, second]), ("c2", self.c2_greater[first, second])):
                sure = max(chance, 1 - chance)
                odds = "over 99%" if sure > 0.99 else f"{sure:.0%}"
                verdict = "differs" if sure >= 0.975 else "may be the same"
                parts.append(
                    f"{what} {verdict} (higher in {names[first if chance > 0.5 else second]} with {odds} probability)"
                )
            sentences.append(f"{names[first]} and {names[second]}: {'; '.join(parts)}.")
        return sentences

    @property
    def convergence(self) -> str:
        """A plain verdict on the classes that are present."""
        return self._verdict().message

    def _verdict(self) -> Notice:
        return _convergence(self.psrf, self.effective_sample_size, self.area)


@dataclass(frozen=True, eq=False)
class Result(Estimate):
    """A segmentation, with everything that an `Estimate` holds.

    Attributes
    ----------
    labels : (H, W) uint8 array
        1..K, and 0 where the image was not analysed.
    probabilities : (K, H, W) float32 array
        They sum to 1, or are all 0 where the label is 0.
    model, reason : str
        The model that was used, and why.
    settings : Settings
        The settings that reproduce this result.
    classes : Classes
        The fitted classes, to apply to other images.
    granularity_trace : (chains, iterations, 1 + levels) array
        β across scales, then within each level.
    scale_labels : dict
        The most probable labels at each level, keyed by its site size in pixels.
    area_interval : (K, 2) array
        A sensitivity range of `area`, not a 95% interval: for that, see `sample_points`.
    band_importance : (channels,) array
        From 0 to 1, how well each channel alone tells the classes apart; None for one.
    left_out : (H, W) bool array
        True on data bars, frames and other marks that were left out; None if there were none.

    Examples
    --------
    >>> import mfseg
    >>> image = mfseg.read_image("sample_data/two_classes.tif")
    >>> result = mfseg.segment(image)
    >>> int(result.area.sum()) == image.size
    True
    """

    labels: Array = field(repr=False)
    probabilities: Array = field(repr=False)
    model: str
    reason: str
    settings: Settings
    classes: Classes = field(repr=False)
    granularity_trace: Array = field(repr=False)
    scale_labels: dict[int, Array] = field(repr=False)
    area_interval: Array = field(kw_only=True)
    band_importance: Array | None = field(default=None, repr=False)
    left_out: Array | None = field(default=None, kw_only=True, repr=False)

    @property
    def predicted_error(self) -> float:
        """The share of the analysed pixels whose label is expected to be wrong."""
        return float(self.uncertainty.sum(dtype=float) / max(self.area.sum(), 1))

    @property
    def uncertainty(self) -> Array:
        """(H, W) float32 probability that the label is wrong; 0 where the image was not analysed."""
        return np.where(self.labels > 0, np.maximum(1 - self.probabilities.max(axis=0), 0), np.float32(0))


def kept_draws(trace: Array, burn_in: int) -> Array:
    """The draws after burn-in; until there are any, the latest one."""
    return trace[:, min(burn_in, trace.shape[1] - 1) :]


def summarise(
    c2_trace: Array, burn_in: int, scaling: Scaling, area: Array, names: list[int], textures: Textures
) -> Estimate:
    """`names` are the classes' numbers as the user knows them."""
    draws = kept_draws(c2_trace, burn_in)
    warnings = list(map(_scaling_notice, names, scaling.failures, area, scaling.ranges))
    flat = map(flat_notice, names, scaling.flat_shares)
    holds = np.array([warning is None for warning in warnings])
    factors, sizes = psrf(draws) if min(draws.shape[:2]) > 1 else None, effective_sample_size(draws)
    comparable = np.where(np.outer(holds, holds), 1, np.nan)
    return Estimate(
        c1=scaling.c1,
        c1_interval=scaling.c1[:, None] + 1.96 * scaling.c1_error[:, None] * [-1, 1],
        c2=draws.mean(axis=(0, 1)),
        c2_interval=np.quantile(draws, [0.025, 0.975], axis=(0, 1)).T,
        area=area,
        scaling_holds=holds,
        descriptive=np.array([warning is not None and warning.code == "no-scaling-law" for warning in warnings]),
        notes=tuple(warning.message for warning in warnings if warning),
        notices=(*scaling.notices, *filter(None, (*warnings, *flat)), _convergence(factors, sizes, area)),
        c2_trace=c2_trace,
        psrf=factors,
        effective_sample_size=sizes,
        _cumulants=scaling.cumulants,
        scaling_range=scaling.ranges,
        c1_greater=comparable * _greater(scaling.c1, scaling.c1_error),
        c2_greater=comparable
        * _greater(
            draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)) if draws[..., 0].size > 9 else np.full(len(area), np.inf)
        ),
        textures=textures,
    )


def _scaling_notice(label: int, failure: str, area: int, pixels: Array) -> Notice | None:
    if not area:
        return Notice("empty-class", f"Class {label} is empty: the image may hold fewer classes.", label=label)
    return scaling_notice(label, failure, pixels)


def _convergence(factors: Array | None, sizes: Array, area: Array) -> Notice:
    present = area > 0
    return verdict(None if factors is None else factors[present], sizes[present])


def _greater(means: Array, errors: Array) -> Array:
    return np.asarray(ndtr((means[:, None] - means) / (np.hypot(errors[:, None], errors) + 1e-12)))
