"""Tiles against the whole image, and the time and memory of tiles up to 16,384².

python benchmarks/tiles.py
"""

from __future__ import annotations

import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from common import peak_memory, print_table

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scenes import make_disc_layout, make_photograph_mosaic, make_random_walk

TILE = 1024


def scenes() -> dict[str, tuple[Array, int]]:
    layout = make_disc_layout((4096, 4096), [(0.4, 0.45, 0.3)])
    walk = make_random_walk(layout, (-0.02, -0.08), seed=0)
    photographs = np.pad(make_photograph_mosaic()[0], (150, 4096 - 662), "symmetric")  # off the tiles' grid
    return {"random walk": (walk, 2), "photographs": (photographs, 3)}


def run_tiled(path: Path, n_classes: int) -> tuple[float, float]:
    mfseg.segment(make_photograph_mosaic()[0], 3)
    start = time.perf_counter()
    mfseg.segment_tiled(path, path.with_suffix(".zarr"), n_classes, tile_size=TILE)
    return time.perf_counter() - start, peak_memory()


def main(folder: Path) -> None:
    rows, images = [], scenes()
    beside_seam = np.abs((np.arange(4096) + TILE // 2) % TILE - TILE // 2 + 0.5) < 8
    beside_seam[:8] = beside_seam[-8:] = False
    for name, (image, count) in images.items():
        whole = mfseg.segment(image, count).labels
        tiled = mfseg.segment_tiled(image, folder / f"{name}.zarr", count, tile_size=TILE).labels[:]
        same = whole == tiled
        rows.append([name, f"{same.mean():.2%}", f"{same[beside_seam[:, None] | beside_seam].mean():.2%}"])
    print_table("Tiled against whole, at 4096²", ["Scene", "Same label", "Within 8 pixels of a seam"], rows)

    rows = []
    for size in (4096, 8192, 16384):
        path = folder / f"{size}.tif"
        tifffile.imwrite(path, np.pad(images["photographs"][0], (0, size - 4096), "symmetric").astype(np.uint16))
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, memory = pool.apply(run_tiled, (path, 3))
        rows.append([f"{size}²", f"{seconds:.0f}", f"{seconds / size**2 * 1e6:.2f}", f"{memory / 1e9:.2f}"])
    print_table("A 16-bit TIFF in tiles, K = 3", ["Size", "Seconds", "Per megapixel", "Peak memory, GB"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
