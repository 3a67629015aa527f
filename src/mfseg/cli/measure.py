"""The command `mfseg measure`, which counts and measures objects."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mfseg.api.options import ObjectOptions
from mfseg.cli import options
from mfseg.cli.console import announce_files, announce_series, say, show_first_rows, show_progress
from mfseg.io.documents.tables import write_table
from mfseg.io.listing import name_per_image
from mfseg.io.masks.meaning import MaskOptions
from mfseg.settings import named_settings


def measure(
    source: options.ImageOrLabels,
    mask: options.MaskOfImage = None,
    classes: Annotated[
        list[int] | None,
        typer.Option(
            "--class",
            help="The number of a class to measure, or 0 for all. It can be given several times.",
            show_default="all",
        ),
    ] = None,
    min_size: Annotated[
        float | None,
        typer.Option(help="Leave out objects of a smaller area or volume, in the unit of the table.", show_default="0"),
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
        bool | None,
        typer.Option("--exclude-edge/--keep-edge", help="Leave out objects that the edge of the image cuts."),
    ] = None,
    in_unit: Annotated[
        str | None,
        typer.Option(help="The unit of length for all sizes, such as nm or km.", show_default="the first image's"),
    ] = None,
    table: Annotated[Path | None, typer.Option(help="Write a row for each class to this CSV file.")] = None,
    objects: Annotated[Path | None, typer.Option(help="Write a row for each object to this CSV file.")] = None,
    histogram: Annotated[
        Path | None, typer.Option(help="Write a histogram of the objects to this .svg or .png file.")
    ] = None,
    of: Annotated[str, typer.Option(help="The column of --objects that the histogram shows.")] = "diameter",
    outlines: Annotated[
        Path | None,
        typer.Option(
            help="Write the objects' polygons to this .geojson or ImageJ .zip file. For a folder, DIR/NAME.zip gives "
            "DIR/IMAGE_NAME.zip."
        ),
    ] = None,
    numbered: Annotated[
        Path | None,
        typer.Option(
            help="Write a .tif image in which each object has its number. For a folder, DIR/NAME.tif gives "
            "DIR/IMAGE_NAME.tif."
        ),
    ] = None,
    in_pixels: Annotated[
        bool,
        typer.Option("--in-pixels", help="Write --outlines in pixels even if the image lies on a map, for QuPath."),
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
    """Count and measure the objects in labels from any tool, and c1 and c2 if the image is given.

    A folder of results remembers the options until you give them again.
    """
    from mfseg.api.objects import join_class_rows, measure_all_classes, measure_all_objects
    from mfseg.api.outlines import check_object_file_name, write_all_objects
    from mfseg.cli.folders import open_labels, open_study
    from mfseg.report.charts import find_chart_format
    from mfseg.report.findings import plot_object_histogram
    from mfseg.report.tables import make_exponent_table, make_object_table
    from mfseg.study.exports import OBJECT_SUMMARY, OBJECTS, PER_IMAGE

    reading = options.make_reading(
        channel_axis=channel_axis, stack=stack, series=series, volume=volume, spacing=spacing, unit=unit
    )
    chosen_settings = named_settings(options.merge_settings(settings))
    changes = options.select_given(
        classes=classes, min_size=min_size, fill_holes=fill_holes, split=split, exclude_edge=exclude_edge, unit=in_unit
    )
    if classes == [0]:
        changes["classes"] = []
    if split_strength is not None and split is not False:
        changes["split"] = split_strength
    study = open_study(source, mask, reading, images)
    labelled = open_labels(study, source, mask, reading, MaskOptions(instances=instances, ignore=ignore))

    object_files = []  # for the outlines and for the numbered images: the file of each image, by its name
    for path, is_outlines in ((outlines, True), (numbered, False)):
        if path:
            check_object_file_name(path, is_outlines)
            object_files.append(name_per_image(path, labelled.names) if source.is_dir() else {labelled.names[0]: path})
    object_paths = [path for targets in object_files for path in targets.values()]
    options.check_outputs([table, objects, histogram, *object_paths], labelled.paths, overwrite)
    if histogram:
        find_chart_format(histogram)  # refuses a wrong name before any work is done

    with show_progress("Measuring") as progress:
        if study:
            measured = study.reporting_to(say, progress).measure_objects(**changes)
            tables = study.tables()
            class_rows = tables.summary
            chosen_settings = tables.settings
        else:
            measured = measure_all_objects(labelled, ObjectOptions().changed(ndim=2, **changes), progress)
            class_rows = measure_all_classes(labelled, chosen_settings, say, progress)
        if not measured.classes:
            raise ValueError("There is nothing to measure: the labels are empty, or every image is left out.")
        for targets in object_files:
            remark = write_all_objects(labelled, measured.options, targets, overwrite, in_pixels, progress)
            announce_series(list(targets.values()))
            if remark:
                say(remark)

    class_rows = join_class_rows(measured.classes, class_rows)
    show_first_rows(make_object_table(class_rows))
    if mask or study:  # c1 and c2 need the image
        show_first_rows(make_exponent_table(class_rows))
    if study:
        say(f"Wrote {PER_IMAGE}, {OBJECTS} and {OBJECT_SUMMARY} in {source}")
    if table:
        write_table(table, class_rows, chosen_settings, overwrite)
    if objects:
        write_table(objects, measured.objects, chosen_settings, overwrite)
    announce_files(table, objects)
    if histogram:
        plot_object_histogram(measured.objects, of).save(histogram, overwrite)
        announce_files(histogram)
