"""Volumes: time and memory beside scikit-image, growth with size, the accuracy of c2, seams, and 1024³ in tiles.

python benchmarks/volumes.py [peer] [growth] [c2] [seams] [large]
"""

from __future__ import annotations

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import peak_memory, print_table

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scenes import make_ball_layout, make_random_walk

CUBES = (1, 1, 1)
C2 = (-0.02, -0.1)
LARGE = 1024
FEW_ITERATIONS: dict[str, Any] = {"n_iter": 4, "burn_in": 1}


def walk(side: int, seed: int = 0) -> tuple[Array, Array]:
    layout = make_ball_layout((side, side, side), 0.4)
    return make_random_walk(layout, C2, seed), layout


def timed(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, and the seconds on the clock and on the processor."""
    clock, processor = time.perf_counter(), time.process_time()
    return work(), time.perf_counter() - clock, time.process_time() - processor


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """In a fresh process, so that the peak of memory is its own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def ours(volume: Array) -> Array:
    return mfseg.segment(volume, 2, spacing=CUBES).labels


def theirs(volume: Array) -> Array:
    from skimage.feature import multiscale_basic_features
    from sklearn.cluster import KMeans

    features = multiscale_basic_features(volume)
    labels = KMeans(2, n_init=1, random_state=0).fit_predict(features.reshape(-1, features.shape[-1]))
    return np.asarray(labels.reshape(volume.shape) + 1)


def measured(method: Callable[[Array], Array], path: Path) -> list[float]:
    method(walk(48)[0])
    before, volume = peak_memory(), np.load(path)
    labels, clock, processor = timed(lambda: method(volume))
    peak = peak_memory()
    error = mfseg.score(labels, make_ball_layout(volume.shape, 0.4)).error
    return [clock, processor, peak / volume.nbytes, (peak - before) / volume.nbytes, 100 * error]


def peer(folder: Path) -> None:
    np.save(path := folder / "walk.npy", alone(walk, 256)[0])
    rows = [
        [name, *(f"{value:.1f}" for value in alone(measured, method, path))]
        for name, method in (("mfseg", ours), ("scikit-image features, k-means", theirs))
    ]
    columns = ["Method", "Seconds", "CPU seconds", "Peak memory / input", "The same, less libraries", "Error, %"]
    print_table("A 256³ random walk", columns, rows)


def growth(folder: Path) -> None:
    ours(walk(48)[0])
    rows = []
    for side in (96, 128, 192, 256):
        volume = walk(side)[0]
        _, clock, processor = timed(lambda: ours(volume))  # noqa: B023
        rows.append([f"{side}³", f"{clock:.1f}", f"{processor:.1f}", f"{processor / side**3 * 1e6:.2f}"])
    print_table("Time against size", ["Size", "Seconds", "CPU seconds", "Per megavoxel"], rows)


def c2(folder: Path) -> None:
    found = np.array([mfseg.estimate(*walk(128, seed), spacing=CUBES).c2 for seed in range(4)])
    rows = [
        [f"{true}", f"{values.mean():.3f}", f"{np.abs(values - true).max():.3f}"]
        for true, values in zip(C2, found.T, strict=True)
    ]
    print_table("c2 on four 128³ walks with known labels", ["True", "Mean", "Largest error"], rows)


def seams(folder: Path) -> None:
    volume, layout = walk(160)
    noisy = np.random.default_rng(0).standard_normal(layout.shape, np.float32) + np.float32(0.15) * layout
    strokes = np.zeros_like(layout)
    strokes[80, ::16] = layout[80, ::16]
    cases: list[tuple[Array, dict[str, Any]]] = [
        (volume, {"model": "multifractality", "scales": (1, 3)}),
        (noisy, {"division": "broad level", "scales": (1, 3)}),
        (noisy, {"model": "taught", "scribbles": strokes}),
    ]
    near = np.abs((np.arange(160) + 32) % 64 - 31.5) < 4
    near[:4] = False
    beside_seam, rows = near[:, None, None] | near[:, None] | near, []
    for image, options in cases:
        common: dict[str, Any] = {"spacing": CUBES, "n_iter": 30, "burn_in": 10}
        classes = mfseg.segment(image, **common, **options).classes
        whole = mfseg.segment(image, classes=classes, **common).labels
        tiled = mfseg.segment_tiled(image, folder / f"{classes.model}.zarr", classes=classes, tile_size=64, **common)
        same = whole == tiled.labels[:]
        rows.append([classes.model, f"{same.mean():.2%}", f"{same[beside_seam].mean():.2%}"])
    print_table("Tiles of 64 against whole, at 160³", ["Model", "Same label", "Within 4 voxels of a seam"], rows)


def write_large(path: Path) -> None:
    """Noise, with twice the contrast in a ball."""
    import zarr

    store = zarr.create_array(path, shape=(LARGE,) * 3, dtype=np.uint8, chunks=(64,) * 3, compressors=None)
    rng, offsets = np.random.default_rng(0), np.square(np.arange(LARGE, dtype=np.int32) - LARGE // 2)
    for top in range(0, LARGE, 64):
        inside = offsets[top : top + 64, None, None] + offsets[:, None] + offsets < (0.4 * LARGE) ** 2
        noise = rng.integers(0, 64, inside.shape, np.uint8)
        store[top : top + 64] = np.where(
            inside, 65 + 2 * noise, 96 + noise + rng.integers(0, 2, inside.shape, np.uint8)
        )


def tile_large(path: Path) -> list[str]:
    output = path.with_name("labels.zarr")
    result, clock, processor = timed(lambda: mfseg.segment_tiled(path, output, spacing=CUBES, **FEW_ITERATIONS))
    peak, squares = peak_memory(), np.square(np.arange(LARGE) - LARGE // 2)
    error = mfseg.score(result.labels[LARGE // 2], 1 + (squares[:, None] + squares < (0.4 * LARGE) ** 2)).error
    return [result.classes.model, f"{clock:.0f}", f"{processor:.0f}", f"{peak / 1e9:.2f}", f"{error:.2%}"]


def large(folder: Path) -> None:
    alone(write_large, path := folder / "large.zarr")
    columns = ["Model", "Seconds", "CPU seconds", "Peak memory, GB", "Error in the middle plane"]
    print_table(f"A {LARGE}³ uint8 Zarr volume in tiles, 4 iterations", columns, [alone(tile_large, path)])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peer, growth, c2, seams, large)}
    for asked in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[asked](Path(scratch))
