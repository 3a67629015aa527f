"""The command `mfseg groups`, which compares a measure between groups of images."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mfseg.cli import options
from mfseg.cli.console import announce_files, say, show_first_rows
from mfseg.io.documents.groups import assign_groups, read_measure
from mfseg.io.documents.tables import write_table


def groups(
    source: Annotated[
        Path, typer.Argument(metavar="RESULTS", help="A folder of results, or a CSV table that mfseg wrote.")
    ],
    by: Annotated[
        str,
        typer.Option(
            metavar="subfolder|N|FILE.csv",
            help="Where each image's group comes from: its subfolder; part N of its name, split at - and _ and counted "
            "from 1; or a CSV file with the columns file, group and, if several images show one specimen, specimen.",
        ),
    ],
    measure: Annotated[
        str, typer.Option(help="The column to compare, such as c2 or mean_diameter. A share is an area fraction.")
    ] = "share",
    label: Annotated[
        str | None, typer.Option("--class", help="The class to compare, by its number or its name.")
    ] = None,
    paired: Annotated[
        bool, typer.Option("--paired", help="Use a paired test, where each specimen was imaged in both of two groups.")
    ] = False,
    plot: Annotated[Path | None, typer.Option(help="Also write a plot to this .svg or .png file.")] = None,
    table: options.Table = None,
    images: options.Images = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Compare a measure between groups of images. Each image, or each specimen, counts once."""
    from mfseg.cli.folders import watch_study
    from mfseg.measure.groups import compare_groups, tabulate_comparison
    from mfseg.report.charts import find_chart_format, plot_groups
    from mfseg.report.tables import make_group_tables
    from mfseg.study.study import Study

    options.check_outputs([plot, table], [source, Path(by)], overwrite)
    if plot:
        find_chart_format(plot)  # refuses a wrong name before any work is done
    if source.is_dir():
        with watch_study(Study(source, images), "Measuring") as study:
            study.assign_groups(by)
            comparison = study.compare(measure, label, paired)
    else:
        rows = read_measure(source, measure)
        if not rows:
            raise ValueError(f"{source.name} has no row that names an image in its column `file`.")
        files = list(dict.fromkeys(row["file"] for row in rows))
        assigned, specimens = assign_groups(by, files, say)
        comparison = compare_groups(rows, measure, assigned, label=label, specimens=specimens, paired=paired)

    for group_table in make_group_tables(comparison):
        show_first_rows(group_table)
    say(str(comparison))
    for notice in comparison.notices:
        say(notice.message)
    if plot:
        plot_groups(comparison).save(plot, overwrite)
    if table:
        write_table(table, tabulate_comparison(comparison), None, overwrite)
    announce_files(plot, table)
