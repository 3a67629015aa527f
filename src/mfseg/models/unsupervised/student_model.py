"""Models with one heavy-tailed Gaussian per class, over a set of features."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import run_on_rows
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.derivatives import N_DIRECTIONS, count_directions
from mfseg.image.edges import weigh_axes
from mfseg.image.grids import enlarge, one_hot, pool, shrink_shape, softmax
from mfseg.image.smoothing import blur, fill_gaps
from mfseg.models.site_model import Appearance, SiteModel, SiteParameters
from mfseg.models.unsupervised import parameters as p
from mfseg.models.unsupervised.borders import refine_borders
from mfseg.models.unsupervised.damping import fit_damping, undamped
from mfseg.models.unsupervised.feature_sets import FEATURE_SETS
from mfseg.models.unsupervised.gaussians import Gaussians, correlation_area, fit_gaussians
from mfseg.sampling.model import Classes, checked_arrays
from mfseg.sampling.potts import frame_weights
from mfseg.settings import Resolved


def corrected_features(
    space: ScaleSpace, name: str, saved: Mapping[str, Array] | None = None
) -> tuple[Array, dict[str, Array]]:
    """The features of a set, and what else, besides the classes, another image needs to measure them alike."""
    features = FEATURE_SETS[name].of(space)
    if not FEATURE_SETS[name].measures_c2:
        return features, {}
    level = space.once(
        "level", lambda: fill_gaps(space.lattice.smooth(space.pooled(space.amplitude), 1.5), space.valid)
    )
    if saved:
        return undamped(features, level, saved["damping"]), {"damping": saved["damping"]}
    damping = space.once("damping", lambda: fit_damping(features, level, space.valid))
    return space.once("undamped", lambda: undamped(features, level, damping)), {"damping": damping}


class StudentModel(SiteModel):
    """The features, the prior and the way to pixels. Subclasses say where the classes come from."""

    def __init__(
        self, space: ScaleSpace, settings: Resolved, name: str, saved: Mapping[str, Array] | None = None
    ) -> None:
        super().__init__(space, settings)
        self.name, self._feature_set = name, FEATURE_SETS[name]
        self.granularity = np.array([p.BETA[0]] + [p.BETA[1]] * len(space.scales))
        self.granularity_limit = np.array([p.BETA_LIMIT[0]] + [p.BETA_LIMIT[1]] * len(space.scales))
        if space.valid.ndim == 3:
            # Estimating β runs away in a volume: faint evidence frays the labels, and frayed labels lower β.
            self.granularity, self.granularity_limit = (
                np.array([p.VOLUME_BETA[0]] + [p.VOLUME_BETA[1]] * len(space.scales)),
                None,
            )
            if len(set(self.lattice.steps)) > 1:
                shapes = [shrink_shape(space.valid.shape, (1 << up,) * 3) for up in range(len(space.scales))]
                self.pair_weights = [
                    frame_weights(weigh_axes(self.lattice) * np.ones(shape, np.float32)) for shape in shapes
                ]
        self._features, self._calibration = corrected_features(space, name, saved)

    def _weight(self, fitted: Gaussians, labels: Array) -> float:
        gain = p.VOLUME_GAIN if self._feature_set.measures_c2 and labels.ndim == 3 else 1
        return gain * p.LIKELIHOOD_WEIGHT / correlation_area(self._features, fitted, labels)

    def _appearance_of(self, evidence: Array, weight: float, fitted: Gaussians, gain: float = 1.0) -> Appearance:
        contrast = fitted.means[:, : N_DIRECTIONS if self._feature_set.directed else None].mean(axis=1)
        return Appearance(self._spread(evidence, gain), weight, contrast)

    def _spread(self, evidence: Array, gain: float) -> list[Array]:
        """Share the sites' evidence, times `gain`, among the levels, so that it counts once in all."""
        n_levels, valid = len(self._space.scales), self._space.valid
        coarse_share, masked = p.COARSE_SHARE if n_levels > 1 else 0, not valid.all()
        shares = [1 - coarse_share] + [
            coarse_share / (n_levels - 1) * 2 ** (valid.ndim * up) for up in range(1, n_levels)
        ]
        gains = np.array(shares, np.float32) * np.float32(gain / self._settings.smoothness)
        shapes = [shrink_shape(valid.shape, (1 << up,) * valid.ndim) for up in range(n_levels)]
        levels = [np.empty((len(evidence), *shape), np.float32) for shape in shapes]

        def fill(first: int, end: int) -> None:
            """Under these rows of the coarsest level."""
            rows = [slice(first << finer, end << finer) for finer in reversed(range(n_levels))]
            part = evidence[:, rows[0]]
            part = part - reduce(np.maximum, part)
            if masked:
                part *= valid[rows[0]]
            for up, level in enumerate(levels):
                part = pool(part, (2,) * valid.ndim) if up else part
                np.multiply(part, gains[up], out=level[:, rows[up]])

        run_on_rows(fill, (shapes[-1][0], valid.size // shapes[-1][0]))
        return levels

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        prepared, size, flat = self._space.prepared, self.lattice.factors, self._space.valid.ndim == 2
        narrowing = 1 if flat else 0.5  # a blur wears away a ball twice as fast as a disc
        probabilities = blur(probabilities, self.lattice.sigmas(narrowing * p.FREQUENCY_BLUR))
        # A chain stays near its start, and is too sure of whole regions. Evidence alone is not.
        local = softmax(np.float32(p.LOCAL_GAIN) * blur(evidence, self.lattice.sigmas(narrowing * p.LOCAL_BLUR)))
        if self._feature_set.measures_c2 or not flat:
            mixed = np.float32(1 - p.LOCAL_SHARE) * probabilities + np.float32(p.LOCAL_SHARE) * local
            return enlarge(mixed, size, prepared.valid.shape)
        pixels = refine_borders(probabilities, prepared, self._space.valid, self.lattice.size)
        for plane, alone in zip(pixels, local, strict=True):  # one at a time, since memory is at its peak
            plane *= np.float32(1 - p.LOCAL_SHARE)
            plane += enlarge(np.float32(p.LOCAL_SHARE) * alone, size, plane.shape)
        return pixels

    def describe(self, labels: Array, parameters: SiteParameters, order: Array) -> dict[str, Array]:
        fitted = fit_gaussians(self._features, one_hot(labels, len(order)), self._feature_set.sharing)
        return {
            "means": fitted.means,
            "covariances": fitted.covariances,
            "weight": np.array(parameters.appearance.weight),
            **self._calibration,
        }


def check_student_classes(classes: Classes) -> None:
    count, n_scales = classes.n_classes, classes.scales[1] - classes.scales[0] + 1
    sizes = {"orientation": count_directions(classes._units.ndim) * n_scales, "brightness": len(classes._units.bands)}
    size = sum(sizes.get(name, n_scales) for name in classes.model.split("+"))
    shapes: dict[str, tuple[int, ...]] = {"covariances": (count, size, size), "means": (count, size), "weight": ()}
    if FEATURE_SETS[classes.model].measures_c2:
        shapes["damping"] = (n_scales + 1,)
    np.linalg.cholesky(checked_arrays(classes._arrays, shapes)[0])
