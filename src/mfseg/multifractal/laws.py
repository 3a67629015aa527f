"""c1 and c2 of each class, whether its scaling law holds, and over which scales.

This is the only estimator of them, apart from that of the published model. `amplitudes` gives the log-amplitudes of a
class, `slopes` fits the lines through their diagrams, and `posterior` gives the intervals. See docs/multifractal.md.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.grids import find_bounding_box
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import find_pinholes
from mfseg.multifractal import posterior
from mfseg.multifractal.amplitudes import as_planes, find_grey_step, measure_log_amplitudes
from mfseg.multifractal.averages import FEWEST_WINDOWS
from mfseg.multifractal.flat import find_flat_sites
from mfseg.multifractal.slopes import EMPTY_DIAGRAM, FIRST_LAG, Diagram, Line, Region, Scales, draw_diagram
from mfseg.settings import Resolved

TOO_SMALL = "is too small, thin or flat for c1 and c2 to be measured at these scales"
UNTESTED = "is too small for a test of the scaling law at these scales"
TOO_SMOOTH = "is too smooth for these filters, which caps c1 and makes c2 look strong"
WHITE = "does not follow a scaling law: these scales lie above its grain, where any texture is like white noise"
BENT = "does not follow a scaling law: its mean log-amplitude bends across scales"
UNEVEN = "does not follow a scaling law: its contrast is not equally patchy at all scales"

RANGES = (1, 3), (2, 4), (3, 5), (4, 6)  # tried in turn
_SMALLEST_RANGE = 1, 2  # for a class that has room for no other

# A law fails by an amount that is both significant and beyond what simulated cascades show near the pixel scale.
_SIGNIFICANT = 3.0  # standard errors
TOLERATED_C1_BEND = 0.25  # between the slopes of two octaves
_TOLERATED_C2_BEND = 0.01
_TOLERATED_C2_SHARE = 0.7  # of c2, on top of that
_FEWEST_WINDOWS_TO_MOVE = 4.0  # one of several coarser ranges would otherwise pass by luck
_NOISY_DRIFT = 0.1  # noise that flattens the first octave of C1 by this takes about a fifth from c2
SMOOTHEST = 1.0  # c1; the Laplacian of a smoother Gaussian field is correlated enough to look like a cascade
_NEARLY_WHITE = -0.7  # c1
_PAST_THE_GRAIN = -0.5
_FAINT_C2 = -0.01


@dataclass(frozen=True)
class Law:
    """What was measured in one class. If it has a `failure`, c1 and c2 are only slopes."""

    scales: Scales
    failure: str = TOO_SMALL  # why no scaling law holds; empty if one does
    c1: float = np.nan
    c2: float = np.nan
    c1_quantiles: Array = field(default_factory=lambda: np.full(1, np.nan))  # of the posterior, evenly spaced
    c2_quantiles: Array = field(default_factory=lambda: np.full(1, np.nan))
    diagrams: tuple[Diagram, Diagram] = EMPTY_DIAGRAM, EMPTY_DIAGRAM
    flat_share: float = 0.0  # of the class, which was left out as saturated or flat
    published: bool = False  # whether the published model's estimator gave it


@dataclass(frozen=True)
class Fit:
    """The lines of a region over one range of scales."""

    region: Region
    scales: Scales
    first: Line  # of C1
    second: Line  # of C2
    failure: str
    n_derivatives: int = 0  # taken of the image beforehand, each of which lowered c1 by 1

    @property
    def c1(self) -> float:
        """The c1 of the image itself."""
        return self.first.slope + self.n_derivatives

    def list_error_terms(self) -> tuple[Array, Array]:
        """Return the terms of the intervals of c1 and of c2."""
        drift = self.first.drift
        return (
            posterior.list_c1_terms(self.first.sampling_error, drift, self.second.slope),
            posterior.list_c2_terms(self.second.sampling_error, drift, self.second.slope),
        )


def get_asked_range(settings: Resolved) -> Scales | None:
    """Return the scales that resolved settings ask c1 and c2 to be measured over, or None to find them."""
    if isinstance(settings.scaling_range, tuple):
        return settings.scaling_range
    if settings.scaling_range == "found":
        return None
    finest, coarsest = settings.scales
    return finest, max(coarsest, finest + 1)  # a slope needs two scales


class LabelledImage:
    """An image with classes 1..K on its pixels, from which each class's law is measured over any range."""

    def __init__(self, prepared: PreparedImage, labels: Array) -> None:
        flat = find_flat_sites(prepared, prepared.lattice(1))
        self._flat_shares = np.zeros(256)
        if flat.any():
            areas = np.bincount(labels.ravel(), minlength=256)
            self._flat_shares = np.bincount(labels[flat], minlength=256) / np.maximum(areas, 1)

        labels = as_planes(labels, prepared)
        pinholes = find_pinholes(as_planes(prepared.valid, prepared))
        if pinholes.any():
            labels = np.where(pinholes, ndimage.maximum_filter(labels, (1, 5, 5)), labels)
        self._labels = labels * ~as_planes(flat, prepared)
        self._grey = as_planes(prepared.grey, prepared)
        self._grey_step = find_grey_step(prepared)
        self._plane_step = max(prepared.spacing)

    def measure(self, label: int, scales: Scales | None) -> Law:
        """Return the law of one class over these scales or, given None, over the range that is found for it."""
        fit = self.fit(label, scales)
        law = Law(scales or RANGES[0]) if fit is None else _summarise_fit(fit)
        return replace(law, flat_share=float(self._flat_shares[label]))

    def fit(self, label: int, scales: Scales | None) -> Fit | None:
        """Return the lines behind `measure`, or None if the class is too small for them."""
        region = self.cut_region(label)
        if scales is not None:
            return self._fit_range(label, region, scales, searching=False)

        fits = [self._fit_range(label, region, RANGES[0], searching=False)]
        if fits[0] is None:
            return self._fit_range(label, region, _SMALLEST_RANGE, searching=False)
        for coarser in RANGES[1:]:
            if fits[-1] is None or not _may_be_camera(fits[-1]):
                break
            fits.append(self._fit_range(label, region, coarser, searching=True))
        lawful = [fit for fit in fits if fit is not None and not fit.failure]
        return lawful[-1] if lawful else fits[0]

    def cut_region(self, label: int, differentiated: bool = False, cropped: bool = True) -> Region:
        """Return the log-amplitudes of one class in the image, or in its Laplacian, within the class's bounding box."""
        inside = self._labels == label
        image = self._grey
        if cropped and inside.any():
            box = find_bounding_box(inside)
            inside = inside[box]
            image = image[box]
        image = np.where(inside, image, np.float32(np.nan))
        return Region(measure_log_amplitudes(image, inside, self._grey_step, differentiated), self._plane_step)

    def _fit_range(self, label: int, region: Region, scales: Scales, searching: bool) -> Fit | None:
        """Fit one range. A smooth region is fitted again on its Laplacian, which counts only if it shows a law.

        The slopes of classes without a law thus all come from one filter, and can be compared with each other.
        """
        lines = region.fit_lines(scales)
        if lines is None:
            return None
        fit = Fit(region, scales, *lines, _test_law(*lines, scales, searching))
        if not fit.failure and _may_be_grain(fit):
            return replace(fit, failure=UNTESTED)
        if fit.failure != TOO_SMOOTH:
            return fit
        rougher = self.cut_region(label, differentiated=True)
        lines = rougher.fit_lines(scales)
        if lines is None or _test_law(*lines, scales, searching) not in ("", WHITE):
            return fit
        return Fit(rougher, scales, *lines, failure="", n_derivatives=2)


def _test_law(first: Line, second: Line, scales: Scales, searching: bool) -> str:
    """Return why these lines of C1 and C2 show no scaling law, or "" if they do.

    While `searching` through coarser ranges the test is stricter, since one of several might pass by luck. The range
    then needs more data, and a bend among the fitted points of C1 fails it even if the bend is not significant.
    """
    if len(first.steps) < 2:
        return UNTESTED
    needed = [*first.steps[: max(first.n_fitted, 2)], *second.steps[: second.n_fitted]]
    if min(step.n_windows for step in needed) < FEWEST_WINDOWS:
        return UNTESTED
    if searching and first.steps[0].n_windows < _FEWEST_WINDOWS_TO_MOVE:
        return UNTESTED
    if is_bent(first, TOLERATED_C1_BEND):
        return BENT
    if searching and np.ptp(first.octave_slopes[:2]) > TOLERATED_C1_BEND:
        return BENT
    if first.slope > SMOOTHEST:
        return TOO_SMOOTH
    c2 = second.slope
    is_positive = c2 > max(-_FAINT_C2, _SIGNIFICANT * second.sampling_error)
    if is_positive or is_bent(second, _TOLERATED_C2_BEND + _TOLERATED_C2_SHARE * abs(c2)):
        return UNEVEN
    if is_white(first.slope, c2 + 2 * second.sampling_error, scales[0]):
        return WHITE
    return ""


def is_bent(line: Line, tolerated: float) -> bool:
    """Tell whether the slopes of any two octaves differ by more than `tolerated`, and significantly."""
    for first, second in combinations(range(len(line.steps)), 2):
        if abs(line.octave_slopes[second] - line.octave_slopes[first]) > tolerated:
            difference, error = line.compare_octaves(first, second)
            if abs(difference) > _SIGNIFICANT * error:
                return True
    return False


def is_white(c1: float, c2: float, finest_scale: int) -> bool:
    """Tell whether a range holds only the tail that every texture has above its grain, where c1 is −1.

    A range that starts at the pixels cannot have passed a grain, so there a cascade may modulate the noise.
    """
    if finest_scale > 1:
        return c1 < _PAST_THE_GRAIN
    return c1 < _NEARLY_WHITE and c2 > _FAINT_C2


def _may_be_grain(fit: Fit) -> bool:
    """Tell whether C1 is much steeper before this range, in a region that has no octave after it.

    Past a blur, C1 straightens. Past a grain it bends on, and only the next octave tells the two apart.
    """
    finest = fit.scales[0]
    if finest == 1 or len(fit.first.steps) > fit.first.n_fitted:
        return False
    slope_before = fit.region.list_rises()[finest - 2] / np.log(2)
    return bool(slope_before - fit.first.slope > TOLERATED_C1_BEND)


def _may_be_camera(fit: Fit) -> bool:
    """Tell whether blur or noise may have bent this range, so that a coarser one is worth trying.

    Noise flattens the first octave of C1 and evens out the contrast that c2 measures, well before the law fails.
    """
    if fit.failure == UNTESTED:
        return False
    flattening, error = fit.first.compare_octaves(0, 1)
    return fit.failure in (BENT, TOO_SMOOTH, WHITE) or flattening > max(_NOISY_DRIFT, 2 * error)


def _summarise_fit(fit: Fit) -> Law:
    """Return the law of a fit, with its posterior and its two diagrams."""
    c1_terms, c2_terms = fit.list_error_terms()
    c1_quantiles = posterior.list_quantiles(fit.c1, c1_terms, posterior.C1_MARGINS)
    c2 = fit.second.slope
    if fit.failure:
        c2_quantiles = posterior.list_quantiles(c2, c2_terms, posterior.C2_MARGINS)
    else:  # no law has a positive c2
        c2 = min(c2, 0.0)
        c2_quantiles = np.minimum(posterior.list_quantiles(c2, c2_terms, posterior.C2_MARGINS), 0)

    finest = fit.scales[0]
    rises = np.add(fit.region.list_rises(), fit.n_derivatives * np.log(2))
    first = draw_diagram(2 ** np.arange(1, len(rises) + 2), rises, finest - 1, fit.first, fit.c1)
    changes = [step.value for step in fit.second.steps]
    distances = FIRST_LAG * 2 ** (finest + np.arange(len(changes) + 1))
    second = draw_diagram(distances, changes, 0, fit.second, c2)
    return Law(fit.scales, fit.failure, fit.c1, c2, c1_quantiles, c2_quantiles, (first, second))
