"""`mfseg measure`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from mfseg.api.options import ObjectOptions
from mfseg.cli import options
from mfseg.cli.console import progress_bar, say, show_rows
from mfseg.io.documents.tables import write_table
from mfseg.io.listing import name_per_image
from mfseg.io.masks.meaning import MaskOptions
from mfseg.settings import named_settings


def measure(
    first: options.First,
    second: options.Second = None,
    classes: Annotated[
        list[int] | None, typer.Option("--class", help="A class to measure, or 0 for all.", show_default="all")
    ] = None,
    min_size: Annotated[
        float | None, typer.Option(help="Leave out objects of a smaller area, in the table's unit.", show_default="0")
    ] = None,
    fill_holes: Annotated[
        bool | None, typer.Option("--fill-holes/--keep-holes", help="Count what an object encloses as a part of it.")
    ] = None,
    split: Annotated[
        bool | None, typer.Option("--split/--no-split", help="Count touching objects one by one.", show_default="split")
    ] = None,
    split_strength: Annotated[
        float | None, typer.Option(min=0, max=1, help="How readily objects are split, from 0 to 1.", show_default="0.5")
    ] = None,
    exclude_edge: Annotated[
        bool | None, typer.Option("--exclude-edge/--keep-edge", help="Leave out objects that the edge cuts.")
    ] = None,
    in_unit: Annotated[
        str | None, typer.Option(help="The unit of all sizes, such as km.", show_default="the first image's")
    ] = None,
    table: Annotated[Path | None, typer.Option(help="Write a row for each class to this CSV file.")] = None,
    objects: Annotated[Path | None, typer.Option(help="Write a row for each object to this CSV file.")] = None,
    histogram: Annotated[Path | None, typer.Option(help="Write a histogram, as .svg or .png.")] = None,
    of: Annotated[str, typer.Option(help="The column of --objects that the histogram shows.")] = "diameter",
    outlines: Annotated[
        Path | None,
        typer.Option(
            help="Write polygons, as .geojson or ImageJ's .zip. For a folder, DIR/NAME.zip gives DIR/IMAGE_NAME.zip."
        ),
    ] = None,
    numbered: Annotated[
        Path | None,
        typer.Option(help="Write an image in which each object has its number, as .tif; named as outlines."),
    ] = None,
    in_pixels: Annotated[
        bool, typer.Option("--in-pixels", help="Write a map's outlines in pixels, for QuPath.")
    ] = False,
    settings: options.SettingsFile = None,
    instances: options.Instances = None,
    ignore: options.Ignore = "auto",
    images: options.Images = None,
    channel_axis: options.ChannelAxis = None,
    stack: options.Stack = False,
    volume: options.Volume = False,
    spacing: options.Spacing = None,
    unit: options.Unit = None,
    series: options.Series = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Count and measure objects in any labels, with c1 and c2 if the image is given. A study keeps the options."""
    from mfseg.api.objects import join_class_rows, measure_all_classes, measure_all_objects
    from mfseg.api.outlines import check_object_file_name, write_all_objects
    from mfseg.cli.folders import open_labels, open_study
    from mfseg.report.charts import find_chart_format
    from mfseg.report.findings import plot_object_histogram
    from mfseg.report.tables import make_exponent_table, make_object_table
    from mfseg.study.exports import OBJECT_SUMMARY, OBJECTS, PER_IMAGE

    reading = options.make_reading(channel_axis, stack, series, volume, spacing, unit)
    chosen = named_settings(options.merge_settings(settings))
    given: dict[str, Any] = {
        "classes": [] if classes == [0] else classes,
        "min_size": min_size,
        "fill_holes": fill_holes,
        "split": split if split_strength is None or split is False else split_strength,
        "exclude_edge": exclude_edge,
        "unit": in_unit,
    }
    changes = {name: value for name, value in given.items() if value is not None}
    study = open_study(first, second, reading, images)
    labelled = open_labels(study, first, second, reading, MaskOptions(instances, ignore=ignore))
    object_files = []
    for path in filter(None, (outlines, numbered)):
        check_object_file_name(path, is_outlines=path is outlines)
        object_files.append(name_per_image(path, labelled.names) if first.is_dir() else {labelled.names[0]: path})
    outputs = [table, objects, histogram, *(path for targets in object_files for path in targets.values())]
    options.check_outputs(outputs, labelled.paths, overwrite)
    if histogram:
        find_chart_format(histogram)

    with progress_bar("Measuring") as progress:
        if study:
            measured = study.reporting_to(say, progress).measure_objects(**changes)
            tables = study.tables()
            class_rows, chosen = tables.summary, tables.settings
        else:
            measured = measure_all_objects(labelled, ObjectOptions().changed(2, **changes), progress)
            class_rows = measure_all_classes(labelled, chosen, say, progress)
        for targets in object_files:
            remark = write_all_objects(labelled, measured.options, targets, overwrite, in_pixels, progress)
            say(f"Wrote {next(iter(targets.values()), 'nothing')}{' and others' * (len(targets) > 1)}. {remark}")
    if not measured.classes:
        raise ValueError("There is nothing to measure: no image that counts has a class.")
    class_rows = join_class_rows(measured.classes, class_rows)
    show_rows(make_object_table(class_rows))
    if second or study:
        show_rows(make_exponent_table(class_rows))
    for target, rows in ((table, class_rows), (objects, measured.objects)):
        if target:
            write_table(target, rows, chosen, overwrite)
    if histogram:
        plot_object_histogram(measured.objects, of).save(histogram, overwrite)
    if study:
        say(f"Wrote {PER_IMAGE}, {OBJECTS} and {OBJECT_SUMMARY} in {first}")
    for path in filter(None, (table, objects, histogram)):
        say(f"Wrote {path}")
