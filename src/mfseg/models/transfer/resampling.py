"""Bringing a plane to the pixel size that classes were taught at, and its probabilities back."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import choose_labels, one_hot
from mfseg.image.prepared import PreparedImage
from mfseg.sampling.model import Classes
from mfseg.settings import MIN_COEFFICIENTS


def resample_image(prepared: PreparedImage, classes: Classes) -> PreparedImage:
    """Return the image at the taught pixel size. The classes must have been adapted to it."""
    if classes._zoom == 1:
        return prepared
    shortest_side = MIN_COEFFICIENTS * 2 ** classes.scales[1]  # that has room for the coarsest scale
    shape = tuple(max(round(side / classes._zoom), shortest_side) for side in prepared.valid.shape)
    channels = _resample_planes(prepared.channels, shape)
    valid = ~np.isnan(channels[0])
    return PreparedImage(channels, prepared.units.grey(channels), valid, prepared.units)


def resample_labels(labels: Array, valid: Array, n_classes: int) -> Array:
    """Return labels on the grid of `valid`. A thin stroke survives, and 0 stays where nothing is painted."""
    if labels.shape == valid.shape:
        return labels
    shares = _resample_planes(one_hot(labels, n_classes), valid.shape)
    # On a grid that is n times as coarse, a line of single pixels covers only 1/n of each new pixel.
    line_share = min(len(valid) / len(labels), 1)
    is_painted = shares.max(axis=0) > 0.5 * line_share
    return choose_labels(shares, valid & is_painted)


def resample_probabilities(probabilities: Array, valid: Array, shape: tuple[int, ...]) -> Array:
    """Return (K, H, W) probabilities, which are known where `valid`, on a grid of this shape."""
    if valid.shape == shape:
        return probabilities
    resampled = _resample_planes(np.where(valid, probabilities, np.float32(np.nan)), shape)
    return np.asarray(np.nan_to_num(resampled, nan=1 / len(resampled)).clip(0, 1))


def _resample_planes(planes: Array, shape: tuple[int, ...]) -> Array:
    """Resample (C, H, W) planes that all have NaN at the same places. A new pixel is NaN if most of it is unknown."""
    known_shares = _resize_plane(~np.isnan(planes[0]), shape)
    totals = np.stack([_resize_plane(np.nan_to_num(plane), shape) for plane in planes])
    return np.asarray(totals / np.where(known_shares > 0.5, known_shares, np.float32(np.nan)))


def _resize_plane(plane: Array, shape: tuple[int, ...]) -> Array:
    """Resize a plane by cubic interpolation. Pillow widens the kernel when it shrinks, so nothing aliases."""
    from PIL import Image

    height, width = shape
    picture = Image.fromarray(plane.astype(np.float32))
    return np.asarray(picture.resize((width, height), Image.Resampling.BICUBIC))
