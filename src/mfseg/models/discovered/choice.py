"""How the auto model picks its cue from the image alone.

In a multifractal image, brightness and contrast drift smoothly, and a clustering of either always
finds a false split. So those cues are used only on evidence that a cascade would not give.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from mfseg.analysis.cues import Cues
from mfseg.analysis.directions import (
    leading,
    pairs_at,
    principal_component,
    products,
    project,
    slow_components,
    smoothed,
)
from mfseg.analysis.grids import block_means, blur, pool, pool_any
from mfseg.analysis.pyramid import N_DIRECTIONS, octave_offset
from mfseg.compute import Array

# Each threshold lies just above what several hundred multifractal random walks of all sizes gave.
_LAG = 4  # blocks of 2×2 sites; beyond the reach of the filters and the smoothing
_BRIGHTNESS_GAP = 4.3  # standard deviations; a split bell curve gives 2.7, and a ramp 3.5
_TEXTURE_GAP = 6.2
_SPOT_GAP = 8.0
_SPECKLE_CORRELATION = 0.85
_PERSISTENCE = 0.2
_DIRECTED_PATCH = 1.05
_MIN_SHARE = 0.015


def choose_cue(cues: Cues, n_classes: int) -> tuple[str, str]:
    """The name of the cue, and a sentence that says why."""
    valid = pool_any(cues.valid, 2)
    texture, colour = (block_means(cues.features(cue), cues.valid) for cue in ("orientation", "brightness"))
    texture = texture[: 3 * N_DIRECTIONS]  # coarser filters reach across the lag
    contrast = texture.mean(axis=0, keepdims=True)
    smooth_contrast = smoothed(contrast, valid, 1)[0]
    chance = 1 / np.sqrt(np.count_nonzero(valid))  # a small image shows more by accident

    speckle = _correlation(smoothed(colour, valid, 1).mean(axis=0)[valid], np.exp(smooth_contrast[valid]))
    if speckle > _SPECKLE_CORRELATION + chance:
        return "orientation+brightness", f"Contrast rises with brightness (r = {speckle:.2f}), as in speckle."
    gap = max(_widest_gap(band, valid, n_classes) for band in slow_components(colour, valid, 0.7, 2, 2))
    if gap > _BRIGHTNESS_GAP + 12 * chance:
        return "orientation+brightness", "Brightness or colour forms distinct levels with sharp borders."

    shade = principal_component(pool(cues.picture.bands, cues.site_size), cues.valid)
    if _widest_gap(shade, cues.valid, n_classes) > _SPOT_GAP:
        return "brightness", "Brightness or colour forms distinct levels in small patches."

    grain = smoothed(texture[:-1] - contrast, valid, 1)
    persistence = _persistence(_without(grain, smooth_contrast, valid), valid)[0]
    if persistence > _PERSISTENCE + 6.5 * chance:
        return "orientation", (
            f"The grain differs from region to region (correlation {persistence:.2f} "
            f"at {2 * _LAG * cues.site_size} pixels)."
        )
    if _directed_patch(texture, valid) > _DIRECTED_PATCH:
        return "orientation", "The grain has a direction of its own in part of the image."
    if _widest_gap(_persistence(grain, valid)[1], valid, n_classes) > _TEXTURE_GAP:
        return "orientation", "The grain forms distinct kinds with sharp borders."
    if _has_one_grain_size(cues, chance):
        return "orientation", "The texture has a typical grain size, so it is not scale-free."
    finest_contrast = smoothed(texture[:N_DIRECTIONS].mean(axis=0, keepdims=True), valid, 0.7)[0]
    if _widest_gap(finest_contrast, valid, n_classes) > _TEXTURE_GAP:
        return "roughness", "Contrast forms distinct levels with sharp borders."
    return "multifractality", "Brightness, contrast and grain show no distinct regions, so patchiness (c2) decides."


def _has_one_grain_size(cues: Cues, chance: float) -> bool:
    """Whether contrast stops growing with scale. Optical blur bends it too, but leaves it growing."""
    if len(cues.scales) < 3:
        return False
    means = cues.features("roughness")[:3, cues.valid].mean(axis=1)
    finer, coarser = np.diff(means - [octave_offset(scale, 0.5) for scale in cues.scales[:3]]) / np.log(2)
    return bool(coarser < min(finer - max(0.25, 4 * chance), 0.45))


def _correlation(first: Array, second: Array) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(np.sum(first * second) / (np.sqrt(np.sum(first**2) * np.sum(second**2)) + 1e-12))


def _without(features: Array, contrast: Array, valid: Array) -> Array:
    """Remove what contrast predicts: noise and rounding change the grain wherever contrast is low."""
    powers = smoothed(np.stack([contrast, contrast**2]), valid, 0)
    predictors = powers[:, valid].astype(float)
    gains = np.linalg.pinv(products(predictors, predictors)) @ products(predictors, features[:, valid].astype(float))
    return features - project(gains.T, powers)


def _persistence(features: Array, valid: Array) -> tuple[float, Array]:
    """The largest autocorrelation at `_LAG` over all directions in feature space, and that component."""
    near, far = pairs_at(features, valid, _LAG)
    shared = products(near, far)
    ratios, directions = leading(shared + shared.T, products(near, near) + products(far, far))
    return float(ratios[0]), project(directions[:1], features)[0]


def _directed_patch(texture: Array, valid: Array) -> float:
    """How far the most directed 1% of the image departs from the rest: this finds small classes."""
    fine = texture[: 2 * N_DIRECTIONS]
    direction = fine[0::2] - fine[1::2]  # x against y, and one diagonal against the other
    near, far = pairs_at(direction, valid, 2)
    inner = ndimage.minimum_filter(valid, 7, mode="constant")
    if not inner.any():
        return 0.0
    noise = products(near - far, near - far)
    scores = project(leading(noise, noise / 2)[1], direction - np.median(direction[:, valid], axis=1)[:, None, None])
    scores /= np.sqrt(1 + np.square(scores).mean(axis=0))  # one strong edge is not a region
    power = np.square(blur(scores * valid, 2)).sum(axis=0)
    return float(np.quantile(power[inner], 0.99) / (np.square(scores[:, valid]).mean() + 1e-12))


def _widest_gap(field: Array, valid: Array, n_classes: int) -> float:
    """The largest step between levels of the field, in standard deviations within the levels."""
    values = np.sort(field[valid]).astype(float)
    near, far = pairs_at(field[None], valid, _LAG)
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
