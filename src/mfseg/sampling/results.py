"""What a run reports."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from mfseg._jit import Array
from mfseg.multifractal.exponents import Exponents
from mfseg.multifractal.textures import Textures
from mfseg.notices import Notice
from mfseg.sampling.model import Classes
from mfseg.settings import Settings


@dataclass(frozen=True, eq=False)
class Estimate(Exponents):
    """The multifractal parameters of each class. Row k describes class k + 1.

    Attributes
    ----------
    c1, c2 : (K,) array
        NaN for a class that is too small to measure. Where a scaling law holds, c2 ≤ 0.
    c1_interval, c2_interval : (K, 2) array
        95% intervals, lower bound first, which allow for the error of the model. NaN where no scaling law holds.
    verdict : tuple of str
        For each class "multifractal", "monofractal within the interval", "no scaling law", "too small to test"
        or "not measured". With model="leaders", "published estimator, biased" stands for the first two.
    multifractal : (K,) array
        True where a scaling law holds and the interval of c2 lies below 0.
    area : (K,) array
        Pixels in each class.
    scaling_holds : (K,) array
        True where the class follows a scaling law, so that c1 and c2 are its exponents.
    descriptive : (K,) array
        True where no law was shown, but the class was measured. c1 and c2 are then only slopes over
        `scaling_range`, which compare with others over the same range.
    scaling_range : (K, 2) array
        The finest and coarsest detail that c1 and c2 were measured over, in pixels.
    notes : tuple of str
        Sentences that say why a scaling law fails, one for each such class.
    notices : tuple of Notice
        These and other remarks, each with a code.
    c1_greater, c2_greater : (K, K) array
        Probability that the row's class has the higher value; NaN unless both scale.
    textures : Textures
        Level, contrast, grain size and direction, which describe a class even if it does not scale.
    c2_trace : (chains, iterations, K) array
        Independent draws from the posterior of c2, given each chain's labels. With model="leaders" they are the
        chain's own draws, burn-in included.
    psrf : (K,) array or None
        Potential scale reduction factor of c2; None with one chain.
    effective_sample_size : (K,) array
        Independent draws that those after burn-in are worth.
    convergence : str
        Whether chains from different starts agree on the labels and on c2.

    Examples
    --------
    >>> import mfseg
    >>> image = mfseg.read_image("sample_data/two_classes.tif")
    >>> measured = mfseg.estimate(image, mfseg.read_image("sample_data/two_classes_truth.tif"))
    >>> measured.verdict
    ('multifractal', 'multifractal')
    """

    area: Array
    notes: tuple[str, ...]
    notices: tuple[Notice, ...] = field(repr=False)
    c1_greater: Array = field(repr=False)
    c2_greater: Array = field(repr=False)
    textures: Textures = field(repr=False)
    c2_trace: Array = field(repr=False)
    psrf: Array | None
    effective_sample_size: Array = field(repr=False)
    convergence: str = field(repr=False)

    def comparisons(self, names: Sequence[str] | None = None) -> list[str]:
        """Return a sentence for each two classes that scale: whether they differ in c1 and in c2, and how surely."""
        names = names or [f"Class {number}" for number in range(1, len(self.c2) + 1)]
        sentences = []
        for first, second in combinations(np.flatnonzero(self.scaling_holds).tolist(), 2):
            c1 = _describe_difference(self.c1_greater[first, second], names[first], names[second])
            c2 = _describe_difference(self.c2_greater[first, second], names[first], names[second])
            sentences.append(f"{names[first]} and {names[second]}: c1 {c1}; c2 {c2}.")
        return sentences


def _describe_difference(first_is_higher: float, first_name: str, second_name: str) -> str:
    """Say whether a value differs between two classes, given the probability that it is higher in the first."""
    higher = first_name if first_is_higher > 0.5 else second_name
    certainty = max(first_is_higher, 1 - first_is_higher)
    odds = "over 99%" if certainty > 0.99 else f"{certainty:.0%}"
    finding = "differs" if certainty >= 0.975 else "may be the same"
    return f"{finding} (higher in {higher} with {odds} probability)"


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
