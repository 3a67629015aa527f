"""The part of a report that shows one image."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from PIL.Image import Image as Bitmap

from mfseg._jit import Array
from mfseg.api.class_tables import find_predicted_error, list_notice_codes
from mfseg.api.images import Image
from mfseg.io.documents.tables import Row
from mfseg.io.images import open_image
from mfseg.io.source import Index, Window
from mfseg.io.volumes import as_volumes
from mfseg.notices import NEEDS_A_LOOK
from mfseg.report.cells import list_named_notes
from mfseg.report.charts import plot_scaling
from mfseg.report.overlays import View, make_thumbnail, render_views
from mfseg.sampling.legend import PALETTE, Legend
from mfseg.sampling.results import Estimate


@dataclass(frozen=True)
class Picture:
    """A view, as data URLs."""

    caption: str
    image: str
    overlay: str = ""
    thumbnail: str = ""


@dataclass(frozen=True)
class Section:
    """It holds no large array, so a whole folder's can be kept."""

    title: str
    notes: Sequence[str]
    rows: Sequence[Row] = ()
    figures: Sequence[Picture] = ()
    charts: str = ""  # from `Chart.inline`
    comparisons: Sequence[str] = ()
    status: str = ""  # in a review

    @property
    def flags(self) -> list[str]:
        """Why the image deserves a look."""
        if not self.rows:
            return ["no current labels"]
        return [code for code in list_notice_codes(self.rows) if code in NEEDS_A_LOOK]

    @property
    def remark(self) -> str:
        error = find_predicted_error(self.rows)
        return ", ".join(filter(None, (self.status, "" if error is None else f"predicted error {error:.0%}")))


def describe_image(
    image: Image,
    labels: Array | Path,
    legend: Legend,
    rows: Sequence[Row],
    estimate: Estimate | None,
    notes: Sequence[str] = (),
) -> Section:
    """Return the section of an image. The table has all its parts; pictures and `estimate` are of the middle one."""
    pictures = [
        Picture(
            view.caption, encode_picture(view.image), encode_picture(view.overlay), encode_picture(make_thumbnail(view))
        )
        for view in render_middle(image, labels, legend.colours)
    ]
    if image.n_parts > 1:
        kind = "plane" if image.ndim == 2 else "volume"
        notes = [*notes, f"The pictures and plots are of {kind} {' '.join(map(str, middle_index(image)))}."]
    section = Section(image.name, notes, rows, pictures)
    if estimate is None:
        return section
    plane = " ".join(map(str, middle_index(image)))
    described = [row for row in rows if row["plane"] == plane]
    if len(described) != len(estimate.area):  # an estimate of painted labels lacks the empty classes
        described = [row for row in described if row["pixels"]]
    chart = plot_scaling(estimate, [row["colour"] for row in described], image.ndim)
    comparisons = [*estimate.comparisons([row["name"] for row in described]), *list_named_notes(estimate, legend)]
    return replace(section, charts=chart.inline() if chart else "", comparisons=comparisons)


def middle_index(image: Image) -> Index:
    return image.indices()[image.n_parts // 2]


def render_middle(image: Image, labels: Array | Path | None, colours: Sequence[str]) -> list[View]:
    """Return pictures of the middle plane or volume. Of a large image and its file of labels, only a window is read."""
    read_labels: Callable[[Window], Array]
    if isinstance(labels, Path):
        read_labels = partial(_read_window, labels, image)
    else:
        whole = np.broadcast_to(np.uint8(0), image.label_shape) if labels is None else labels.reshape(image.label_shape)
        read_labels = whole[middle_index(image)].__getitem__
    return render_views(
        partial(image.read, middle_index(image)), read_labels, image.shape, colours or PALETTE, image.spacing
    )


def encode_picture(picture: Bitmap) -> str:
    encoded = io.BytesIO()
    picture.save(encoded, "JPEG", quality=88, subsampling=0)
    return "data:image/jpeg;base64," + base64.b64encode(encoded.getvalue()).decode()


def _read_window(path: Path, image: Image, window: Window) -> Array:
    stored = open_image(path)
    parts = as_volumes(stored) if image.ndim == 3 else stored
    return np.asarray(np.ma.filled(parts.read(parts.indices()[image.n_parts // 2], window), 0)[..., 0])
