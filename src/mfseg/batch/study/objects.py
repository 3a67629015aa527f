"""The objects of labelled images as tables in physical units, as a histogram, and as outlines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mfseg.batch.study.labelled import Labelled
from mfseg.image.geometry import conversion
from mfseg.image.ground import row_sizes, true_pixel_size
from mfseg.io.documents.review import ObjectOptions
from mfseg.io.documents.tables import Row
from mfseg.io.source import Index
from mfseg.io.volumes import length_unit
from mfseg.measure.groups import measures_in, unit_of
from mfseg.measure.objects import Objects, measure_objects
from mfseg.measure.outlines import Outline, trace
from mfseg.report.charts import Chart, histogram_chart


@dataclass(frozen=True)
class Measured:
    """Rows have `plane`, `class`, `name`, `colour` and their units beside the columns of `Objects`."""

    rows: list[Row]  # one for each object
    summary: list[Row]  # one for each class of each plane or volume
    parts: dict[Index, Objects]

    def without_regions(self) -> Measured:
        """Small enough to keep for every image of a folder."""
        return Measured(self.rows, self.summary, {})


def spacing_in(labelled: Labelled, wanted: str = "") -> tuple[tuple[float, ...], str]:
    """The size of a pixel or voxel along each axis, in the `wanted` unit or else the image's."""
    steps: Any
    if labelled.ndim == 2:
        steps, unit = true_pixel_size(labelled.geometry)
    else:
        matrix, unit = labelled.geometry.in_space()
        steps = np.linalg.norm(matrix[:3, :3], axis=0)
        steps[0] = abs(np.linalg.det(matrix)) / steps[1:].prod()  # tilted slices lie closer than their step
    unit = unit or "voxel"
    if (factor := conversion(unit, wanted := length_unit(wanted, unit) or unit)) is None:
        raise ValueError(f"The image is in {unit}s, which cannot be given in {wanted}. Give its pixel size.")
    return tuple(np.multiply((1, 1) if steps is None else steps, factor).tolist()), wanted


def measure_labelled(labelled: Labelled, options: ObjectOptions) -> Measured:
    (steps, unit), classes = spacing_in(labelled, options.unit), labelled.classes()
    units = {"length_unit": unit, "area_unit": unit if unit == "voxel" else unit + "²³"[labelled.ndim - 2]}
    measured, single = Measured([], [], {}), labelled.labels.size == np.prod(labelled.labels.shape[-labelled.ndim :])
    if unknown := [value for value in options.classes if value not in classes and labelled.legend.names]:
        raise ValueError(f"There is no class {unknown[0]}. The classes are {', '.join(map(str, classes))}.")
    for index, part in labelled.parts():
        measured.parts[index] = found = measure_objects(
            part,
            spacing=steps,
            classes=options.classes or list(classes),
            mask=labelled.analysed(part),
            min_size=options.min_size,
            fill_holes=options.fill_holes,
            split=options.split,
            exclude_edge=options.exclude_edge,
            instances=labelled.instances,
        )
        _to_ground_areas(found, labelled)
        plane = "" if single else " ".join(map(str, index))
        for rows, table in ((measured.rows, found.table), (measured.summary, found.classes)):
            for row in table.to_dict("records"):
                name, colour = classes.get(row["class"], (f"Class {row['class']}", "#808080"))
                rows.append({"plane": plane, "class": row["class"], "name": name, "colour": colour, **row, **units})
    return measured


def _to_ground_areas(found: Objects, labelled: Labelled) -> None:
    """Where pixels shrink towards a pole, an object's area is that of its own rows."""
    if labelled.ndim == 3 or (sizes := row_sizes(labelled.geometry)) is None or found.table.empty:
        return
    relative = sizes.prod(axis=1) / sizes[len(sizes) // 2].prod()
    found.table["area"] *= [
        np.average(relative[box[0]], weights=mask.sum(axis=1)) for box, mask in found._regions.values()
    ]
    areas = found.table.groupby("class")["area"]
    found.classes["object_area"] = found.classes["class"].map(areas.sum()).fillna(0)
    found.classes["mean_area"] = found.classes["class"].map(areas.mean())


def outlines_of(labelled: Labelled, measured: Measured) -> list[Outline]:
    """One for each object, or in a volume for each of its slices."""
    outlines, rows = [], iter(measured.rows)
    depth = labelled.labels.shape[-3] if labelled.ndim == 3 else 1
    for number, found in enumerate(measured.parts.values()):
        for (box, mask), row in zip(found._regions.values(), rows, strict=False):
            sizes = {
                "object": row["object"],
                f"{'area' if labelled.ndim == 2 else 'volume'} ({row['area_unit']})": row["area"],
            }
            first = number * depth + (box[0].start if labelled.ndim == 3 else 0)
            for plane, section in enumerate(mask.reshape(-1, *mask.shape[-2:]), first):
                shape = trace(section, box[-2].start, box[-1].start)
                outlines.append(Outline(shape, row["class"], row["name"], row["colour"], plane, sizes))
    return outlines


def histogram_of(rows: Sequence[Row], measure: str = "diameter") -> Chart:
    table = pd.DataFrame(rows)
    if table.empty:
        raise ValueError("There are no objects, so there is no histogram.")
    if measure not in measures_in(table):
        raise ValueError(f"Objects have no {measure!r}. They have: {', '.join(measures_in(table))}.")
    unit = unit_of(table, measure)
    classes = [
        (one["name"].iloc[0], one["colour"].iloc[0], one[measure].to_numpy()) for _, one in table.groupby("class")
    ]
    return histogram_chart(classes, measure.replace("_", " ") + (f" ({unit})" if unit else ""))


def in_words(options: ObjectOptions, area_unit: str) -> str:
    """For a methods paragraph."""
    sentences = {
        "Objects are the connected pieces of a class.": True,
        "Their holes were filled.": options.fill_holes,
        "Touching objects were split by a watershed of the distance to their borders.": options.split,
        f"Those under {options.min_size:g} {area_unit} were left out.": options.min_size > 0,
        "Those that the edge cuts were left out.": options.exclude_edge,
    }
    return " ".join(sentence for sentence, holds in sentences.items() if holds)
