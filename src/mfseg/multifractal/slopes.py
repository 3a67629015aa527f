"""The two log-scale diagrams of a region, and the lines through them whose slopes are c1 and c2.

C1 is the mean log-amplitude against the logarithm of the scale. C2 is the covariance of the finest log-amplitude
against the logarithm of the distance (Delour, Muzy and Arneodo, Eur. Phys. J. B 23, 2001). Each diagram is built from
its steps, one an octave, and each step compares like with like at the same places.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfseg._jit import Array
from mfseg.multifractal.amplitudes import FEWEST_SITES, log_distance, map_covariance_change, map_rise
from mfseg.multifractal.averages import Average, average_maps, estimate_standard_error

Scales = tuple[int, int]

FIRST_LAG = 2  # sites; nearer ones share pixels


@dataclass(frozen=True)
class Diagram:
    """The points of a log-scale diagram, each relative to the first, and the line that was fitted to some of them."""

    sizes: Array  # (N,) the scale or distance of each point, in pixels
    values: Array  # (N,)
    line: Array  # (N,) the line's height at the points that it was fitted to, and NaN at the others

    @property
    def fitted(self) -> Array:
        """True at the points that the line was fitted to."""
        return np.isfinite(self.line)


EMPTY_DIAGRAM = Diagram(np.empty(0), np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Line:
    """The least-squares line through a diagram that is given by its steps."""

    steps: Sequence[Average]  # from each point to the next
    abscissae: Array  # of the points
    n_fitted: int  # steps; any later one only checks the line

    @cached_property
    def weights(self) -> Array:
        """The weight of each fitted step in the slope."""
        return weigh_steps(self.abscissae[: self.n_fitted + 1])

    @cached_property
    def slope(self) -> float:
        return float(self.weights @ [step.value for step in self.steps[: self.n_fitted]])

    @cached_property
    def sampling_error(self) -> float:
        return estimate_standard_error(self.steps[: self.n_fitted], self.weights)

    @cached_property
    def octave_slopes(self) -> Array:
        """The slope of each step by itself."""
        return np.array([step.value for step in self.steps]) / np.diff(self.abscissae)

    def compare_octaves(self, first: int, second: int) -> tuple[float, float]:
        """Return how much steeper the second octave is than the first, and the standard error of that."""
        widths = np.diff(self.abscissae)
        steps = [self.steps[first], self.steps[second]]
        error = estimate_standard_error(steps, [-1 / widths[first], 1 / widths[second]])
        return float(self.octave_slopes[second] - self.octave_slopes[first]), error

    @cached_property
    def drift(self) -> float:
        """How much steeper the diagram is after its first octave, which noise, blur and sampling tilt the most."""
        if len(self.steps) < 2:
            return 0.0
        return float(self.octave_slopes[1:].mean() - self.octave_slopes[0])


def weigh_steps(abscissae: Array) -> Array:
    """Return the weights that turn the steps between points into the slope of their least-squares line."""
    centred = abscissae - abscissae.mean()
    return np.asarray(-np.cumsum(centred)[:-1] / np.square(centred).sum())


def list_lags(scales: Scales) -> Array:
    """Return the distances of the C2 diagram, in sites of the finest scale. The last is the top of the range."""
    return FIRST_LAG * 2 ** np.arange(scales[1] - scales[0] + 1)


class Region:
    """The log-amplitudes of one class. `plane_step` is the distance between planes, in pixels."""

    def __init__(self, amplitudes: dict[int, Array], plane_step: float) -> None:
        self.amplitudes = amplitudes
        self.plane_step = plane_step
        self.rises = {scale: map_rise(self.amplitudes, scale) for scale in range(1, len(self.amplitudes))}

    def fit_lines(self, scales: Scales) -> tuple[Line, Line] | None:
        """Return the lines of C1 and C2, or None if the region is too small for these scales.

        Each has one more octave than is fitted, where the region is large enough, as a check of its line.
        """
        finest, coarsest = scales
        if coarsest not in self.amplitudes:
            return None
        block_size = 2 ** (coarsest + 1)  # pixels
        depth = max(round(block_size / self.plane_step), 1)
        n_fitted = coarsest - finest

        rises = []
        for scale in range(finest, coarsest + 1):
            if scale in self.rises:
                rises.append(average_maps([self.rises[scale]], (depth, block_size // 2 ** (scale + 1))))
        lags = list_lags((finest, coarsest + 1))
        changes = []
        for lag in lags[:-1]:
            maps = [map_covariance_change(self.amplitudes[finest], lag, axis) for axis in (1, 2)]
            changes.append(average_maps(maps, (depth, block_size // 2**finest)))

        if min(step.count for step in rises[:n_fitted] + changes[:n_fitted]) < FEWEST_SITES:
            return None
        rises = [step for step in rises if step.count >= FEWEST_SITES]
        changes = [step for step in changes if step.count >= FEWEST_SITES]
        log_scales = np.log(2) * np.arange(len(rises) + 1)
        log_distances = log_distance(lags[: len(changes) + 1] * 2**finest)
        return Line(rises, log_scales, n_fitted), Line(changes, log_distances, n_fitted)

    def list_rises(self) -> list[float]:
        """Return the steps of C1 from scale 1 to the coarsest that the region has."""
        return [float(np.nanmean(rise, dtype=float)) for rise in self.rises.values() if not np.isnan(rise).all()]


def draw_diagram(sizes: Array, steps: Sequence[float], first_fitted: int, line: Line, slope: float) -> Diagram:
    """Return the diagram with these steps, and a line of this slope through the points that `line` was fitted to."""
    values = np.append(0, np.cumsum(steps))
    fitted = slice(first_fitted, first_fitted + line.n_fitted + 1)
    abscissae = line.abscissae[: line.n_fitted + 1]
    heights = np.full(len(values), np.nan)
    heights[fitted] = values[fitted].mean() + slope * (abscissae - abscissae.mean())
    return Diagram(sizes, values, heights)
