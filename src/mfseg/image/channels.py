"""Images with several channels: the blend on which texture is measured, and components that stand for many channels.

Both are chosen on a sample of square *tiles*, which come as arrays of the shape (..., n, side, side).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import choose_stride
from mfseg.image.projections import average_products, find_leading_directions

_TILE_SIDE = 24
_HALF_WIDTH = _TILE_SIDE // 2 - 3  # the two halves of a tile lie apart, so that they share no pixel
_N_TILES = 400
_FEWEST_TILES = 40
_SMALL_TILE_SIDE = 8
_N_SMALL_TILES = 500

_NOISY_SHARE = 0.25  # a band with less than this share of the usual band's signal is left out of the blend
_N_WHITENED = 12  # the most components among which a joint blend is looked for

# These are scores of `_score_regions`.
_SHOWS_REGIONS = 0.5
_SHOWS_CLEAR_REGIONS = 0.75
_LEAST_GAIN = 0.2  # over the mean of the bands, for another blend to replace it
_JOINT_HANDICAP = 0.05  # a joint blend was fitted to the very tiles that score it


def choose_blend_and_components(
    channels: Array, offsets: Sequence[float], spreads: Sequence[float], kept: Sequence[int], valid: Array, count: int
) -> tuple[Array | None, Array | None]:
    """Return weights on the B channels that are `kept`, once each is standardised by its offset and spread.

    The first is the (B,) blend on which to measure texture, or None for the plain mean. The second holds
    (count − 1, B) principal components of the signal, or is None if there are no more than `count` bands.
    """
    most_tiles = _N_TILES // 2 if len(kept) == 3 else _N_TILES
    room = max(4 * int(np.count_nonzero(valid)) // _TILE_SIDE**2, _FEWEST_TILES)  # more would repeat a small image
    places = _sample_tiles(valid, _TILE_SIDE, min(room, most_tiles))
    has_tiles = len(places[0]) >= _FEWEST_TILES
    if not has_tiles:  # single pixels still give the components
        stride = choose_stride(int(np.count_nonzero(valid)), 4000)
        places = tuple(along[::stride, None, None] for along in np.nonzero(valid))

    tiles = np.empty((len(kept), *places[0].shape), np.float32)
    for row, (band, offset, spread) in enumerate(zip(kept, offsets, spreads, strict=True)):
        tiles[row] = np.clip((channels[band][places] - offset) / spread, -3, 3)

    blend = None
    signal_shares = np.ones(len(kept))
    if has_tiles:
        signal_shares = _measure_signal_shares(tiles)
        blend = _choose_blend(tiles, signal_shares)
    if len(kept) <= count:
        return blend, None
    return blend, _find_components(tiles, signal_shares, count - 1)


def _sample_tiles(valid: Array, side: int, count: int) -> tuple[Array, ...]:
    """Return the coordinates of up to `count` wholly valid tiles in the planes: (n, side, side) for each axis."""
    n_corners = np.array(valid.shape)
    n_corners[-2:] -= side - 1
    n_tries = 3 * count if (n_corners > 0).all() else 0
    corners = (np.random.default_rng(0).random((n_tries, valid.ndim)) * n_corners).astype(int)
    *planes, tops, lefts = corners.T[..., None, None]
    steps = np.arange(side)
    places = tuple(np.broadcast_arrays(*planes, tops + steps[:, None], lefts + steps))
    chosen = np.flatnonzero(valid[places].all(axis=(1, 2)))[:count]
    return tuple(along[chosen] for along in places)


def _measure_signal_shares(tiles: Array) -> Array:
    """Return each band's correlation between pixels that lie two apart. It is near 0 for noise."""
    variances = tiles.reshape(len(tiles), -1).var(axis=1, dtype=float)
    squared_steps = np.square(tiles[..., 2:] - tiles[..., :-2]).mean(axis=(1, 2, 3), dtype=float)
    return np.asarray(np.clip(1 - squared_steps / (2 * variances + 1e-30), 0.02, 1))


def _choose_blend(tiles: Array, signal_shares: Array) -> Array | None:
    """Return the mean of the bands that are not noise, unless one band or a joint blend shows regions far better."""
    usual_share = np.median(signal_shares[signal_shares >= np.median(signal_shares)])
    is_clean = signal_shares >= _NOISY_SHARE * usual_share
    mean_blend = None if is_clean.all() else is_clean / is_clean.sum()
    mean_score = _score_regions(tiles[is_clean].mean(axis=0))
    good_enough = _SHOWS_REGIONS if len(tiles) == 3 else _SHOWS_CLEAR_REGIONS  # colour photographs seldom gain
    if mean_score >= good_enough:
        return mean_blend

    blends = list(np.eye(len(tiles)))
    scores = [_score_regions(band) for band in tiles]
    for weights in _find_joint_blends(tiles):
        blends.append(weights / np.abs(weights).sum())
        scores.append(_score_regions(np.einsum("c,cnyx->nyx", weights, tiles)) - _JOINT_HANDICAP)
    if max(scores) > max(_SHOWS_REGIONS, min(2 * mean_score, mean_score + _LEAST_GAIN)):
        return np.asarray(blends[np.argmax(scores)])
    return mean_blend


def _score_regions(tiles: Array) -> float:
    """Return how well the texture of one half of a tile predicts that of the other, from about 0 to 1.

    This is the highest correlation between the halves, over all mixtures of the log energies in four directions.
    It is near 0 if the image is one texture everywhere.
    """
    halves = _split_halves(_compute_curvatures(tiles))
    left, right = (_subtract_mean(_measure_log_energies(half)) for half in halves)
    shared = average_products(left, right)
    total = average_products(left, left) + average_products(right, right)
    correlations, _ = find_leading_directions(shared + shared.T, total)
    return float(correlations[0])


def _find_joint_blends(tiles: Array) -> Array:
    """Return the (2, B) blends whose contrast rises and falls most from region to region, relative to all others.

    The Laplacians of the bands are whitened, and each half of a tile gives their covariance. The change in covariance
    that the two halves share most is a symmetric matrix, whose first and last eigenvectors are the blends.
    """
    laplacians = np.stack([_compute_curvatures(band)[:2].sum(axis=0) for band in tiles])
    sample = laplacians.reshape(len(laplacians), -1)[:, ::7]
    variances, axes = np.linalg.eigh(average_products(sample, sample))
    deviations = np.sqrt(np.maximum(variances, 1e-4 * variances[-1]) + 1e-30)
    whitener = (axes / deviations).T[-_N_WHITENED:]
    whitened = np.einsum("dc,cnyx->dnyx", whitener.astype(np.float32), laplacians)

    departures = []
    for half in _split_halves(whitened):
        covariances = np.einsum("anyx,bnyx->abn", half, half)
        covariances = covariances / (np.trace(covariances) + 1e-30)
        departures.append(_subtract_mean(covariances.reshape(-1, covariances.shape[-1])))
    shared = average_products(*departures)
    _, changes = np.linalg.eigh(shared + shared.T)
    change = changes[:, -1].reshape(len(whitener), -1)
    _, directions = np.linalg.eigh(change + change.T)
    return np.asarray(directions.T[[0, -1]] @ whitener)


def _find_components(tiles: Array, signal_shares: Array, count: int) -> Array:
    """Return (count, B) principal components of the bands, in which each band counts by its share of signal."""
    sample = tiles.reshape(len(tiles), -1)[:, :: choose_stride(tiles[0].size, 6000)]
    sample = _subtract_mean(sample * signal_shares[:, None])
    _, axes = np.linalg.eigh(average_products(sample, sample))
    components = axes.T[::-1][:count]
    # The sign of an eigenvector is arbitrary, so its largest weight is made positive.
    largest = components[np.arange(count), np.abs(components).argmax(axis=1)]
    return np.asarray(components * np.sign(largest)[:, None] * signal_shares)


def measure_band_importance(channels: Array, labels: Array, n_classes: int) -> Array:
    """Return, for each channel, the largest share of the variance of its local level or texture that classes explain.

    For a centred feature f on tiles, that share is Σ_k (Σ_{tiles of k} f)² / n_k over Σ f².
    """
    places = _sample_tiles(labels > 0, _SMALL_TILE_SIDE, _N_SMALL_TILES)
    tile_labels = labels[places][:, _SMALL_TILE_SIDE // 2, _SMALL_TILE_SIDE // 2]
    shares = np.zeros(len(channels))
    if len(tile_labels) <= 4 * n_classes:
        return shares
    members = np.equal.outer(np.arange(1, n_classes + 1), tile_labels).astype(float)
    members /= np.sqrt(members.sum(axis=1, keepdims=True) + 1e-9)

    for band, channel in enumerate(channels):
        tiles = channel[places].astype(float)
        if not np.isfinite(tiles).all() or np.ptp(tiles) == 0:
            continue
        tiles = (tiles - tiles.min()) / np.ptp(tiles)
        energies = _measure_log_energies(_compute_curvatures(tiles))
        directions = energies[::2] - energies[1::2]
        features = _subtract_mean(np.vstack([tiles.mean(axis=(1, 2)), energies, directions]))
        explained = np.square(np.einsum("fn,kn->fk", features, members)).sum(axis=1)
        shares[band] = (explained / (np.square(features).sum(axis=1) + 1e-12)).max()
    return shares


def _compute_curvatures(tiles: Array) -> Array:
    """Return the (4, ...) second differences within tiles: across, down, and along the two diagonals."""
    across = tiles[..., 1:-1, :-2] + tiles[..., 1:-1, 2:]
    down = tiles[..., :-2, 1:-1] + tiles[..., 2:, 1:-1]
    falling = tiles[..., :-2, :-2] + tiles[..., 2:, 2:]
    rising = tiles[..., :-2, 2:] + tiles[..., 2:, :-2]
    twice_centre = 2 * tiles[..., 1:-1, 1:-1]
    return np.stack([ends - twice_centre for ends in (across, down, falling, rising)])


def _measure_log_energies(curvatures: Array) -> Array:
    """Return the logarithm of each tile's mean square. A floor keeps flat tiles from standing out."""
    energies = np.square(curvatures).mean(axis=(-1, -2), dtype=float)
    return np.asarray(np.log(energies + 1e-2 * energies.mean() + 1e-30))


def _split_halves(tiles: Array) -> tuple[Array, Array]:
    return tiles[..., :_HALF_WIDTH], tiles[..., -_HALF_WIDTH:]


def _subtract_mean(values: Array) -> Array:
    return np.asarray(values - values.mean(axis=-1, keepdims=True))
