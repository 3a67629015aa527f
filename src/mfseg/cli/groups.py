"""`mfseg groups`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mfseg.cli import options
from mfseg.cli.console import say, show_rows
from mfseg.io.documents.groups import assign_groups, read_measure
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
    images: options.Images = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Compare a measure between groups of images, with the image or the specimen as the unit."""
    from mfseg.cli.folders import watch_study
    from mfseg.measure.groups import compare_groups, tabulate_comparison
    from mfseg.report.charts import find_chart_format, plot_groups
    from mfseg.report.tables import make_group_tables
    from mfseg.study.study import Study

    options.check_outputs([plot, table], [source, Path(by)], overwrite)
    if plot:
        find_chart_format(plot)
    if source.is_dir():
        with watch_study(Study(source, images), "Measuring") as study:
            study.assign_groups(by)
            comparison = study.compare(measure, label, paired)
    else:
        rows = read_measure(source, measure)
        if not rows:
            raise ValueError(f"{source.name} lists no image.")
        assigned, specimens = assign_groups(by, list(dict.fromkeys(row["file"] for row in rows)), say)
        comparison = compare_groups(rows, measure, assigned, label=label, specimens=specimens, paired=paired)
    for group_table in make_group_tables(comparison):
        show_rows(group_table)
    for line in (comparison, *comparison.notices):
        say(str(line))
    if plot:
        plot_groups(comparison).save(plot, overwrite)
    if table:
        write_table(table, tabulate_comparison(comparison), None, overwrite)
