"""What the fitting scripts share. A *set* is a folder that holds images/ and masks/, with matching file names."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

import mfseg
from mfseg._jit import Array
from mfseg.image.prepared import PreparedImage, prepare
from mfseg.settings import Resolved, resolve

Item = TypeVar("Item")


class Case(NamedTuple):
    """An image with its true labels, and the settings of a short run with the true number of classes."""

    prepared: PreparedImage
    settings: Resolved
    truth: Array


def parse_arguments(description: str, count: int) -> argparse.Namespace:
    """Return the folders of the sets as `sets`, and the number of images to take from each as `count`."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "sets", nargs="+", type=Path, metavar="DIR", help="A folder with images/ and masks/. 0 is unlabelled."
    )
    parser.add_argument("--count", type=int, default=count, help="The number of images to take from each set.")
    arguments = parser.parse_args()
    if len(arguments.sets) < 2:
        parser.error("Give at least two sets, so that one can be left out at a time.")
    return arguments


def read_cases(folder: Path, count: int, from_end: bool = False) -> Iterator[Case]:
    """Yield the first or the last images of a set, in the order of their names."""
    paths = sorted((folder / "images").iterdir(), reverse=from_end)
    for path in paths[:count]:
        mask_path = next((folder / "masks").glob(f"{path.stem}.*"))
        yield make_case(mfseg.read_image(path), np.asarray(mfseg.read_image(mask_path)))


def make_case(image: Array, truth: Array) -> Case:
    """Return the case of a grey or colour image."""
    prepared, settings = prepare_image(image, int(truth.max()))
    return Case(prepared, settings, truth)


def prepare_image(image: Array, n_classes: int) -> tuple[PreparedImage, Resolved]:
    """Return a grey or colour image prepared, with the settings of a short run."""
    settings = mfseg.Settings(n_classes, n_iter=40, burn_in=10)
    channel_axis = -1 if image.ndim == 3 else None
    prepared = prepare(image, settings, None, channel_axis)
    return prepared, resolve(settings, prepared.valid.shape, n_classes)


def join_sets(sets: Mapping[str, list[Item]], without: str | None = None) -> list[Item]:
    """Return the items of all the sets in one list, leaving out the set that is named."""
    items = []
    for name, set_items in sets.items():
        if name != without:
            items += set_items
    return items
