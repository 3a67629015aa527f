"""How the widget compares with a run that has no viewer, and how soon it answers a stroke, at 1024² after warm-up.

python benchmarks/widget.py [--repeats 15] [--only scribbles]
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import napari
import numpy as np
from common import dabs, paper_scene, print_table
from qtpy.QtCore import QEventLoop, QTimer
from skimage import data

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scenes import PAPER_DISCS, disc_layout
from mfseg.widget.controller import Controller
from mfseg.widget.display import Display
from mfseg.widget.panels.gallery import Gallery
from mfseg.widget.panels.score import ScorePanel
from mfseg.widget.workbench import Workbench

holds: list[float] = []


def time_calls(owner: type, name: str) -> None:
    original = getattr(owner, name)

    def timed(self: Any, *arguments: Any) -> None:
        start = time.perf_counter()
        original(self, *arguments[: original.__code__.co_argcount - 1])
        holds.append(time.perf_counter() - start)

    setattr(owner, name, timed)


def idle(milliseconds: int) -> None:
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def click_segment(bench: Workbench, watch: bool = False) -> list[float]:
    bench.controller.finished = None  # nothing to reuse
    bench.cache.keep_only([])
    return timed_run(bench, bench.run.segment.click, watch)


def timed_run(bench: Workbench, action: Callable[[], Any], watch: bool = False) -> list[float]:
    """Seconds until the layer has its first and its final labels, our longest hold, and the longest stall."""
    arbaselines: list[float] = []
    ticks, loop, heartbeat = [time.perf_counter()], QEventLoop(), QTimer()
    heartbeat.timeout.connect(lambda: ticks.append(time.perf_counter()))
    if watch:  # the heartbeat competes for the GIL, so speed is measured without it
        heartbeat.start(5)
    connections = [
        bench.runner.message.connect(lambda _: arbaselines.append(time.perf_counter())),
        bench.runner.busy_changed.connect(lambda busy: None if busy else loop.quit()),
    ]
    holds.clear()
    start = time.perf_counter()
    action()
    loop.exec()
    idle(400)
    while bench.gallery.runner.busy:  # or it would slow what is timed next
        idle(20)
    bench.runner.message.disconnect(connections[0])
    bench.runner.busy_changed.disconnect(connections[1])
    return [arbaselines[0] - start, arbaselines[-1] - start, max(holds, default=0), np.diff(ticks).max(initial=0)]


def gallery_wait(bench: Workbench) -> float:
    arbaselines: list[float] = []
    signals = bench.controller.completed, bench.gallery.runner.message
    connections = [signal.connect(lambda _: arbaselines.append(time.perf_counter())) for signal in signals]
    click_segment(bench)
    for signal, connection in zip(signals, connections, strict=True):
        signal.disconnect(connection)
    return arbaselines[-1] - arbaselines[0]


def bare_add() -> float:
    """The median time that napari takes to add labels with no plugin involved."""
    viewer, seconds = napari.Viewer(), []
    viewer.add_image(np.zeros((1024, 1024)))
    for _ in range(5):
        idle(200)
        start = time.perf_counter()
        viewer.add_labels(np.ones((1024, 1024), np.uint8))
        seconds.append(time.perf_counter() - start)
    viewer.close()
    return float(np.median(seconds))


def coloured_mosaic() -> tuple[Array, Array]:
    """Photographs of brick, grass and gravel at 1024², faintly tinted, with noise of its own in each channel."""
    truth = disc_layout((1024, 1024), PAPER_DISCS[3])
    grey = np.choose(truth - 1, [np.tile(photo(), (2, 2)) for photo in (data.brick, data.grass, data.gravel)])
    noise = np.random.default_rng(0).normal(0, 4, (*truth.shape, 3))
    return np.clip(grey[..., None] * (0.9 + 0.05 * np.eye(3)[truth - 1]) + noise, 0, 255).astype(np.uint8), truth


def scribbles(repeats: int) -> None:
    """The first run on a painted colour image, and the update from the release of one more stroke."""
    image, truth = coloured_mosaic()
    viewer = napari.Viewer()
    viewer.add_image(image, rgb=True)
    bench = viewer.window.add_plugin_dock_widget("napari-multifractal", "Segment textures")[1]
    bench.settings.fields["n_classes"].value = 3
    bench.brush.brushes[1].click()
    layer, rng, runs = bench.guide.scribbles.layer, np.random.default_rng(0), []
    layer.data = dabs(truth, radius=16)
    click_segment(bench)
    for place in rng.integers(0, 1024, (repeats, 2)):
        first = click_segment(bench)[:2]
        runs.append([*first, *timed_run(bench, partial(layer.paint, place, truth[tuple(place)]))[:2]])
    seconds = np.array(runs).reshape(-1, 2, 2)
    rows = [
        [name, *(f"{one:.2f} s" for one in np.median(times, axis=0)), f"{np.median(times[:, 1] / times[:, 0]):.2f}"]
        for name, times in zip(("first labels", "whole run"), seconds.transpose(2, 0, 1), strict=True)
    ]
    print_table("A stroke on a 1024² colour image", ["Until", "First run", "Update", "Ratio"], rows)
    viewer.close()


def overhead(repeats: int) -> None:
    # Every way into our code on the GUI thread during a run; napari's work that we call is included.
    for owner, name in (
        (Workbench, "_on_click"),
        (Controller, "_receive"),
        (Display, "_draw_next"),
        (Gallery, "_add"),
        (ScorePanel, "_update"),
    ):
        time_calls(owner, name)
    image = paper_scene("k2", 0, 1024)[0]
    viewer = napari.Viewer()
    viewer.add_image(image)
    bench = viewer.window.add_plugin_dock_widget("napari-multifractal", "Segment textures")[1]
    click_segment(bench)
    rows = []
    for name, new_layer in (("updating its layer", False), ("making a new layer", True)):
        runs = []
        for _ in range(max(repeats // 2, 1) if new_layer else repeats):
            if new_layer:
                bench.run.keep.click()
            idle(200)
            start = time.perf_counter()
            mfseg.segment(image)
            alone = time.perf_counter() - start
            first, last, hold, _ = click_segment(bench)
            if new_layer:
                bench.run.keep.click()
            stall = click_segment(bench, watch=True)[3]
            runs.append([alone, first / alone, last / alone, hold, stall])
        alone, first, last = np.median(runs, axis=0)[:3]
        hold, stall = 1000 * np.max(runs, axis=0)[3:]
        rows.append([name, f"{alone:.2f} s", f"{first:.2f}×", f"{last:.2f}×", f"{hold:.0f} ms", f"{stall:.0f} ms"])
    columns = ["Run", "No viewer", "First labels", "Whole run", "Our longest hold", "Longest stall, drawing included"]
    print_table("The widget at 1024²", columns, rows)
    print(f"\nThe gallery is full {np.median([gallery_wait(bench) for _ in range(3)]):.2f} s after the result.")
    print(f"For comparison, a bare `viewer.add_labels` holds the GUI thread for {1000 * bare_add():.0f} ms.")
    viewer.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument("--only", choices=["overhead", "scribbles"])
    asked = parser.parse_args()
    for part in (scribbles, overhead):
        if asked.only in (None, part.__name__):
            part(asked.repeats)
