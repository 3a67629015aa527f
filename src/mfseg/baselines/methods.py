"""The classical methods that the paper compares with, and what a scikit-image user would write.

Each takes (C, H, W) float bands without gaps, K, a seed and any scribbles, and returns labels 1..K.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import fft, ndimage

from mfseg._jit import Array
from mfseg.api.arguments import check_scribbles
from mfseg.baselines.gamma_field import estimate_local_c2
from mfseg.features.leaders import PATCH_STRIDE, compute_log_leaders, regress_patches
from mfseg.image.grids import choose_labels, enlarge, repeat, shrink_shape
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import prepare
from mfseg.image.smoothing import blur, fill_gaps
from mfseg.models.kmeans import kmeans
from mfseg.settings import Settings

_N_SCALES = 3  # of wavelet leaders
_N_STARTS = 5  # of k-means
_GABOR_WAVELENGTHS = (2.83, 5.66, 11.3, 22.6)  # pixels
_N_GABOR_ANGLES = 4
_HISTOGRAM_WINDOW = 25  # pixels
_N_BINS = 11


def _cluster_features(features: Array, n_classes: int, seed: int) -> Array:
    """Return the labels that k-means gives to (F, H, W) features, once each has a variance of 1."""
    means = features.mean(axis=(1, 2), keepdims=True)
    deviations = features.std(axis=(1, 2), keepdims=True) + 1e-12
    everywhere = np.ones(features.shape[1:], bool)
    return kmeans((features - means) / deviations, everywhere, n_classes, np.random.default_rng(seed), _N_STARTS)


def _compute_haar_leaders(image: Array) -> list[Array]:
    pixels = Lattice(image.shape, (1.0, 1.0), 1)
    return compute_log_leaders(image, pixels, _N_SCALES, vanishing_moments=1, integration=1.0, floor=1e-6)


def _cluster_regressed_c2(bands: Array, n_classes: int, seed: int, scribbles: Array | None) -> Array:
    """Cluster the c2 that regression gives in overlapping patches of 16 × 16 leaders."""
    finest_shape = shrink_shape(bands.shape, 2)
    maps = []
    for band in bands:
        levels = _compute_haar_leaders(band)
        on_finest = np.stack([repeat(level, 2**octave, finest_shape) for octave, level in enumerate(levels)])
        _, c2 = regress_patches(on_finest, range(1, _N_SCALES + 1))
        maps.append(np.nan_to_num(c2))
    return _cluster_features(enlarge(np.stack(maps), 2 * PATCH_STRIDE, bands.shape[1:]), n_classes, seed)


def _cluster_bayesian_c2(bands: Array, n_classes: int, seed: int, scribbles: Array | None) -> Array:
    """Cluster the logarithm of the Bayesian −c2 of patches, which a gamma Markov random field ties together."""
    maps = []
    for band in bands:
        c2, spacing = estimate_local_c2(_compute_haar_leaders(band)[:2], np.random.default_rng(seed))
        maps.append(enlarge(np.log(-c2), spacing, band.shape))
    return _cluster_features(np.stack(maps), n_classes, seed)


def _cluster_patch_statistics(bands: Array, n_classes: int, seed: int, scribbles: Array | None) -> Array:
    """Cluster the mean, standard deviation, minimum and maximum of patches of 10 × 10 pixels."""
    patch = (1, 10, 10)
    mean = ndimage.uniform_filter(bands, patch)
    variance = ndimage.uniform_filter(bands * bands, patch) - mean * mean
    deviation = np.sqrt(np.maximum(variance, 0))
    minimum = ndimage.minimum_filter(bands, patch)
    maximum = ndimage.maximum_filter(bands, patch)
    return _cluster_features(np.concatenate([mean, deviation, minimum, maximum]), n_classes, seed)


def _apply_gabor_filters(image: Array, wavelengths: tuple[float, ...]) -> Iterator[tuple[float, Array]]:
    """Yield each wavelength with the complex response of a Gabor filter, one octave wide, at each of four angles."""
    margin = int(2 * max(wavelengths))
    spectrum = fft.fft2(np.pad(image - image.mean(), margin, "reflect"))
    down, across = (fft.fftfreq(size).astype(np.float32) for size in spectrum.shape)
    for wavelength in wavelengths:
        for angle in np.arange(_N_GABOR_ANGLES) * np.pi / _N_GABOR_ANGLES:
            offset_down = down[:, None] * wavelength - np.sin(angle)
            offset_across = across * wavelength - np.cos(angle)
            gain = np.exp(-(offset_down**2 + offset_across**2) / (2 * 0.28**2)).astype(np.float32)
            yield wavelength, fft.ifft2(spectrum * gain)[margin:-margin, margin:-margin]


def _cluster_gabor_energies(bands: Array, n_classes: int, seed: int, scribbles: Array | None) -> Array:
    """Cluster saturated and smoothed Gabor energies, and the local means of several bands.

    See Jain and Farrokhnia, "Unsupervised texture segmentation using Gabor filters", Pattern Recognition 24, 1991.
    """
    features = []
    for band in bands:
        for wavelength, response in _apply_gabor_filters(band, _GABOR_WAVELENGTHS):
            magnitude = np.abs(response)
            saturated = np.tanh(0.5 * magnitude / (magnitude.mean() + 1e-12))
            features.append(blur(saturated, max(6, wavelength / 2)))
    if len(bands) > 1:
        features += [blur(band, 6) for band in bands]
    return _cluster_features(np.stack(features), n_classes, seed)


def _factor_histograms(bands: Array, n_classes: int, seed: int, scribbles: Array | None) -> Array:
    """Factor the (F, pixels) local histograms Y into Z β, and give each pixel the class of its largest share β.

    Z holds the (F, K) histograms that represent the classes, and neither factor is negative. See Yuan, Wang and
    Cheriyadat, "Factorization-based texture segmentation", IEEE Trans. Image Processing 24, 2015.
    """
    shape = bands.shape[1:]
    histograms = _measure_local_histograms(bands)
    _, axes = np.linalg.eigh(histograms @ histograms.T)
    basis = axes[:, -n_classes:]
    reduced = (basis.T @ histograms).reshape(n_classes, *shape)

    is_pure = _find_pure_windows(reduced)
    clusters = kmeans(reduced, is_pure, n_classes, np.random.default_rng(seed), _N_STARTS)
    centres = [reduced[:, clusters == label].mean(axis=1) for label in np.unique(clusters[is_pure])]
    representatives = basis @ np.transpose(centres)

    ridge = 0.1 * np.eye(len(centres), dtype=np.float32)
    for _ in range(15):  # alternating least squares
        unmixing = np.linalg.solve(representatives.T @ representatives + ridge, representatives.T)
        shares = (unmixing @ histograms).clip(0)
        representatives = np.linalg.solve(shares @ shares.T + ridge, shares @ histograms.T).T.clip(0)
    return choose_labels(shares.reshape(-1, *shape), np.ones(shape, bool))


def _measure_local_histograms(bands: Array) -> Array:
    """Return the (F, pixels) histograms of the bands and of some filters' responses, in a window round each pixel."""
    grey = bands.mean(axis=0)
    responses = list(bands)
    responses += [ndimage.gaussian_laplace(grey, sigma) for sigma in (0.5, 1.0)]
    responses += [response.real for _, response in _apply_gabor_filters(grey, (3.0, 6.0))]
    histograms = []
    for response in responses:
        low, high = np.quantile(response, [0.005, 0.995])
        bins = np.digitize(response, np.linspace(low, high, _N_BINS + 1)[1:-1])
        for index in range(_N_BINS):
            histograms.append(ndimage.uniform_filter((bins == index).astype(np.float32), _HISTOGRAM_WINDOW))
    return np.reshape(histograms, (len(histograms), -1))


def _find_pure_windows(features: Array) -> Array:
    """Return where (F, H, W) features change little across a window. The other windows mix two textures."""
    half = _HISTOGRAM_WINDOW // 2
    padded = np.pad(features, ((0, 0), (half, half), (half, half)), "edge")
    down = padded[:, 2 * half :, half:-half] - padded[:, : -2 * half, half:-half]
    across = padded[:, half:-half, 2 * half :] - padded[:, half:-half, : -2 * half]
    change = np.linalg.norm(down, axis=0) + np.linalg.norm(across, axis=0)
    return np.asarray(change <= max(0.4 * change.max(), np.median(change)))


def _cluster_skimage_features(bands: Array, n_classes: int, seed: int, scribbles: Array | None) -> Array:
    """Cluster scikit-image's features of level, edges and texture."""
    from skimage.feature import multiscale_basic_features

    features = multiscale_basic_features(bands, channel_axis=0)
    return _cluster_features(np.moveaxis(features, -1, 0), n_classes, seed)


def _classify_skimage_features(bands: Array, n_classes: int, seed: int, scribbles: Array | None) -> Array:
    """Label every pixel with a random forest, which learns scikit-image's features at the scribbles."""
    from skimage.feature import multiscale_basic_features
    from sklearn.ensemble import RandomForestClassifier

    if scribbles is None or len(np.unique(scribbles[scribbles > 0])) < 2:
        raise ValueError("The random forest learns from scribbles, and needs strokes of at least two classes.")
    features = multiscale_basic_features(bands, channel_axis=0)
    forest = RandomForestClassifier(50, max_depth=10, random_state=seed)
    forest.fit(features[scribbles > 0], scribbles[scribbles > 0])
    labels = forest.predict(features.reshape(scribbles.size, -1))
    return np.asarray(labels.reshape(scribbles.shape), np.uint8)


BASELINES: dict[str, Callable[[Array, int, int, Array | None], Array]] = {
    "kmeans-mf": _cluster_regressed_c2,
    "kmeans-gamrf": _cluster_bayesian_c2,
    "kmeans-feat": _cluster_patch_statistics,
    "kmeans-gabor": _cluster_gabor_energies,
    "fseg": _factor_histograms,
    "skimage-kmeans": _cluster_skimage_features,
    "skimage-forest": _classify_skimage_features,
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
    strokes = None if scribbles is None else check_scribbles(scribbles, prepared, n_classes)
    bands = np.stack([fill_gaps(band, np.ones_like(prepared.valid)) for band in prepared.channels])
    labels = BASELINES[name](bands, n_classes, seed, strokes)
    return np.asarray(labels * prepared.valid, np.uint8)
