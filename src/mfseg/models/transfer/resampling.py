"""Bringing a plane to the pixel size that classes were taught at."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import choose_labels, one_hot
from mfseg.image.prepared import PreparedImage
from mfseg.sampling.model import Classes
from mfseg.settings import MIN_COEFFICIENTS


def resample_image(prepared: PreparedImage, classes: Classes) -> PreparedImage:
    """Return the image at the taught pixel size, given the classes as they are adapted to it."""
    if classes._zoom == 1:
        return prepared
    shortest = MIN_COEFFICIENTS << classes.scales[1]
    shape = tuple(max(round(side / classes._zoom), shortest) for side in prepared.valid.shape)
    channels = _resample_planes(prepared.channels, shape)
    return PreparedImage(channels, prepared.units.grey(channels), ~np.isnan(channels[0]), prepared.units)


def resample_labels(labels: Array, valid: Array, n_classes: int) -> Array:
    """Return labels on the grid of `valid`. A thin stroke survives, and 0 stays where nothing is painted."""
    if labels.shape == valid.shape:
        return labels
    shares = _resample_planes(one_hot(labels, n_classes), valid.shape)
    least = 0.5 * min(len(valid) / len(labels), 1)
    return choose_labels(shares, valid & (shares.max(axis=0) > least))


def resample_probabilities(probabilities: Array, valid: Array, shape: tuple[int, ...]) -> Array:
    """Return (K, H, W) probabilities, which are known where `valid`, on a grid of this shape."""
    if valid.shape == shape:
        return probabilities
    resampled = _resample_planes(np.where(valid, probabilities, np.float32(np.nan)), shape)
    return np.asarray(np.nan_to_num(resampled, nan=1 / len(resampled)).clip(0, 1))


def _resample_planes(planes: Array, shape: tuple[int, ...]) -> Array:
    """Resample (C, H, W) planes that have NaN at the same places. It is cubic, and does not alias."""
    from PIL import Image

    def resize(plane: Array) -> Array:
        picture = Image.fromarray(plane.astype(np.float32))
        return np.asarray(picture.resize((shape[1], shape[0]), Image.Resampling.BICUBIC))

    known = resize(~np.isnan(planes[0]))
    totals = np.stack([resize(np.nan_to_num(plane)) for plane in planes])
    return np.asarray(totals / np.where(known > 0.5, known, np.float32(np.nan)))
