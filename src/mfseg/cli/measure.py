"""`mfseg measure`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mfseg.batch.jobs import Job
from mfseg.batch.study.labelled import class_table
from mfseg.batch.study.review import output_stems
from mfseg.cli import labelled, options
from mfseg.cli.console import progress_bar, say, show_rows
from mfseg.io.documents.review import ObjectOptions
from mfseg.io.documents.tables import Row, converted, write_table
from mfseg.settings import named_settings


def measure(
    first: labelled.First,
    second: labelled.Second = None,
    classes: Annotated[
        list[int] | None, typer.Option("--class", help="A class to measure.", show_default="all")
    ] = None,
    min_size: Annotated[float, typer.Option(help="Leave out objects of a smaller area, in the table's unit.")] = 0.0,
    fill_holes: Annotated[bool, typer.Option("--fill-holes", help="Fill the holes of objects.")] = False,
    split: Annotated[bool, typer.Option("--split", help="Split objects that touch.")] = False,
    exclude_edge: Annotated[bool, typer.Option("--exclude-edge", help="Leave out objects on the edge.")] = False,
    in_unit: Annotated[
        str, typer.Option(help="The unit of the objects' sizes, such as km.", show_default="the image's")
    ] = "",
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
    in_pixels: Annotated[
        bool, typer.Option("--in-pixels", help="Write a map's outlines in pixels, for QuPath.")
    ] = False,
    settings: options.SettingsFile = None,
    images: labelled.Images = None,
    channel_axis: options.ChannelAxis = None,
    stack: options.Stack = False,
    volume: options.Volume = False,
    spacing: options.Spacing = None,
    unit: options.Unit = None,
    series: options.Series = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Count and measure the objects in any labels, with c1 and c2 if the image is given, and write their outlines."""
    from mfseg.batch.study import overview
    from mfseg.batch.study.objects import histogram_of, measure_labelled, outlines_of
    from mfseg.io.outlines.files import check_outline_name, write_outlines
    from mfseg.report.charts import chart_format
    from mfseg.report.tables import exponent_table, object_table

    (depth, size), chosen = (
        options.sizes(volume, spacing, unit, stack),
        named_settings(options.settings_values(settings)),
    )
    job = Job(chosen, channel_axis=channel_axis, stack=stack, series=series, volume=depth, pixel_size=size, unit=unit)
    targets = labelled.targets_of(first, second, job, images)
    wanted = ObjectOptions(tuple(classes or ()), min_size, fill_holes, split, exclude_edge, in_unit)
    drawn = _outline_paths(outlines, list(targets.files), first.is_dir()) if outlines else {}
    options.check_outputs([table, objects, histogram, *drawn.values()], targets.paths(), overwrite)
    if outlines:
        check_outline_name(outlines)
    if histogram:
        chart_format(histogram)

    class_rows, object_rows = list[Row](), list[Row]()
    with progress_bar("Measuring") as progress:
        for done, name in enumerate(targets.files, 1):
            labels = targets.labelled(name, say)
            found = measure_labelled(labels, wanted)
            sizes = (
                targets.review.rows(name) if targets.review else class_table(labels, targets.image(name), chosen, say)
            )
            class_rows += [{"file": name, **row} for row in _joined(found.summary, sizes)]
            object_rows += [{"file": name, **row} for row in found.rows]
            if outlines and (
                remark := write_outlines(drawn[name], outlines_of(labels, found), labels.geometry, overwrite, in_pixels)
            ):
                say(remark)
            if targets.review:
                targets.review.measured[name, targets.review[name].revision, wanted] = found.without_regions()
            progress(done, len(targets.files))
    if not class_rows:
        raise ValueError("The labels hold no class: every pixel is 0.")
    show_rows(object_table(class_rows))
    if second or targets.review:
        show_rows(exponent_table(class_rows))
    for path, rows in ((table, class_rows), (objects, object_rows)):
        if path:
            write_table(path, rows, targets.job.settings, overwrite)
    if histogram:
        histogram_of(object_rows, of).save(histogram, overwrite)
    if targets.review:
        overview.measure_all(targets.review, wanted)
        overview.refresh(targets.review)
        say(f"Wrote {overview.OBJECTS} and {overview.OBJECT_SUMMARY} in {first}")
    for path in filter(None, (table, objects, histogram, *list(drawn.values())[:1])):
        say(f"Wrote {path}")


def _outline_paths(path: Path, names: list[str], several: bool) -> dict[str, Path]:
    if not several:
        return {names[0]: path}
    return {name: path.parent / f"{base}_{path.name}" for name, base in zip(names, output_stems(names), strict=True)}


def _joined(objects: list[Row], classes: list[Row]) -> list[Row]:
    """Each class's objects, with its area and exponents in their unit."""
    by_class = {(row["plane"], row["class"]): row for row in classes}
    rows = []
    for row in objects:
        own = by_class.get((row["plane"], row["class"]), {"pixels": 0, "share": 0.0, "scaling_holds": False})
        rows.append({**row, **converted(own, row["length_unit"]), **row})
    return rows
