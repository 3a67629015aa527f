"""Whether an image could be a multifractal cascade, and from which scale on.

In a cascade, brightness and contrast drift smoothly, and a clustering of either always finds a false split
that would rank well. So c2 decides unless the image shows something that no cascade would.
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
from mfseg.image.grids import pool_any, pool_valid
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
from mfseg.multifractal.amplitudes import as_planes, log_distance, map_covariance_change
from mfseg.multifractal.slopes import FIRST_LAG
from mfseg.settings import coarsest_scale

# Each threshold lies just beyond what multifractal random walks of all sizes gave: see scripts/check_cascades.py.
_UNDAMPED = 0.8  # the spread of log contrast at one scale, over that at the next
_HALF_DAMPED = 0.55  # the same where the next scale has few sites, so that moving to it costs more
_SKEW = 0.04
_FAINTEST_C2, _FAINTEST_IN_NOISE = -0.003, -0.015  # a step in contrast alone gives a little c2
_LAG = 4  # blocks of 2×2 sites; beyond the reach of the filters and the smoothing
_SHADE_GAP, _SMOOTHED_GAP = 3.0, 4.3  # standard deviations; a split bell curve gives 2.7
_SPECKLE_CORRELATION = 0.85
_PERSISTENCE = 0.2
_DIRECTED_PATCH = 1.05
_MIN_SHARE = 0.015


def cascade_scales(prepared: PreparedImage) -> tuple[int, int]:
    """Three scales from the first whose contrast varies as much as the next one's: noise and rounding even it out."""
    octaves = prepared.measured("octaves", None, Octaves)
    return octaves.once("cascade scales", lambda: _undamped_scales(octaves, coarsest_scale(prepared.valid.shape)))


def _undamped_scales(octaves: Octaves, coarsest: int) -> tuple[int, int]:
    finest = 1
    while finest + 4 <= coarsest and finest < 3:
        enough = _UNDAMPED if finest + 5 <= coarsest else _HALF_DAMPED
        own, following = (_log_contrast(octaves, scale, 8 << finest) for scale in (finest, finest + 1))
        if min(len(own), len(following)) < 64 or own.std() >= enough * following.std():
            break
        slopes = _slopes(octaves, range(finest, finest + 3))
        if len(slopes) < 2 or slopes[1] - 0.1 < slopes[0] < 1:  # neither noise nor blur bends it
            break
        finest += 1
    return finest, max(min(finest + 2, coarsest), finest)


def could_be_cascade(space: ScaleSpace, n_classes: int) -> bool:
    if _has_one_grain_size(space) or _is_skewed(space) or _lacks_c2(space):
        return False
    return not (_shows_regions(space, n_classes) or _varies_in_grain(space))


def _is_like_noise(space: ScaleSpace) -> bool:
    scales = range(space.scales[0] + 1, space.scales[0] + 3)
    return space.once("like noise", lambda: bool((_slopes(space.octaves, scales) < 0).any()))


def _lacks_c2(space: ScaleSpace) -> bool:
    return _measure_c2(space) > (_FAINTEST_IN_NOISE if _is_like_noise(space) else _FAINTEST_C2)


def _measure_c2(space: ScaleSpace) -> float:
    """Return a quick c2 of the whole image, from the log-amplitude that its features use; NaN if it has none."""
    amplitude = as_planes(space.amplitude, space.prepared)
    changes = np.concatenate([map_covariance_change(amplitude, FIRST_LAG, axis).ravel() for axis in (1, 2)])
    known = changes[~np.isnan(changes)]
    if len(known) == 0:
        return np.nan
    near = FIRST_LAG << space.scales[0]  # pixels
    return float(known.mean(dtype=float) / np.diff(log_distance(np.array([near, 2 * near])))[0])


def _chance(space: ScaleSpace) -> float:
    """A small image shows more by accident."""
    return float((space.valid.ndim - 1) / np.sqrt(np.count_nonzero(pool_any(space.valid, 2))))


def is_speckled(space: ScaleSpace) -> bool:
    """Whether contrast is proportional to brightness, as in radar, sonar and other coherent imaging."""
    if len(space.prepared.channels) > 1:
        return False
    valid = pool_any(space.valid, 2)
    level, contrast = (
        blur_and_centre(pool_valid(space.features(name)[:3], space.valid).mean(axis=0, keepdims=True), valid, 1)[
            :, valid
        ]
        for name in (BRIGHTNESS, ROUGHNESS)
    )
    contrast = np.exp(contrast) - np.exp(contrast).mean()
    spreads = np.sqrt(average_products(level, level) * average_products(contrast, contrast)) + 1e-12
    return bool(average_products(level, contrast) / spreads > _SPECKLE_CORRELATION + 1 / np.sqrt(level.size))


def _log_contrast(octaves: Octaves, scale: int, size: int) -> Array:
    energy = octaves.energy(scale, size)[:N_DIRECTIONS].mean(axis=0)
    return np.asarray(0.5 * np.log(energy[energy > 1e-6 * octaves.prepared.units.grain**2]))


def _slopes(octaves: Octaves, scales: range) -> Array:
    """c1 between each two of these scales, as far as the image has room for them."""
    means, prepared = [], octaves.prepared
    for scale in scales:
        if (
            scale > coarsest_scale(prepared.valid.shape) + 1
            or len(logs := _log_contrast(octaves, scale, 2 << scale)) < 16
        ):
            break
        means.append(logs.mean() - compute_octave_offset(prepared.lattice(1 << (scale - 1)), 0.5))
    return np.asarray(np.diff(means) / np.log(2))


def _is_skewed(space: ScaleSpace) -> bool:
    """Whether details are mostly dark on bright, or the reverse: grains, cells, pores or speckle."""
    for scale in space.scales[:3]:
        level = space.octaves.level(scale)
        planes = level[None] if level.ndim == 2 else level.swapaxes(0, space.lattice.thickest)
        middle = tuple(slice(max(side // 2 - 256, 0), side // 2 + 256) for side in planes.shape[1:])
        found = np.hstack(
            [derivatives.measure_moments(plane[middle], (8, 8)) for plane in planes[:: len(planes) // 8 | 1]]
        )
        known = found[derivatives.SQUARE] > 1e-6 * space.prepared.units.grain**2
        skews = found[derivatives.CUBE][known] / found[derivatives.SQUARE][known].astype(float) ** 1.5
        if len(skews) <= 16:
            break
        low, middle_skew, high = np.quantile(skews, [0.16, 0.5, 0.84])  # a few hot pixels would rule a mean
        if abs(middle_skew) > _SKEW + 2.2 * (high - low) / np.sqrt(len(skews)):
            return True
    return False


def _has_one_grain_size(space: ScaleSpace) -> bool:
    """Whether contrast stops growing with scale. Optical blur bends it too, but leaves it growing."""
    first, chance = space.scales[0] + 1, _chance(space) / (space.valid.ndim - 1) ** 2
    slopes = _slopes(space.octaves, range(first, first + 4))
    return any(
        slope < min(slopes[0] - max(0.25, 8 * chance) * up, 0.45 / up**2) for up, slope in enumerate(slopes[1:], 1)
    )


def _shows_regions(space: ScaleSpace, n_classes: int) -> bool:
    """Whether brightness, colour or contrast steps between distinct levels."""
    valid = pool_any(space.valid, 2)
    shade = find_principal_component(np.nan_to_num(space.octaves.channel_means(space.lattice.size)), space.valid)
    if _widest_gap(shade, space.valid, n_classes) > _SHADE_GAP:
        return True
    colours = find_slow_components(pool_valid(space.features(BRIGHTNESS), space.valid), valid, 0.7, 2, 2)
    if any(_widest_gap(colour, valid, n_classes) > _SMOOTHED_GAP + 12 * _chance(space) for colour in colours):
        return True
    if not _is_like_noise(space):  # a cascade's own contrast has levels that lie far apart
        return False
    finest = pool_valid(space.features(ORIENTATION), space.valid)[: space.n_directions].mean(axis=0, keepdims=True)
    contrasts = (blur_and_centre(finest, valid, 0.7)[0], valid), (space.features(ROUGHNESS)[0], space.valid)
    return any(_widest_gap(*contrast, n_classes) > _SMOOTHED_GAP for contrast in contrasts)


def _varies_in_grain(space: ScaleSpace) -> bool:
    """Whether the size or direction of the grain differs from place to place, apart from its contrast."""
    valid, n_directions = pool_any(space.valid, 2), space.n_directions
    texture = pool_valid(space.features(ORIENTATION), space.valid)[: 3 * n_directions]  # coarser ones span the lag
    contrast, by_scale = texture.mean(axis=0, keepdims=True), texture.reshape(-1, n_directions, *valid.shape)
    # A volume measures the slope across scales so well that c2 itself shows in it, so only directions count.
    relative = texture - contrast if valid.ndim == 2 else (by_scale - by_scale.mean(axis=1, keepdims=True))[:2, :-1]
    grain = blur_and_centre(relative.reshape(-1, *valid.shape)[:-1], valid, 1)
    return (
        _persistence(_without(grain, blur_and_centre(contrast, valid, 1)[0], valid), valid)
        > _PERSISTENCE + 6.5 * _chance(space)
        or _directed_patch(texture, valid, n_directions) > _DIRECTED_PATCH
    )


def _without(features: Array, contrast: Array, valid: Array) -> Array:
    """Remove what contrast predicts: noise and rounding change the grain wherever contrast is low."""
    powers = blur_and_centre(np.stack([contrast, contrast**2]), valid, 0)
    predictors = powers[:, valid].astype(float)
    gains = np.linalg.pinv(average_products(predictors, predictors)) @ average_products(
        predictors, features[:, valid].astype(float)
    )
    return features - project(gains.T, powers)


def _persistence(features: Array, valid: Array) -> float:
    """The largest autocorrelation at `_LAG` over all directions in feature space."""
    near, far = sample_pairs(features, valid, _LAG)
    shared = average_products(near, far)
    return float(
        find_leading_directions(shared + shared.T, average_products(near, near) + average_products(far, far))[0][0]
    )


def _directed_patch(texture: Array, valid: Array, n_directions: int) -> float:
    """How far the most directed 1% of the image departs from the rest: this finds small classes."""
    fine = np.concatenate([texture[:4], texture[n_directions:][:4]])
    direction = fine[0::2] - fine[1::2]  # x against y, and one diagonal against the other
    near, far = sample_pairs(direction, valid, 2)
    inner = ndimage.minimum_filter(valid, 7, mode="constant")
    if not inner.any():
        return 0.0
    noise = average_products(near - far, near - far)
    scores = project(
        find_leading_directions(noise, noise / 2)[1], (direction.T - np.median(direction[:, valid], axis=1)).T
    )
    scores /= np.sqrt(1 + np.square(scores).mean(axis=0))  # one strong edge is not a region
    power = np.square(blur(scores * valid, (2.0,) * valid.ndim)).sum(axis=0)
    return float(np.quantile(power[inner], 0.99) / (np.square(scores[:, valid]).mean() + 1e-12))


def _widest_gap(field: Array, valid: Array, n_classes: int) -> float:
    """The largest step between levels of the field, in standard deviations within the levels."""
    values = np.sort(field[valid]).astype(float)
    near, far = sample_pairs(field[None], valid, _LAG)
    parts, smallest, widest = [values], max(4, int(_MIN_SHARE * len(values))), 0.0
    for _ in range(min(n_classes - 1, 3)):  # with several levels, each side of the first gap is itself mixed
        splits = [_best_split(part, smallest) for part in parts]
        index = int(np.argmax([gain for gain, _ in splits]))
        if splits[index][0] <= 0:
            break
        parts[index : index + 1] = np.split(parts[index], [splits[index][1]])
        low, middle, high = np.array([part[(len(part) * np.array([0.16, 0.5, 0.84])).astype(int)] for part in parts]).T
        spread = np.sqrt(np.average(((high - low) / 2) ** 2, weights=[len(part) for part in parts])) + 1e-6
        for gap, upper in zip(np.diff(middle), parts[1:], strict=True):
            crossing = (near >= upper[0]) != (far >= upper[0])
            if crossing.any():  # a slow drift also has far-apart levels, but no step between neighbours
                widest = max(widest, min(gap, 1.25 * np.median(np.abs(near - far)[crossing])) / spread)
    return widest


def _best_split(values: Array, smallest: int) -> tuple[float, int]:
    """The gain in likelihood from two groups instead of one, and where the sorted values divide."""
    count = len(values)
    if count <= 2 * smallest or values[0] == values[-1]:
        return 0.0, 0
    centred = values - values.mean()
    sizes = np.arange(smallest, count - smallest)
    shares = sizes / count
    explained = centred.cumsum()[sizes - 1] ** 2 / (sizes * (count - sizes)) / centred.var()
    # The entropy term lets a small, distinct group beat a cut through the middle of a large one.
    gain = shares * np.log(shares) + (1 - shares) * np.log1p(-shares) - 0.5 * np.log(np.maximum(1 - explained, 1e-9))
    return float(count * (gain.max() + 0.25)), int(sizes[gain.argmax()])
