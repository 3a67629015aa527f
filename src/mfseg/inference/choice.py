"""How the auto model picks its cue from the image alone.

In a multifractal image, brightness and contrast drift smoothly, and a clustering of either always
finds a false split. So those cues are used only on evidence that a cascade would not give.
"""

from __future__ import annotations

import numpy as np

from mfseg.analysis.cues import Cues
from mfseg.analysis.grids import pool, pool_any
from mfseg.compute import Array
from mfseg.inference.directions import leading, pairs_at, products, project, slow_components, smoothed

_LAG = 4  # blocks of 2×2 sites; beyond the reach of the filters and the smoothing
_PLATEAU_GAP = 4.6  # standard deviations; a split bell curve gives 2.7, and a ramp 3.5
_SPECKLE_CORRELATION = 0.85
_MIN_SHARE = 0.015


def choose_cue(cues: Cues, n_classes: int) -> tuple[str, str]:
    """The name of the cue, and a sentence that says why."""
    valid = pool_any(cues.valid, 2)
    texture, colour = (
        np.nan_to_num(pool(np.where(cues.valid, cues.features(cue), np.nan), 2)) for cue in ("orientation", "brightness")
    )
    contrast = texture.mean(axis=0, keepdims=True)
    smooth_contrast = smoothed(contrast, valid, 1)[0]

    speckle = _correlation(smoothed(colour, valid, 1).mean(axis=0)[valid], np.exp(smooth_contrast[valid]))
    if speckle > _SPECKLE_CORRELATION + 3 / np.count_nonzero(valid) ** 0.75:
        return "orientation+brightness", f"Contrast rises with brightness (r = {speckle:.2f}), as in speckle."
    if any(_has_plateaus(band, valid, n_classes) for band in slow_components(colour, valid, 0.7, 2, 2)):
        return "orientation+brightness", "Brightness or colour forms distinct levels with sharp borders."

    shape = smoothed(texture[:-1] - contrast, valid, 1)
    persistence = _persistence(_without(shape, smooth_contrast, valid), valid)[0]
    if persistence > 0.27 + 6.5 / np.sqrt(np.count_nonzero(valid)):  # chance gives more on a small image
        return "orientation", (
            f"Grain size or direction differs from region to region (correlation {persistence:.2f} "
            f"at {2 * _LAG * cues.site_size} pixels)."
        )
    if _has_plateaus(_persistence(shape, valid)[1], valid, n_classes):
        return "orientation", "Grain size or direction forms distinct levels with sharp borders."
    if _has_plateaus(smoothed(contrast, valid, 0.7)[0], valid, n_classes):
        return "roughness", "Contrast forms distinct levels with sharp borders."
    return "multifractality", (
        "Brightness, contrast and grain show no distinct regions, so classes are told apart by how "
        "patchy their contrast is."
    )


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


def _has_plateaus(field: Array, valid: Array, n_classes: int) -> bool:
    """Whether some threshold falls in a wide gap of the field's values, with a step on the image there."""
    values = np.sort(field[valid]).astype(float)
    parts, smallest = [values], max(4, int(_MIN_SHARE * len(values)))
    for _ in range(min(n_classes, 4)):  # with several levels, each side of the first gap is itself mixed
        splits = [_best_split(part, smallest) for part in parts]
        index = int(np.argmax([gain for gain, _ in splits]))
        if splits[index][0] <= 0:
            break
        parts[index : index + 1] = np.split(parts[index], [splits[index][1]])
        if len(parts) <= n_classes and any(
            _is_step(low, high, field, valid) for low, high in zip(parts, parts[1:], strict=False)
        ):
            return True
    return False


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


def _is_step(low: Array, high: Array, field: Array, valid: Array) -> bool:
    gap = np.median(high) - np.median(low)
    spread = np.sqrt(np.mean([np.square(np.subtract(*np.quantile(part, [0.84, 0.16])) / 2) for part in (low, high)]))
    if gap <= _PLATEAU_GAP * spread:
        return False
    near, far = pairs_at(field[None], valid, _LAG)
    crossing = (near >= high[0]) != (far >= high[0])
    return bool(crossing.any() and np.median(np.abs(near - far)[crossing]) > 0.6 * gap)
