"""What the fitting scripts share: folders that each hold images/ and masks/ with matching names."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mfseg
from mfseg._jit import Array
from mfseg.image.prepared import PreparedImage, prepare
from mfseg.settings import Resolved, resolve

Case = tuple[PreparedImage, Resolved, Array]


def parse_arguments(description: str, count: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sets", nargs="+", type=Path, metavar="DIR", help="in a mask, 0 is unlabelled")
    parser.add_argument("--count", type=int, default=count, help="images of each set")
    arguments = parser.parse_args()
    if len(arguments.sets) < 2:
        parser.error("leaving out one set at a time needs at least two")
    return arguments


def cases(folder: Path, count: int, from_end: bool = False) -> Iterator[Case]:
    """Each image, prepared, with settings for its true number of classes, and its truth."""
    for path in sorted((folder / "images").iterdir(), reverse=from_end)[:count]:
        truth = np.asarray(mfseg.read_image(next((folder / "masks").glob(f"{path.stem}.*"))))
        yield *prepare_case(mfseg.read_image(path), int(truth.max())), truth


def prepare_case(image: Array, n_classes: int) -> tuple[PreparedImage, Resolved]:
    """Return a grey or colour image prepared, with the settings of a short run."""
    settings = mfseg.Settings(n_classes, n_iter=40, burn_in=10)
    prepared = prepare(image, settings, None, -1 if image.ndim == 3 else None)
    return prepared, resolve(settings, prepared.valid.shape, n_classes)
