"""Labels from anywhere, with what their axes and values mean, and the table of their classes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from mfseg._jit import Array
from mfseg.api.estimating import estimate
from mfseg.batch.jobs import Job
from mfseg.batch.opening import imagery
from mfseg.image.geometry import Geometry
from mfseg.image.ground import mean_pixel_areas
from mfseg.io.documents.tables import Row, class_rows, pixel_measures
from mfseg.io.masks.meaning import count_objects
from mfseg.io.masks.reading import Tell, open_mask, read_labels, silent
from mfseg.io.outputs import read_record
from mfseg.io.source import Index, Source
from mfseg.io.volumes import Imagery, Volumes, leading_shape, with_pixel_size
from mfseg.sampling.legend import PALETTE, Legend
from mfseg.settings import Settings, limits


@dataclass(frozen=True)
class Labelled:
    labels: Array  # (..., H, W), or (..., Z, H, W) if `ndim` is 3
    geometry: Geometry  # with those axes last
    ndim: int = 2
    legend: Legend = field(default_factory=Legend)  # of a segmentation; empty for another tool's mask
    instances: bool = False  # whether the values number objects of one class

    def parts(self) -> Iterator[tuple[Index, Array]]:
        """Each plane, or each volume."""
        return ((index, self.labels[index]) for index in np.ndindex(self.labels.shape[: -self.ndim]))

    def classes(self) -> dict[int, tuple[str, str]]:
        """The name and colour of each value. Those of the legend are there even if no pixel has them."""
        present = [1] if self.instances else np.unique(self.labels[self.labels > 0]).astype(int).tolist()
        known = dict(enumerate(zip(self.legend.names, self.legend.colours, strict=True), 1))
        return {
            value: known.get(value, (f"Class {value}", PALETTE[(value - 1) % len(PALETTE)]))
            for value in sorted({*known, *present})
        }

    def analysed(self, part: Array) -> Array:
        """In a segmentation, 0 was not analysed. In a mask, it is the background."""
        return np.asarray(part > 0 if self.legend.names else part >= 0)


def read_labelled(mask: Path, image: Path | None, job: Job, tell: Tell = silent) -> Labelled:
    """A mask, outlines or one of our results, on the grid of `image` if there is one."""
    stored = job.source(image) if image else open_mask(mask)
    labels = read_labels(mask, tell, over=stored if image else None, objects=True)
    record, source = read_record(mask), with_pixel_size(stored, job.pixel_size, job.unit, (image or mask).name)
    parts = imagery(source, mask.name, job.volume)
    geometry, own = parts.geometry, open_mask(mask, over=stored) if image and record else None
    if own and not (job.pixel_size or job.volume or geometry.on_map) and own.geometry.pixel_size:
        geometry = own.geometry  # a result remembers the pixel size that was typed for it
    count = 0 if record else count_objects(labels)
    if instances := count > limits("n_classes")[1]:
        tell(f"{mask.name} numbers {count} objects one by one. They were taken as one class.")
    legend = Legend(record.get("names") or (), record.get("colours") or ())
    if record:
        legend = legend.filled(len(legend.names) or min(int(labels.max()), len(PALETTE)))
    return Labelled(in_order_of(parts, source, labels), geometry, len(parts.shape), legend, instances)


def in_order_of(parts: Imagery, source: Source, labels: Array) -> Array:
    """Labels in the order of the `source`'s axes, in that of its planes or volumes. One plane's hold for all."""
    shape = (*source.stack_shape, *source.shape)
    whole = labels.reshape(shape) if labels.size == np.prod(shape) else np.broadcast_to(labels, shape)
    return whole.transpose(*parts.source.stack_order, -2, -1) if isinstance(parts, Volumes) else whole


def class_table(labelled: Labelled, source: Imagery | None, settings: Settings, tell: Tell = silent) -> list[Row]:
    """Each class's area and, given the image, its c1, c2 and texture. Shares are of the analysed pixels."""
    classes, rows = labelled.classes(), []
    single = not source or np.prod(leading_shape(source)) == 1
    for index, part in labelled.parts():
        values = np.minimum(part, 1) if labelled.instances else part
        ranks = np.searchsorted(list(classes), values, "right")  # from 1, for values such as 255
        counts, total = np.bincount(ranks.ravel(), minlength=len(classes) + 1)[1:], labelled.analysed(part).sum()
        extent, _, unit = pixel_measures(labelled.geometry, labelled.ndim)
        ground = mean_pixel_areas(labelled.geometry, len(classes), ranks) if labelled.ndim == 2 else None
        measured = _exponents(source.read(index), values, source, settings, tell) if source and counts.any() else {}
        for at, (value, (name, colour)) in enumerate(classes.items()):
            row = {"plane": "" if single else " ".join(map(str, index)), "class": value, "name": name, "colour": colour}
            sizes = {
                "pixels": int(counts[at]),
                "share": float(counts[at] / max(total, 1)),
                "area": float(counts[at] * (extent if ground is None else ground[at])),
                "area_unit": "voxel" if unit == "voxel" else unit + "²³"[labelled.ndim - 2],
            }
            rest = {"scaling_holds": False, "length_unit": unit, **measured.get(value, {})}
            rows.append({**row, **sizes, **{key: one for key, one in rest.items() if key not in (*row, *sizes)}})
    return rows


def _exponents(pixels: Array, labels: Array, source: Imagery, settings: Settings, tell: Tell) -> dict[int, Row]:
    values = np.unique(labels[labels > 0])
    try:
        ranks = np.searchsorted(values, labels, "right")
        found = estimate(
            pixels, ranks, channel_axis=-1, spacing=source.spacing, **asdict(replace(settings, n_classes=2))
        )
    except ValueError as error:  # the areas stand without them
        tell(f"c1 and c2 were not measured. {error}")
        return {}
    return dict(zip(values.tolist(), class_rows(found, source.geometry, len(source.shape)), strict=True))
