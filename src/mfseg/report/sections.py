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
from mfseg.io.source import Window
from mfseg.io.volumes import as_volumes
from mfseg.notices import NEEDS_A_LOOK
from mfseg.report.cells import list_named_notes
from mfseg.report.charts import plot_scaling
from mfseg.report.overlays import View, make_thumbnail, render_views
from mfseg.sampling.legend import PALETTE, Legend
from mfseg.sampling.results import Estimate


@dataclass(frozen=True)
class Picture:
    """A view whose pictures are data URLs, which a page can hold."""

    caption: str
    image: str
    overlay: str = ""
    thumbnail: str = ""


@dataclass(frozen=True)
class Section:
    """All that a report shows of one image. It holds no large array, so those of a whole folder fit in memory."""

    title: str
    notes: Sequence[str]
    rows: Sequence[Row] = ()  # its class table
    figures: Sequence[Picture] = ()
    charts: str = ""  # from `Chart.inline`
    comparisons: Sequence[str] = ()  # sentences on the c1 and c2 of its classes
    status: str = ""  # in a study's review

    @property
    def flags(self) -> list[str]:
        """The reasons why the image deserves a look."""
        if not self.rows:
            return ["It has no current labels."]
        return [NEEDS_A_LOOK[code] for code in list_notice_codes(self.rows) if code in NEEDS_A_LOOK]

    @property
    def remark(self) -> str:
        """The words under its thumbnail: its status and its predicted error."""
        parts = []
        if self.status:
            parts.append(self.status)
        error = find_predicted_error(self.rows)
        if error is not None:
            parts.append(f"predicted error {error:.0%}")
        return ", ".join(parts)


def describe_image(
    image: Image,
    labels: Array | Path,
    legend: Legend,
    rows: Sequence[Row],
    estimate: Estimate | None,
    notes: Sequence[str] = (),
) -> Section:
    """Return the section of an image. The table has all its parts; pictures and `estimate` are of the middle one."""
    pictures = [_encode_view(view) for view in render_middle(image, labels, legend.colours)]
    middle_rows = list(rows)
    if image.n_parts > 1:
        plane = " ".join(map(str, image.middle_index))
        middle_rows = [row for row in rows if row["plane"] == plane]
        notes = [*notes, f"The pictures and plots are of {image.part_name} {plane}."]
    section = Section(image.name, notes, rows, pictures)
    if estimate is None:
        return section

    if len(middle_rows) != len(estimate.area):  # an estimate of painted labels lacks the empty classes
        middle_rows = [row for row in middle_rows if row["pixels"]]
    names = [row["name"] for row in middle_rows]
    colours = [row["colour"] for row in middle_rows]
    section = replace(section, comparisons=[*estimate.comparisons(names), *list_named_notes(estimate, legend)])
    chart = plot_scaling(estimate, colours, image.ndim)
    if chart is None:
        return section
    return replace(section, charts=chart.inline())


def render_middle(image: Image, labels: Array | Path | None, colours: Sequence[str]) -> list[View]:
    """Return views of the middle plane or volume. Of a large image and its file of labels, only a window is read."""
    if labels is None:
        labels = np.broadcast_to(np.uint8(0), image.label_shape)
    read_labels: Callable[[Window], Array]
    if isinstance(labels, Path):
        read_labels = partial(_read_label_window, labels, image)
    else:
        middle_labels = labels.reshape(image.label_shape)[image.middle_index]
        read_labels = middle_labels.__getitem__
    read_pixels = partial(image.read, image.middle_index)
    return render_views(read_pixels, read_labels, image.shape, colours or PALETTE, image.spacing)


def encode_picture(picture: Bitmap) -> str:
    """Return a picture as a data URL."""
    jpeg = io.BytesIO()
    picture.save(jpeg, "JPEG", quality=88, subsampling=0)
    return "data:image/jpeg;base64," + base64.b64encode(jpeg.getvalue()).decode()


def _encode_view(view: View) -> Picture:
    return Picture(
        view.caption,
        image=encode_picture(view.image),
        overlay=encode_picture(view.overlay),
        thumbnail=encode_picture(make_thumbnail(view)),
    )


def _read_label_window(path: Path, image: Image, window: Window) -> Array:
    """Read a window of the middle plane or volume from the file of an image's labels."""
    stored = open_image(path)
    parts = as_volumes(stored) if image.ndim == 3 else stored
    middle_index = parts.indices()[image.n_parts // 2]
    labels = parts.read(middle_index, window)[..., 0]
    return np.asarray(np.ma.filled(labels, 0))
