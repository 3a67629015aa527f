"""Find the objects of labelled images, and tabulate them in physical units."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mfseg._jit import Array
from mfseg.api.class_tables import convert_row, measure_classes, name_area_unit
from mfseg.api.images import Image
from mfseg.api.labelled import Labelled, LabelledImages
from mfseg.api.options import ObjectOptions
from mfseg.api.progress import Progress, blame_image, ignore_progress
from mfseg.api.scaling_ranges import apply_scaling_range, choose_shared_range
from mfseg.image.ground import measure_rows
from mfseg.io.documents.tables import Row
from mfseg.io.masks.reading import Tell
from mfseg.io.source import Index
from mfseg.measure.edits import apply_edits
from mfseg.measure.objects import Objects, measure_objects
from mfseg.settings import Settings


@dataclass(frozen=True)
class ObjectTables:
    """The rows have `file`, `plane`, `class`, `name`, `colour` and their units beside the columns of `Objects`."""

    options: ObjectOptions  # with the unit that was used
    objects: list[Row] = field(default_factory=list)  # a row for each object
    classes: list[Row] = field(default_factory=list)  # a row for each class of each plane or volume


def measure_all_objects(
    images: LabelledImages, options: ObjectOptions, progress: Progress = ignore_progress
) -> ObjectTables:
    """Measure the objects of every image in one unit, so that the minimum size means the same in all."""
    tables = ObjectTables(settle_unit(images, options))
    for done, name in enumerate(images.names, 1):
        with blame_image(name):
            measure = partial(_tabulate_image, images, name, tables.options)
            object_rows, class_rows = images.remember(name, "objects", tables.options, measure)
        tables.objects.extend({"file": name, **row} for row in object_rows)
        tables.classes.extend({"file": name, **row} for row in class_rows)
        progress(done, len(images.names))
    return tables


def measure_all_classes(
    images: LabelledImages, settings: Settings, tell: Tell, progress: Progress = ignore_progress
) -> list[Row]:
    """Return the class table of every image. Several images are measured over one physical range."""
    scaling_range = choose_shared_range(images, settings)
    rows = []
    for done, name in enumerate(images.names, 1):
        image = images.open_image(name)
        own_settings = apply_scaling_range(settings, scaling_range, image) if image else settings
        class_rows = measure_classes(images.read_labels(name), image, own_settings, tell)
        rows += [{"file": name, **row} for row in class_rows]
        progress(done, len(images.names))
    return rows


def join_class_rows(object_rows: list[Row], class_rows: list[Row]) -> list[Row]:
    """Add to each class's row of objects its area and its exponents, in the same unit."""
    by_class = {(row["file"], row.get("plane"), row.get("class")): row for row in class_rows}
    joined = []
    for row in object_rows:
        class_row = by_class.get((row["file"], row["plane"], row["class"]), {"pixels": 0, "scaling_holds": False})
        class_row = convert_row(class_row, row["length_unit"])
        joined.append(row | class_row | row)  # The objects' columns come first, and their values win.
    return joined


def settle_unit(images: LabelledImages, options: ObjectOptions) -> ObjectOptions:
    """Return the options with a unit, which is the first image's unless one was asked for."""
    if options.unit or not images.names:
        return options
    _, unit = images.read_labels(images.names[0]).spacing_in()
    return replace(options, unit=unit)


def find_objects(labelled: Labelled, image: Image | None, options: ObjectOptions) -> dict[Index, Objects]:
    """Find and measure the objects of each plane or volume, with the user's edits of them applied."""
    steps, _ = labelled.spacing_in(options.unit)
    unknown = [value for value in options.classes if value not in labelled.classes]
    if unknown:
        raise ValueError(f"There is no class {unknown[0]}. The classes are {', '.join(map(str, labelled.classes))}.")
    by_part = {}
    for index, part in labelled.parts():
        measure = partial(
            measure_objects,
            part,
            image=None if image is None else _read_pixels(image, index),
            spacing=steps,
            classes=options.classes or list(labelled.classes),
            mask=labelled.find_analysed(part),
            min_size=options.min_size,
            fill_holes=options.fill_holes,
            split=options.split,
        )
        if labelled.objects is not None:
            measure = partial(measure, numbered=_select_given_objects(labelled.objects[index], steps, options))
        edits = [edit for edit in labelled.object_edits if edit.index == index]
        if edits:
            numbered = apply_edits(measure().labels, edits, steps)
            objects = measure(numbered=numbered, exclude_edge=options.exclude_edge)
        else:
            objects = measure(exclude_edge=options.exclude_edge)
        _correct_ground_areas(objects, labelled)
        by_part[index] = objects
    return by_part


def _select_given_objects(given: Array, steps: tuple[float, ...], options: ObjectOptions) -> Array:
    """Return the objects that a mask numbers, filled and without the small ones if the options say so."""
    from skimage.measure import regionprops

    numbered = np.array(given)
    if not options.fill_holes and not options.min_size:
        return numbered
    for region in regionprops(given, cache=False):
        window = numbered[region.slice]
        if options.fill_holes:
            window[region.image_filled & (window == 0)] = region.label
        inside = window == region.label
        if inside.sum() * np.prod(steps) < options.min_size * (1 - 1e-9):
            window[inside] = 0
    return numbered


def tabulate_objects(labelled: Labelled, by_part: dict[Index, Objects], unit: str) -> tuple[list[Row], list[Row]]:
    """Return a row for each object, and a row for each class of each part."""
    _, unit = labelled.spacing_in(unit)
    units = {"length_unit": unit, "area_unit": name_area_unit(unit, labelled.ndim)}
    object_rows: list[Row] = []
    class_rows: list[Row] = []
    for index, objects in by_part.items():
        plane = labelled.name_part(index)
        for rows, table in ((object_rows, objects.table), (class_rows, objects.classes)):
            for row in table.to_dict("records"):
                name, colour = labelled.classes[row["class"]]
                rows.append({"plane": plane, "class": row["class"], "name": name, "colour": colour, **row, **units})
    return object_rows, class_rows


def number_objects(labelled: Labelled, by_part: dict[Index, Objects]) -> Array:
    """Return an array like the labels, in which each object has the number that its part's table gives it."""
    return np.stack([objects.labels for objects in by_part.values()]).reshape(labelled.labels.shape)


def _tabulate_image(images: LabelledImages, name: str, options: ObjectOptions) -> tuple[list[Row], list[Row]]:
    labelled = images.read_labels(name)
    by_part = find_objects(labelled, images.open_image(name), options)
    return tabulate_objects(labelled, by_part, options.unit)


def _read_pixels(image: Image, index: Index) -> Array:
    pixels = image.read(index)
    return pixels[..., 0] if pixels.shape[-1] == 1 else pixels


def _correct_ground_areas(objects: Objects, labelled: Labelled) -> None:
    """Where a map's pixels shrink towards a pole, give each object the area of its own rows."""
    if labelled.ndim == 3 or objects.table.empty:
        return
    pixel_sizes = measure_rows(labelled.geometry)
    if pixel_sizes is None:
        return
    # The areas were measured with the pixel of the middle row. Each is scaled by the mean ratio over its own pixels.
    row_ratios = pixel_sizes.prod(axis=1) / pixel_sizes[len(pixel_sizes) // 2].prod()
    rows, columns = np.nonzero(objects.labels)
    numbers = objects.labels[rows, columns]
    object_ratios = np.bincount(numbers, row_ratios[rows]) / np.maximum(np.bincount(numbers), 1)
    areas_before = objects.table.groupby("class")["area"].sum()
    objects.table["area"] *= object_ratios[objects.table["object"]]
    areas_after = objects.table.groupby("class")["area"].sum()
    class_ratios = objects.classes["class"].map(areas_after / areas_before).fillna(1)
    objects.classes["object_area"] *= class_ratios
    objects.classes["mean_area"] *= class_ratios
