"""`mfseg groups`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mfseg.batch.study.review import Review
from mfseg.cli import labelled, options
from mfseg.cli.console import say, show_rows
from mfseg.io.documents.groups import by_name_part, by_subfolder, read_groups, read_measure
from mfseg.io.documents.review import Grouping
from mfseg.io.documents.tables import write_table


def groups(
    source: Annotated[Path, typer.Argument(metavar="RESULTS", help="A folder of results, or any of our CSV tables.")],
    by: Annotated[
        str,
        typer.Option(
            metavar="subfolder|N|FILE.csv",
            help="Group by subfolder; by the Nth part of the name, between - and _; or by a CSV file with the "
            "columns file, group and, if images share one, specimen.",
        ),
    ],
    measure: Annotated[str, typer.Option(help="The column to compare, such as c2 or mean_diameter.")] = "share",
    label: Annotated[str | None, typer.Option("--class", help="The class, by number or name.")] = None,
    paired: Annotated[bool, typer.Option("--paired", help="Each specimen is in both of two groups.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Write the plot, as .svg or .png.")] = None,
    table: options.Table = None,
    images: labelled.Images = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Compare a measure between groups of images, with the image or the specimen as the unit."""
    from mfseg.batch.study import overview
    from mfseg.measure.groups import compare_groups, comparison_rows
    from mfseg.report.charts import chart_format, group_chart
    from mfseg.report.tables import group_tables

    options.check_outputs([plot, table], [source, Path(by)], overwrite)
    if plot:
        chart_format(plot)
    review = Review.open(source, images) if source.is_dir() else None
    rows = [] if review else read_measure(source, measure)
    files = review.names if review else list(dict.fromkeys(row["file"] for row in rows))
    if not files:
        raise ValueError(f"{source} lists no image.")
    if by == "subfolder" or by.isdecimal():
        assigned, specimens = by_name_part(files, int(by)) if by.isdecimal() else by_subfolder(files), dict[str, str]()
    else:
        assigned, specimens = read_groups(Path(by), files, say)
    if review:
        comparison = overview.compare(review, Grouping(measure, assigned, label, specimens, paired))
        overview.refresh(review)
    else:
        comparison = compare_groups(rows, measure, assigned, label=label, specimens=specimens, paired=paired)
    for found in group_tables(comparison):
        show_rows(found)
    for line in (comparison, *comparison.notices):
        say(str(line))
    if plot:
        group_chart(comparison).save(plot, overwrite)
    if table:
        write_table(table, comparison_rows(comparison), None, overwrite)
