"""Many bands at once: a few components that keep what they carry, and the blend of them that shows texture."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfseg._jit import Array
from mfseg.image.projections import average_products, find_leading_directions

_TILE, _N_TILES, _FEWEST_TILES = 24, 400, 40
_SMALL_TILE, _N_SMALL_TILES = 8, 500
_TELLING = 0.5  # the correlation, between the halves of a tile, of texture that marks regions
_NOISY = 0.25  # a band with less than this share of the usual band's signal is left out of the blend
_JOINT_COMPONENTS = 12


def sample_tiles(valid: Array, side: int, count: int) -> tuple[Array, ...]:
    """Indices of up to `count` wholly valid square tiles, spread over the planes: each is (n, side, side)."""
    rng = np.random.default_rng(0)
    room = np.maximum(np.subtract(valid.shape, [0] * (valid.ndim - 2) + [side - 1] * 2), 0)
    corners = (rng.random((3 * count * bool(room.all()), valid.ndim)) * room).astype(int).T[..., None, None]
    steps = np.arange(side)
    index = np.broadcast_arrays(*corners[:-2], corners[-2] + steps[:, None], corners[-1] + steps)
    whole = np.flatnonzero(valid[tuple(index)].all(axis=(1, 2)))[:count]
    return tuple(part[whole] for part in index)


def _curvatures(tiles: Array) -> Array:
    """(4, ...) second differences within tiles: across, down and along both diagonals."""
    twice = 2 * tiles[..., 1:-1, 1:-1]
    before, same, after = slice(-2), slice(1, -1), slice(2, None)
    ends = (
        (same, before, same, after),
        (before, same, after, same),
        (before, before, after, after),
        (before, after, after, before),
    )
    return np.stack([tiles[..., a, b] + tiles[..., c, d] - twice for a, b, c, d in ends])


def _log_energies(curvatures: Array) -> Array:
    energies = np.square(curvatures).mean(axis=(-1, -2), dtype=float)
    return np.asarray(np.log(energies + 1e-2 * energies.mean() + 1e-30))


def _halves(tiles: Array) -> tuple[Array, Array]:
    return tiles[..., : _TILE // 2 - 3], tiles[..., -(_TILE // 2 - 3) :]


def _centred(values: Array) -> Array:
    return np.asarray(values - values.mean(axis=-1, keepdims=True))


def _telling(tiles: Array) -> float:
    """How well the texture of one half of a tile predicts that of the other: about 0 if it is one everywhere."""
    left, right = (_centred(_log_energies(half)) for half in _halves(_curvatures(tiles)))
    shared = average_products(left, right)
    return float(
        find_leading_directions(shared + shared.T, average_products(left, left) + average_products(right, right))[0][0]
    )


def _joint_blends(tiles: Array) -> Array:
    """The two blends whose contrast rises and falls most from region to region, relative to all others."""
    details = np.stack([_curvatures(band)[:2].sum(axis=0) for band in tiles])
    flat = details.reshape(len(details), -1)[:, ::7]
    variances, axes = np.linalg.eigh(average_products(flat, flat))
    whitener = (axes / np.sqrt(np.maximum(variances, 1e-4 * variances[-1]) + 1e-30)).T[-_JOINT_COMPONENTS:]
    halves = _halves(np.einsum("dc,cnyx->dnyx", whitener.astype(np.float32), details))
    local = [np.einsum("anyx,bnyx->abn", half, half) for half in halves]
    left, right = (_centred((one / (np.trace(one) + 1e-30)).reshape(-1, one.shape[-1])) for one in local)
    shared = average_products(left, right)
    change = np.linalg.eigh(shared + shared.T)[1][:, -1].reshape(len(whitener), -1)
    return np.asarray(np.linalg.eigh(change + change.T)[1].T[[0, -1]] @ whitener)


def _signal_shares(tiles: Array) -> Array:
    """Each band's correlation between pixels two apart, with a floor: about 0 for noise."""
    flat = tiles.reshape(len(tiles), -1)
    steps = np.square(tiles[..., 2:] - tiles[..., :-2]).mean(axis=(1, 2, 3), dtype=float)
    return np.asarray(np.clip(1 - steps / (2 * flat.var(axis=1, dtype=float) + 1e-30), 0.02, 1))


def choose_blend_and_components(
    channels: Array, offsets: Sequence[float], spreads: Sequence[float], kept: Sequence[int], valid: Array, count: int
) -> tuple[Array | None, Array | None]:
    """Weights on the standardised `kept` channels: the blend to measure texture on, or None for their mean; and,
    if they are more than `count`, rows for `count` - 1 principal components of what is not noise."""
    room = max(4 * int(np.count_nonzero(valid)) // _TILE**2, _FEWEST_TILES)  # more would only repeat a small image
    index = sample_tiles(valid, _TILE, min(room, _N_TILES // 2 if len(kept) == 3 else _N_TILES))
    if not (tiled := len(index[0]) >= _FEWEST_TILES):
        index = tuple(
            np.resize(part[:: len(part) // 4000 | 1], (len(part[:: len(part) // 4000 | 1]), 1, 1))
            for part in np.nonzero(valid)
        )
    tiles = np.stack(
        [
            ((channels[band][index] - offset) / spread).clip(-3, 3).astype(np.float32)
            for band, offset, spread in zip(kept, offsets, spreads, strict=True)
        ]
    )
    shares = _signal_shares(tiles) if tiled else np.ones(len(kept))
    good = shares >= _NOISY * np.median(shares[shares >= np.median(shares)])
    blend = None if good.all() else good / good.sum()
    if tiled and (usual := _telling(tiles[good].mean(axis=0))) < (
        _TELLING if len(kept) == 3 else 0.75
    ):  # colour photographs seldom gain
        joint = _joint_blends(tiles)
        scores = [*map(_telling, tiles), *(_telling(np.einsum("c,cnyx->nyx", row, tiles)) - 0.05 for row in joint)]
        if max(scores) > max(_TELLING, min(2 * usual, usual + 0.2)):
            blend = np.vstack([np.eye(len(kept)), joint / np.abs(joint).sum(axis=1, keepdims=True)])[np.argmax(scores)]
    if len(kept) <= count:
        return blend, None
    flat = _centred(tiles.reshape(len(tiles), -1)[:, :: tiles[0].size // 6000 | 1] * shares[:, None])
    axes = np.linalg.eigh(average_products(flat, flat))[1].T[:-count:-1]
    return blend, axes * np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])[:, None] * shares


def measure_band_importance(channels: Array, labels: Array, n_classes: int) -> Array:
    """For each channel, the share of the variance of its local level or texture that the classes explain."""
    index = sample_tiles(labels > 0, _SMALL_TILE, _N_SMALL_TILES)
    owners = labels[index][:, _SMALL_TILE // 2, _SMALL_TILE // 2]
    members = (owners == np.arange(1, n_classes + 1)[:, None]).astype(float)
    members /= np.sqrt(members.sum(axis=1, keepdims=True) + 1e-9)
    shares = np.zeros(len(channels))
    for band, channel in enumerate(channels if len(owners) > 4 * n_classes else ()):
        tiles = channel[index].astype(float)
        if np.isfinite(tiles).all() and (size := np.ptp(tiles)) > 0:
            tiles = (tiles - tiles.min()) / size
            energies = _log_energies(_curvatures(tiles))
            features = _centred(np.vstack([tiles.mean(axis=(1, 2)), energies, energies[::2] - energies[1::2]]))
            between = np.square(np.einsum("fn,kn->fk", features, members)).sum(axis=1)
            shares[band] = (between / (np.square(features).sum(axis=1) + 1e-12)).max()
    return shares
