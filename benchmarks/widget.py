"""What a user waits for in the window, at 1024² and after warm-up, beside the same run without a viewer.

python benchmarks/widget.py [--repeats 7]
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
import tifffile
from common import dabs, print_table
from qtpy.QtWidgets import QApplication
from skimage import data

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scenes import PAPER_DISCS, make_disc_layout
from mfseg.widget.workbench import Workbench


def draw_mosaic(seed: int) -> tuple[Array, Array]:
    """Return photographs of brick, grass and gravel, faintly tinted and with noise in each channel, and their truth."""
    truth = make_disc_layout((1024, 1024), PAPER_DISCS[3])
    grey = np.choose(truth - 1, [np.tile(photo(), (2, 2)) for photo in (data.brick, data.grass, data.gravel)])
    noise = np.random.default_rng(seed).normal(0, 4, (*truth.shape, 3))
    return np.clip(grey[..., None] * (0.9 + 0.05 * np.eye(3)[truth - 1]) + noise, 0, 255).astype(np.uint8), truth


def time_action(bench: Workbench, action: Callable[[], Any]) -> list[float]:
    """Return the seconds until the first new labels and until the last, and the longest stall of the window."""
    session = bench.session
    shown = session.run
    start = before = time.perf_counter()
    arrivals, stalls = [], []
    action()  # a stroke reaches the session only at the next turn of the event loop
    while not stalls or session.is_busy or bench.redraw.isActive() or bench.redraw_panels.isActive():
        QApplication.processEvents()
        now = time.perf_counter()
        stalls.append(now - before)
        if session.run is not shown:
            shown = session.run
            arrivals.append(now - start)
        time.sleep(0.003)
        before = time.perf_counter()
    return [arrivals[0], arrivals[-1], max(stalls)]


def measure_waits(repeats: int, folder: Path) -> None:
    viewer = napari.Viewer()
    bench = viewer.window.add_plugin_dock_widget("napari-multifractal", "Segment textures")[1]
    session = bench.session
    session.change_settings(n_classes=3, features="texture")
    alone = []
    waits: dict[str, list[list[float]]] = {"Segment": [], "A stroke": [], "A step in a review": []}

    (folder / "images").mkdir()
    for seed in range(repeats + 1):
        image, truth = draw_mosaic(seed)
        tifffile.imwrite(folder / f"images/{seed}.tif", image)
        start = time.perf_counter()
        mfseg.segment(image, 3, channel_axis=-1)
        alone.append(time.perf_counter() - start)
        viewer.layers.clear()
        viewer.add_image(image, rgb=True)
        QApplication.processEvents()
        waits["Segment"].append(time_action(bench, session.segmenter.segment))

    scribbles = bench.stage.start_drawing("scribbles")
    scribbles.data = dabs(truth, radius=16)
    for place in np.random.default_rng(0).integers(0, 1024, (repeats + 1, 2)):
        waits["A stroke"].append(time_action(bench, partial(scribbles.paint, place, truth[tuple(place)])))

    time_action(bench, partial(session.studies.apply, folder / "images", folder / "results"))
    waits["A step in a review"] = [[], *(time_action(bench, partial(session.reviewer.step, 1)) for _ in range(repeats))]

    unit = np.median(alone[1:])
    rows = []
    for name, times in waits.items():
        first, last, stall = np.median(times[1:], axis=0)
        rows.append([name, f"{first / unit:.2f}", f"{last / unit:.2f}", f"{1000 * stall:.0f} ms"])
    title = f"Waits as ratios to one click without a viewer, which took {unit:.2f} s"
    print_table(title, ["Action", "First labels", "Last labels", "Longest stall"], rows)
    viewer.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=7)
    with tempfile.TemporaryDirectory() as name:
        measure_waits(parser.parse_args().repeats, Path(name))
