"""The classical methods that the paper compares with, and what a scikit-image user would write.

Each takes (C, H, W) float bands without gaps, K, a seed and any scribbles, and returns labels 1..K.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, ndimage

from mfseg._jit import Array
from mfseg.api.arguments import checked_scribbles
from mfseg.baselines.gamma_field import estimate_local_c2
from mfseg.features.leaders import compute_log_leaders, regress_patches
from mfseg.image.grids import choose_labels, enlarge, repeat, shrink_shape
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import prepare
from mfseg.image.smoothing import blur, fill_gaps
from mfseg.models.kmeans import kmeans
from mfseg.settings import Settings

_N_SCALES = 3


def _clustered(features: Array, n_classes: int, seed: int) -> Array:
    """k-means on (F, H, W) features, each at unit variance."""
    standard = (features - features.mean(axis=(1, 2), keepdims=True)) / (
        features.std(axis=(1, 2), keepdims=True) + 1e-12
    )
    return kmeans(standard, np.ones(features.shape[1:], bool), n_classes, np.random.default_rng(seed), tries=5)


def _leaders(image: Array) -> list[Array]:
    return compute_log_leaders(image, Lattice(image.shape, (1.0, 1.0), 1), _N_SCALES, 1, 1.0, 1e-6)


def _kmeans_mf(bands: Array, n_classes: int, seed: int, scribbles: Array | None) -> Array:
    """c2 by regression in overlapping patches of 16×16 finest-scale leaders."""
    finest = shrink_shape(bands.shape, 2)
    stacks = (np.stack([repeat(level, 1 << up, finest) for up, level in enumerate(_leaders(band))]) for band in bands)
    slopes = [regress_patches(stack, range(1, _N_SCALES + 1))[1] for stack in stacks]
    return _clustered(enlarge(np.nan_to_num(slopes), 8, bands.shape[1:]), n_classes, seed)


def _kmeans_gamrf(bands: Array, n_classes: int, seed: int, scribbles: Array | None) -> Array:
    """Patch-wise Bayesian c2, tied to its neighbours by a gamma Markov random field."""
    fields = [estimate_local_c2(_leaders(band)[:2], np.random.default_rng(seed)) for band in bands]
    return _clustered(np.stack([enlarge(np.log(-c2), step, bands.shape[1:]) for c2, step in fields]), n_classes, seed)


def _kmeans_feat(bands: Array, n_classes: int, seed: int, scribbles: Array | None) -> Array:
    """Mean, standard deviation, minimum and maximum of 10×10 patches."""
    patch = (1, 10, 10)
    mean = ndimage.uniform_filter(bands, patch)
    deviation = np.sqrt(np.maximum(ndimage.uniform_filter(bands * bands, patch) - mean * mean, 0))
    extremes = ndimage.minimum_filter(bands, patch), ndimage.maximum_filter(bands, patch)
    return _clustered(np.concatenate([mean, deviation, *extremes]), n_classes, seed)


def _gabor(image: Array, wavelengths: tuple[float, ...]) -> list[Array]:
    """Complex responses of one-octave Gabor filters, in four directions for each wavelength."""
    margin = int(2 * max(wavelengths))
    spectrum = fft.fft2(np.pad(image - image.mean(), margin, "reflect"))
    ky, kx = (fft.fftfreq(size).astype(np.float32) for size in spectrum.shape)
    responses = []
    for wavelength in wavelengths:
        for angle in np.arange(4) * np.pi / 4:
            offset = (ky[:, None] * wavelength - np.sin(angle)) ** 2 + (kx * wavelength - np.cos(angle)) ** 2
            gain = np.exp(-offset / (2 * 0.28**2)).astype(np.float32)
            responses.append(fft.ifft2(spectrum * gain)[margin:-margin, margin:-margin])
    return responses


def _kmeans_gabor(bands: Array, n_classes: int, seed: int, scribbles: Array | None) -> Array:
    """Jain and Farrokhnia (1991): Gabor energies, saturated and smoothed. Colour adds each band's local mean."""
    wavelengths = (2.83, 5.66, 11.3, 22.6)
    features = [
        blur(np.tanh(0.5 * np.abs(response) / (np.abs(response).mean() + 1e-12)), max(6, wavelength / 2))
        for band in bands
        for response, wavelength in zip(_gabor(band, wavelengths), np.repeat(wavelengths, 4), strict=True)
    ]
    if len(bands) > 1:
        features += [blur(band, 6) for band in bands]
    return _clustered(np.stack(features), n_classes, seed)


def _fseg(bands: Array, n_classes: int, seed: int, scribbles: Array | None) -> Array:
    """Yuan, Wang and Cheriyadat (2015): local spectral histograms, factored into K representatives."""
    window, n_bins, image = 25, 11, bands.mean(axis=0)
    responses = [*bands, *(ndimage.gaussian_laplace(image, sigma) for sigma in (0.5, 1.0))]
    responses += [response.real for response in _gabor(image, (3.0, 6.0))]
    histograms = []
    for response in responses:
        low, high = np.quantile(response, [0.005, 0.995])
        bins = np.digitize(response, np.linspace(low, high, n_bins + 1)[1:-1])
        histograms += [ndimage.uniform_filter((bins == index).astype(np.float32), window) for index in range(n_bins)]
    features = np.reshape(histograms, (len(histograms), -1))
    basis = np.linalg.eigh(features @ features.T)[1][:, -n_classes:]
    reduced = (basis.T @ features).reshape(n_classes, *image.shape)

    # Windows that straddle a border mix two textures, and must not serve as representatives.
    half = window // 2
    padded = np.pad(reduced, ((0, 0), (half, half), (half, half)), "edge")
    down = padded[:, 2 * half :, half:-half] - padded[:, : -2 * half, half:-half]
    across = padded[:, half:-half, 2 * half :] - padded[:, half:-half, : -2 * half]
    edgeness = np.linalg.norm(down, axis=0) + np.linalg.norm(across, axis=0)
    inside = edgeness <= max(0.4 * edgeness.max(), np.median(edgeness))
    clusters = kmeans(reduced, inside, n_classes, np.random.default_rng(seed), tries=5)
    centres = [reduced[:, clusters == label].mean(axis=1) for label in np.unique(clusters[inside])]
    representatives = basis @ np.transpose(centres)
    ridge = 0.1 * np.eye(len(centres), dtype=np.float32)
    for _ in range(15):  # alternating least squares, kept non-negative
        shares = (np.linalg.solve(representatives.T @ representatives + ridge, representatives.T) @ features).clip(0)
        representatives = np.linalg.solve(shares @ shares.T + ridge, shares @ features.T).T.clip(0)
    return choose_labels(shares.reshape(-1, *image.shape), np.ones(image.shape, bool))


def _skimage_kmeans(bands: Array, n_classes: int, seed: int, scribbles: Array | None) -> Array:
    from skimage.feature import multiscale_basic_features

    return _clustered(np.moveaxis(multiscale_basic_features(bands, channel_axis=0), -1, 0), n_classes, seed)


def _skimage_forest(bands: Array, n_classes: int, seed: int, scribbles: Array | None) -> Array:
    from skimage.feature import multiscale_basic_features
    from sklearn.ensemble import RandomForestClassifier

    if scribbles is None or len(np.unique(scribbles[scribbles > 0])) < 2:
        raise ValueError("The random forest learns from scribbles, and needs strokes of at least two classes.")
    features = multiscale_basic_features(bands, channel_axis=0)
    forest = RandomForestClassifier(50, max_depth=10, random_state=seed)
    forest.fit(features[scribbles > 0], scribbles[scribbles > 0])
    return np.asarray(forest.predict(features.reshape(scribbles.size, -1)).reshape(scribbles.shape), np.uint8)


BASELINES: dict[str, Callable[[Array, int, int, Array | None], Array]] = {
    "kmeans-mf": _kmeans_mf,
    "kmeans-gamrf": _kmeans_gamrf,
    "kmeans-feat": _kmeans_feat,
    "kmeans-gabor": _kmeans_gabor,
    "fseg": _fseg,
    "skimage-kmeans": _skimage_kmeans,
    "skimage-forest": _skimage_forest,
}
NEEDS_SCRIBBLES = ("skimage-forest",)


def segment_with_rival(
    name: str,
    image: Any,
    n_classes: int = 2,
    *,
    mask: Any = None,
    scribbles: Any = None,
    channel_axis: int | None = None,
    seed: int = 0,
) -> Array:
    """Segment with a classical method, to score beside ours. It sees the same channels as `segment`.

    Parameters
    ----------
    name : str
        kmeans-mf, kmeans-gamrf, kmeans-feat, kmeans-gabor, fseg, skimage-kmeans, or skimage-forest,
        the only one that uses `scribbles`.
    image, n_classes, mask, scribbles, channel_axis, seed
        As in `segment`.

    Returns
    -------
    (H, W) uint8 array
        Labels 1..K, and 0 where the image was not analysed.

    Examples
    --------
    >>> import mfseg
    >>> image = mfseg.read_image("sample_data/two_classes.tif")
    >>> int(mfseg.segment_with_rival("kmeans-mf", image, 2).max())
    2
    """
    if name not in BASELINES:
        raise ValueError(f"There is no rival {name!r}. Choose one of: {', '.join(BASELINES)}.")
    prepared = prepare(image, Settings(n_classes, seed=seed), mask, channel_axis)
    strokes = None if scribbles is None else checked_scribbles(scribbles, prepared, n_classes)
    bands = np.stack([fill_gaps(band, np.ones_like(prepared.valid)) for band in prepared.channels])
    labels = BASELINES[name](bands, n_classes, seed, strokes)
    return np.asarray(labels * prepared.valid, np.uint8)
