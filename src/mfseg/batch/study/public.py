"""The public calls for a study: a folder's review, and outlines."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mfseg._jit import Array
from mfseg.batch.study import corrections, overview
from mfseg.batch.study.labelled import Labelled
from mfseg.batch.study.objects import measure_labelled, outlines_of
from mfseg.batch.study.review import Review
from mfseg.image.geometry import Geometry
from mfseg.io.documents.review import Mark, ObjectOptions
from mfseg.io.masks.reading import mask_shape, open_mask, silent
from mfseg.io.outlines.files import outline_labels, write_outlines
from mfseg.sampling.legend import Legend

AnyPath = str | PathLike[str]


class Study:
    """Review the results of a folder run. Every change is saved at once, with its tables and report.

    Parameters
    ----------
    results : path
        The folder that `mfseg segment FOLDER` or the window wrote, in this or an earlier release.
    images : path, optional
        The folder of images, if it no longer lies where it did.

    Examples
    --------
    >>> import mfseg, subprocess, sys
    >>> _ = subprocess.run([sys.executable, "-m", "mfseg", "segment", "sample_data", "-o", "results", "--n-iter", "40"])
    >>> study = mfseg.Study("results")
    >>> study.mark("two_classes.tif", "accepted")
    >>> study.table().query("file == 'two_classes.tif'")["review"].tolist()
    ['accepted', 'accepted']
    """

    def __init__(self, results: AnyPath, images: AnyPath | None = None) -> None:
        self._review = Review.open(Path(results), None if images is None else Path(images))

    def table(self) -> pd.DataFrame:
        """The rows of summary.csv: one for each class of each image, with its `review` and `predicted_error`."""
        return pd.DataFrame(self._review.table())

    def labels(self, file: str) -> Array:
        """The labels of the image that the table calls `file`."""
        return np.squeeze(corrections.labels_of(self._review, file).labels)

    def mark(self, file: str, mark: Mark) -> None:
        """Mark an image "accepted", "excluded" or "unchecked". A corrected one stays so unless it is excluded."""
        self._review.mark(file, mark)
        overview.refresh(self._review)

    def correct(self, file: str, labels: Any = None, scribbles: Any = None) -> None:
        """Replace an image's labels with `labels`, or else with those that `scribbles` give."""
        corrections.correct(self._review, file, labels, scribbles)
        overview.refresh(self._review)

    def teach_the_rest(self) -> None:
        """Learn from the corrected images, and segment again those that are neither corrected nor accepted."""
        failed = deque(one for one in corrections.teach_the_rest(self._review) if one.error)
        overview.refresh(self._review)
        if failed:
            raise ValueError(f"{len(failed)} image(s) failed, such as {failed[0].path.name}: {failed[0].error}")

    def report(self) -> Path:
        """Write the folder's HTML report, and return its path."""
        return overview.write_overview(self._review)


def save_outlines(labels: Any, path: AnyPath, *, like: AnyPath | None = None, overwrite: bool = False) -> None:
    """Write each object's polygon, with its holes, for QuPath, a GIS or ImageJ.

    Parameters
    ----------
    labels : Result or array of int
        (H, W), or (Z, H, W) for outlines on each plane. A `Result` brings its classes' names and colours.
    path : path
        Ending in ".geojson", or in ".zip" for an ImageJ ROI set.
    like : path, optional
        The image's file. If it lies on a map, GeoJSON is in the map's coordinates.
    overwrite : bool
        Whether an existing file may be replaced.

    Examples
    --------
    >>> import mfseg, numpy as np
    >>> mfseg.save_outlines(np.pad(np.ones((4, 4), int), 2), "square.geojson", overwrite=True)
    """
    values, classes = np.asarray(getattr(labels, "labels", labels)), getattr(labels, "classes", None)
    if values.ndim not in (2, 3):
        raise ValueError(f"Labels have two or three axes, not the shape {values.shape}.")
    source = None if like is None else open_mask(Path(like))
    if source and mask_shape(source) != values.shape:
        raise ValueError(f"The shape of the labels is {values.shape}, but the image's is {mask_shape(source)}.")
    geometry = source.geometry if source else Geometry.plain(values.ndim)
    labelled = Labelled(values, geometry, 2, Legend(classes.names, classes.colours) if classes else Legend())
    write_outlines(Path(path), outlines_of(labelled, measure_labelled(labelled, ObjectOptions())), geometry, overwrite)


def load_outlines(path: AnyPath, like: AnyPath | Sequence[int], *, names: Sequence[str] = ()) -> Array:
    """Draw the outlines of a file as labels, to use as a truth, a mask or scribbles.

    Parameters
    ----------
    path : path
        GeoJSON, or ImageJ's ".zip" or ".roi".
    like : path, array or sequence of int
        The image's file, or the labels or their shape. Outlines in map coordinates need the file.
    names : sequence of str, optional
        The names of classes 1, 2 and so on, where the file gives no numbers. Others follow in alphabetical order.

    Returns
    -------
    ndarray of uint8
        0 outside every outline.

    Examples
    --------
    >>> import mfseg, numpy as np
    >>> mfseg.save_outlines(np.pad(np.ones((4, 4), int), 2), "square.zip", overwrite=True)
    >>> int(mfseg.load_outlines("square.zip", (8, 8)).sum())
    16
    """
    if isinstance(like, str | PathLike):
        source = open_mask(Path(like))
        return outline_labels(Path(path), source.geometry, mask_shape(source), silent, names)
    return outline_labels(Path(path), Geometry(), tuple(getattr(like, "shape", like)), silent, names)
