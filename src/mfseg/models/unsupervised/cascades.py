"""Whether an image could be a multifractal cascade, and from which scale on.

In a cascade, brightness and contrast drift smoothly, and a clustering of either always finds a false split that would
rank well. So c2 decides unless the image shows one of five things that no cascade would: see `could_be_cascade`.

Each limit here lies just beyond what multifractal random walks of all sizes gave. scripts/check_cascades.py tries
them on generated images. A *block* is 2×2 sites, and a *slope* is c1 between two neighbouring scales.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.features.colour import BRIGHTNESS
from mfseg.features.energies import ORIENTATION, ROUGHNESS
from mfseg.features.scale_space import ScaleSpace
from mfseg.image import derivatives
from mfseg.image.derivatives import N_DIRECTIONS
from mfseg.image.grids import choose_stride, pool_any, pool_valid
from mfseg.image.octaves import Octaves
from mfseg.image.prepared import PreparedImage
from mfseg.image.projections import (
    average_products,
    blur_and_centre,
    find_leading_directions,
    find_principal_component,
    find_slow_components,
    project,
    sample_pairs,
)
from mfseg.image.pyramid import compute_octave_offset
from mfseg.image.smoothing import blur
from mfseg.models.unsupervised.level_steps import measure_widest_step
from mfseg.multifractal.amplitudes import as_planes, log_distance, map_covariance_change
from mfseg.multifractal.slopes import FIRST_LAG
from mfseg.settings import coarsest_scale

# The first scale.
_LAST_FIRST_SCALE = 3
_UNDAMPED_RATIO = 0.8  # the spread of log contrast at a scale over that at the next, from which the scale is sound
_HALF_DAMPED_RATIO = 0.55  # the same where the next scale has few sites, so that moving to it costs more

# The five tests.
_LARGEST_SKEW = 0.04
_FAINTEST_C2 = -0.003
_FAINTEST_C2_IN_NOISE = -0.015  # a step in contrast alone gives a little c2
_WIDEST_SHADE_STEP = 3.0  # standard deviations; a bell curve that is cut in two gives 2.7
_WIDEST_SMOOTHED_STEP = 4.3  # the same for smoothed fields, which have fewer independent values
_MOST_PERSISTENCE = 0.2  # the correlation of the grain between blocks that lie `_GRAIN_LAG` apart
_GRAIN_LAG = 4  # blocks; it is beyond the reach of the filters and the smoothing
_STRONGEST_DIRECTED_PATCH = 1.05

_SPECKLE_CORRELATION = 0.85  # between brightness and contrast
_FLAT_ENERGY = 1e-6  # relative to the squared grain; a site with less is flat, and is left out


def get_cascade_scales(prepared: PreparedImage) -> tuple[int, int]:
    """Return the range of up to three scales over which the image would be divided by c2."""
    octaves = prepared.measure_once("octaves", None, Octaves)
    return octaves.once("cascade scales", lambda: _choose_cascade_scales(octaves))


def _choose_cascade_scales(octaves: Octaves) -> tuple[int, int]:
    """Raise the first scale while it is damped, and the image has room for coarser ones."""
    coarsest = coarsest_scale(octaves.prepared.valid.shape)
    first = 1
    while first < _LAST_FIRST_SCALE and first + 4 <= coarsest:
        least_ratio = _UNDAMPED_RATIO if first + 5 <= coarsest else _HALF_DAMPED_RATIO
        if not _is_damped(octaves, first, least_ratio):
            break
        first += 1
    last = max(min(first + 2, coarsest), first)
    return first, last


def _is_damped(octaves: Octaves, scale: int, least_ratio: float) -> bool:
    """Return whether noise, blur or rounding evens out the contrast at a scale.

    Its contrast then varies less from place to place than the next scale's does, and its slope is bent.
    """
    site_size = 8 * 2**scale
    own_contrasts = _measure_log_contrasts(octaves, scale, site_size)
    next_contrasts = _measure_log_contrasts(octaves, scale + 1, site_size)
    if min(len(own_contrasts), len(next_contrasts)) < 64:
        return False  # there are too few sites to tell
    if own_contrasts.std() >= least_ratio * next_contrasts.std():
        return False
    slopes = _measure_slopes(octaves, range(scale, scale + 3))
    if len(slopes) < 2:
        return False
    is_flattened_by_noise = slopes[0] <= slopes[1] - 0.1
    is_steepened_by_blur = slopes[0] >= 1
    return bool(is_flattened_by_noise or is_steepened_by_blur)


def could_be_cascade(space: ScaleSpace, n_classes: int) -> bool:
    """Return whether the image shows none of the five things that no cascade would. The quickest are tested first."""
    return not (
        _has_typical_grain_size(space)
        or _is_skewed(space)
        or _lacks_c2(space)
        or _has_distinct_levels(space, n_classes)
        or _varies_in_grain(space)
    )


def _has_typical_grain_size(space: ScaleSpace) -> bool:
    """Return whether contrast stops growing with scale. Optical blur bends its slope too, but leaves it growing."""
    second_scale = space.scales[0] + 1
    slopes = _measure_slopes(space.octaves, range(second_scale, second_scale + 4))
    chance = _estimate_chance(space) / (space.valid.ndim - 1) ** 2
    fall_per_octave = max(0.25, 8 * chance)
    for n_octaves in range(1, len(slopes)):
        has_fallen = slopes[n_octaves] < slopes[0] - fall_per_octave * n_octaves
        is_low = slopes[n_octaves] < 0.45 / n_octaves**2
        if has_fallen and is_low:
            return True
    return False


def _is_skewed(space: ScaleSpace) -> bool:
    """Return whether details are mostly dark on bright, or the reverse, as with grains, cells, pores or speckle."""
    for scale in space.scales[:3]:
        skews = _measure_skews(space, scale)
        if len(skews) <= 16:
            break
        low, median, high = np.quantile(skews, [0.16, 0.5, 0.84])  # a few hot pixels would rule a mean
        sampling_margin = 2.2 * (high - low) / np.sqrt(len(skews))
        if abs(median) > _LARGEST_SKEW + sampling_margin:
            return True
    return False


def _measure_skews(space: ScaleSpace, scale: int) -> Array:
    """Return the skewness of the Laplacian at one scale, in each square of 8×8 of its pixels that is not flat.

    To bound the work, only the middle 512×512 pixels count, in about eight planes of a volume.
    """
    level = space.octaves.level(scale)
    planes = level[None] if level.ndim == 2 else level.swapaxes(0, space.lattice.thickest)
    middle = tuple(slice(max(side // 2 - 256, 0), side // 2 + 256) for side in planes.shape[1:])
    chosen_planes = planes[:: choose_stride(len(planes), 8)]
    moments = np.hstack([derivatives.measure_moments(plane[middle], (8, 8)) for plane in chosen_planes])
    squares = moments[derivatives.SQUARE]
    cubes = moments[derivatives.CUBE]
    has_texture = squares > _FLAT_ENERGY * space.prepared.units.grain**2
    return np.asarray(cubes[has_texture] / squares[has_texture].astype(float) ** 1.5)


def _lacks_c2(space: ScaleSpace) -> bool:
    """Return whether the image as a whole has no c2 to speak of."""
    faintest = _FAINTEST_C2_IN_NOISE if _is_like_noise(space) else _FAINTEST_C2
    return _measure_c2(space) > faintest


def _measure_c2(space: ScaleSpace) -> float:
    """Return a quick c2 of the whole image, or NaN if it has none.

    It is the slope of the covariance of the log-amplitude against ln distance, between one lag and twice that.
    """
    amplitude = as_planes(space.amplitude, space.prepared)
    changes = np.concatenate([map_covariance_change(amplitude, FIRST_LAG, axis).ravel() for axis in (1, 2)])
    known_changes = changes[~np.isnan(changes)]
    if len(known_changes) == 0:
        return np.nan
    lag_in_pixels = FIRST_LAG * 2 ** space.scales[0]
    near, far = log_distance(np.array([lag_in_pixels, 2 * lag_in_pixels]))
    return float(known_changes.mean(dtype=float) / (far - near))


def _has_distinct_levels(space: ScaleSpace, n_classes: int) -> bool:
    """Return whether brightness, colour or, in noise, contrast steps between distinct levels."""
    channels = np.nan_to_num(space.octaves.channel_means(space.lattice.size))
    shade = find_principal_component(channels, space.valid)
    if measure_widest_step(shade, space.valid, n_classes) > _WIDEST_SHADE_STEP:
        return True

    valid_blocks = pool_any(space.valid, 2)
    block_colours = pool_valid(space.features(BRIGHTNESS), space.valid)
    widest_colour_step = _WIDEST_SMOOTHED_STEP + 12 * _estimate_chance(space)
    for colour in find_slow_components(block_colours, valid_blocks, sigma=0.7, lag=2, count=2):
        if measure_widest_step(colour, valid_blocks, n_classes) > widest_colour_step:
            return True

    if not _is_like_noise(space):
        return False  # a cascade's own contrast has levels that lie far apart
    block_energies = pool_valid(space.features(ORIENTATION), space.valid)
    block_contrast = block_energies[: space.n_directions].mean(axis=0, keepdims=True)
    smoothed_contrast = blur_and_centre(block_contrast, valid_blocks, 0.7)[0]
    if measure_widest_step(smoothed_contrast, valid_blocks, n_classes) > _WIDEST_SMOOTHED_STEP:
        return True
    site_contrast = space.features(ROUGHNESS)[0]
    return measure_widest_step(site_contrast, space.valid, n_classes) > _WIDEST_SMOOTHED_STEP


def _varies_in_grain(space: ScaleSpace) -> bool:
    """Return whether the size or direction of the grain differs from place to place, apart from its contrast."""
    valid_blocks = pool_any(space.valid, 2)
    n_directions = space.n_directions
    # Only three scales count, since the filters of coarser ones span the lag.
    energies = pool_valid(space.features(ORIENTATION), space.valid)[: 3 * n_directions]
    contrast = energies.mean(axis=0, keepdims=True)

    # Energies less their mean sum to 0, so the last of them is dropped.
    if valid_blocks.ndim == 2:
        relative = energies - contrast
    else:
        # A volume measures the slope across scales so well that c2 itself shows in it, so only directions count.
        by_scale = energies.reshape(-1, n_directions, *valid_blocks.shape)
        relative = (by_scale - by_scale.mean(axis=1, keepdims=True))[:2, :-1]
    grain = blur_and_centre(relative.reshape(-1, *valid_blocks.shape)[:-1], valid_blocks, 1)
    grain = _remove_contrast(grain, blur_and_centre(contrast, valid_blocks, 1)[0], valid_blocks)

    if _measure_persistence(grain, valid_blocks) > _MOST_PERSISTENCE + 6.5 * _estimate_chance(space):
        return True
    return _measure_directed_patch(energies, valid_blocks, n_directions) > _STRONGEST_DIRECTED_PATCH


def _remove_contrast(features: Array, contrast: Array, valid: Array) -> Array:
    """Return (F, *blocks) features less their regression on contrast and its square.

    Noise and rounding change the grain wherever contrast is low.
    """
    powers = blur_and_centre(np.stack([contrast, contrast**2]), valid, 0)
    predictors = powers[:, valid].astype(float)
    predictor_covariance = average_products(predictors, predictors)
    cross_covariance = average_products(predictors, features[:, valid].astype(float))
    gains = np.linalg.pinv(predictor_covariance) @ cross_covariance
    return features - project(gains.T, powers)


def _measure_persistence(features: Array, valid: Array) -> float:
    """Return the largest autocorrelation at `_GRAIN_LAG` of any linear combination of centred features."""
    near, far = sample_pairs(features, valid, _GRAIN_LAG)
    cross_covariance = average_products(near, far)
    own_covariance = average_products(near, near) + average_products(far, far)
    correlations, _ = find_leading_directions(cross_covariance + cross_covariance.T, own_covariance)
    return float(correlations[0])


def _measure_directed_patch(energies: Array, valid: Array, n_directions: int) -> float:
    """Return how far the direction of the grain departs from the usual, in the 1% of the image where it does most.

    This finds small classes, which hardly change the persistence. The result is the power of the blurred direction
    there, over the mean power of the unblurred one.
    """
    is_inner = ndimage.minimum_filter(valid, 7, mode="constant")
    if not is_inner.any():
        return 0.0
    # At the two finest scales, take x against y, and one diagonal against the other.
    fine_energies = np.concatenate([energies[:N_DIRECTIONS], energies[n_directions:][:N_DIRECTIONS]])
    directions = fine_energies[0::2] - fine_energies[1::2]

    # Measure the departure from the median in units of its noise, which the steps between nearby blocks show.
    near, far = sample_pairs(directions, valid, 2)
    step_covariance = average_products(near - far, near - far)
    _, whitener = find_leading_directions(step_covariance, step_covariance / 2)
    centred = (directions.T - np.median(directions[:, valid], axis=1)).T
    departures = project(whitener, centred)
    departures /= np.sqrt(1 + np.square(departures).mean(axis=0))  # one strong edge is not a region

    local_power = np.square(blur(departures * valid, (2.0,) * valid.ndim)).sum(axis=0)
    mean_power = np.square(departures[:, valid]).mean()
    return float(np.quantile(local_power[is_inner], 0.99) / (mean_power + 1e-12))


def is_speckled(space: ScaleSpace) -> bool:
    """Return whether contrast is proportional to brightness, as in radar, sonar and other coherent imaging."""
    if len(space.prepared.channels) > 1:
        return False
    brightness = _smooth_on_blocks(space.features(BRIGHTNESS), space.valid)
    contrast = np.exp(_smooth_on_blocks(space.features(ROUGHNESS)[:3], space.valid))
    contrast -= contrast.mean()
    variances = average_products(brightness, brightness) * average_products(contrast, contrast)
    correlation = average_products(brightness, contrast) / (np.sqrt(variances) + 1e-12)
    return bool(correlation > _SPECKLE_CORRELATION + 1 / np.sqrt(brightness.size))


def _smooth_on_blocks(planes: Array, valid: Array) -> Array:
    """Return the (1, n) blurred and centred mean of (F, *sites) planes, at the n valid blocks."""
    valid_blocks = pool_any(valid, 2)
    mean = pool_valid(planes, valid).mean(axis=0, keepdims=True)
    return np.asarray(blur_and_centre(mean, valid_blocks, 1)[:, valid_blocks])


def _is_like_noise(space: ScaleSpace) -> bool:
    """Return whether contrast falls from the second scale to the third."""
    scales = range(space.scales[0] + 1, space.scales[0] + 3)
    return space.once("like noise", lambda: bool((_measure_slopes(space.octaves, scales) < 0).any()))


def _estimate_chance(space: ScaleSpace) -> float:
    """Return the size of a chance correlation, which is 1 / √blocks in a plane and twice that in a volume."""
    n_blocks = np.count_nonzero(pool_any(space.valid, 2))
    return float((space.valid.ndim - 1) / np.sqrt(n_blocks))


def _measure_log_contrasts(octaves: Octaves, scale: int, site_size: int) -> Array:
    """Return ½ ln(energy) at one scale, for each site of this size that is not flat."""
    energy = octaves.energy(scale, site_size)[:N_DIRECTIONS].mean(axis=0)
    has_texture = energy > _FLAT_ENERGY * octaves.prepared.units.grain**2
    return np.asarray(0.5 * np.log(energy[has_texture]))


def _measure_slopes(octaves: Octaves, scales: range) -> Array:
    """Return c1 between each two neighbours among these scales, as far as the image has room for them."""
    prepared = octaves.prepared
    mean_contrasts = []
    for scale in scales:
        if scale > coarsest_scale(prepared.valid.shape) + 1:
            break
        log_contrasts = _measure_log_contrasts(octaves, scale, 2 * 2**scale)
        if len(log_contrasts) < 16:
            break
        offset = compute_octave_offset(prepared.lattice(2 ** (scale - 1)), 0.5)
        mean_contrasts.append(log_contrasts.mean() - offset)
    return np.asarray(np.diff(mean_contrasts) / np.log(2))
