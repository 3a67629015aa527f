"""Compiling kernels ahead of need, in another process, whose work reaches this one through the cache on disk.

A thread would not do: compiling holds the interpreter's lock, and so would hold a window too.
"""

from __future__ import annotations

import atexit
import gc
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

from mfseg._jit import is_uncached


def start(everything: bool) -> subprocess.Popen[bytes] | None:
    """Begin to compile, unless that has been done. None also if there is no cache to keep the work in.

    Without `everything`, only what a run needs last is compiled, for a caller that starts one at once.
    """
    from mfseg.models.supervised.forest import _vote
    from mfseg.sampling.potts_kernels import flag_restless

    if not is_uncached(_vote if everything else flag_restless) or getattr(sys, "frozen", False):
        return None
    # The same package, wherever it was imported from, and nothing from the working folder.
    code = f"import sys; sys.path[0] = sys.argv[1]; from mfseg.warm_up import compile_now; compile_now({everything})"
    try:
        process = subprocess.Popen(
            [sys.executable, "-c", code, str(Path(__file__).parents[1])],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None
    atexit.register(process.kill)  # numba renames each finished file into place
    return process


def compile_now(everything: bool) -> None:
    gc.disable()  # the compiler makes many objects, and this process is short
    _late_kernels()
    if everything:
        _whole_runs()
        _shared_sweeps()


def _late_kernels() -> None:
    """What ranking needs last, and then roughly backwards through a run, to meet a caller that works forwards."""
    from mfseg.image.edges import diffuse
    from mfseg.image.grids import enlarge
    from mfseg.image.lattice import Lattice
    from mfseg.image.pyramid import log_magnitude
    from mfseg.models.borders import pixel_evidence
    from mfseg.models.gaussians import fit_gaussians
    from mfseg.multifractal.cascade import cascade_posteriors
    from mfseg.sampling.clusters import flip_clusters
    from mfseg.sampling.potts import build_pyramid, sweep_keys, sweeps
    from mfseg.sampling.visits import Visits

    rng, planes, zones = np.random.default_rng(0), np.ones((2, 8, 8), np.float32), np.ones((8, 8), np.uint8)
    labels, sites = build_pyramid(zones, 1, 2), Lattice((32, 32), (1.0, 1.0), 4)
    fit_gaussians(planes, planes, 0.5).log_density(planes)
    diffuse(planes, planes, (1.0, 1.0))
    enlarge(planes, 2, (16, 16))
    pixel_evidence(planes[0], planes, planes, np.ones((2, 1, 1, 6), np.float32), 8)
    sweeps(labels, [planes], np.ones(2), 2, [sweep_keys(1, rng)])
    Visits(2).added(labels).counts(0)
    flip_clusters(labels, [planes], lambda: [zones], np.ones(2), rng)
    cascade_posteriors(planes[0], zones, 2, 1, sites)
    log_magnitude(planes[0], 1.0)


def _whole_runs() -> None:
    from mfseg.api import segment

    image = np.random.default_rng(0).standard_normal((96, 96, 3)) * np.repeat([1, 3], 48)[:, None, None]
    strokes = np.zeros((96, 96), np.uint8)
    strokes[10:20, 10:40], strokes[70:80, 10:40] = 1, 2
    quick = partial(segment, image, channel_axis=-1, n_iter=3, burn_in=1)
    quick(division="orientation")
    quick(classes=quick(scribbles=strokes).classes)


def _shared_sweeps() -> None:
    """The sweep that threads share is compiled for each number of levels. These are the usual ones."""
    from mfseg.sampling.potts import build_pyramid, sweep_keys, sweeps

    for n_levels in (2, 3):
        labels = build_pyramid(np.ones((256, 8), np.uint8), n_levels, 2)
        sweeps(labels, None, np.ones(n_levels + 1), 2, [sweep_keys(n_levels, np.random.default_rng(0))])
