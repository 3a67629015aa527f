"""`mfseg points` and `mfseg check`: a spot check without the window."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mfseg.api.spot_checks import ANSWERS, POINTS, SpotCheck
from mfseg.cli import options
from mfseg.cli.console import announce_files, say, show_first_rows
from mfseg.io.documents.tables import write_table
from mfseg.io.masks.meaning import MaskOptions
from mfseg.io.places import conceal_path, reveal_path
from mfseg.report.tables import make_check_table

if TYPE_CHECKING:
    from mfseg.study.study import Study


def points(
    source: Annotated[
        Path, typer.Argument(metavar="IMAGE", help="An image or a folder of images. Without MASK: a folder of results.")
    ],
    mask: options.MaskOfImage = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="The folder for the page and the sheet.", show_default="the folder of results"
        ),
    ] = None,
    n_points: Annotated[int, typer.Option("-n", "--n-points", help="How many points to draw.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="The same seed draws the same points.")] = 0,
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
    """Begin a spot check of areas: write a page that shows random points, and a sheet for your answers."""
    from mfseg.cli.folders import open_labels, open_study
    from mfseg.report.points import FILES, PAGE, write_spot_check

    reading = options.make_reading(
        channel_axis=channel_axis, stack=stack, series=series, volume=volume, spacing=spacing, unit=unit
    )
    study = open_study(source, mask, reading, images)
    if study is None and not (mask and output):
        raise ValueError("Give a folder of results, or else an image, its mask, and a folder for the check with -o.")
    labelled = open_labels(study, source, mask, reading, MaskOptions(instances=instances, ignore=ignore))
    folder = output or source
    options.check_outputs([folder / name for name in FILES], labelled.paths, overwrite)

    if study:
        spot_check = study.sample_points(n_points, seed=seed)
        spot_check = replace(spot_check, study=conceal_path(study.results, folder))
        study.export()
    else:
        spot_check = SpotCheck.draw(labelled, n_points, seed)
    instructions = write_spot_check(folder, spot_check, labelled, overwrite)
    say(f"Open {folder / PAGE} in a browser. {instructions} Then run: mfseg check {folder}")


def check(
    folder: Annotated[Path, typer.Argument(help="The folder that `mfseg points` wrote to.")],
    answers: Annotated[
        Path | None, typer.Option(help="The sheet with your answers.", show_default="FOLDER/answers.csv")
    ] = None,
    table: options.Table = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Read the answers of a spot check, and give the areas, accuracy and Dice with 95% intervals."""
    sheet = answers or folder / ANSWERS
    options.check_outputs([table], [folder / POINTS, sheet], overwrite)
    spot_check, study = _open_spot_check(folder)
    answered = spot_check
    if answers or sheet.exists():
        answered = spot_check.with_sheet(sheet, overwrite)

    if study:
        outcome = study.check_points(answered.answers, spot_check)
        study.export()
    else:
        answered.save(folder / POINTS, overwrite=True)
        outcome = answered.evaluate()
    show_first_rows(make_check_table(outcome, answered.legend, answered.area_unit))
    say(str(outcome))
    for notice in outcome.notices:
        say(notice.message)
    if table:
        write_table(table, answered.tabulate(outcome), None, overwrite)
        announce_files(table)


def _open_spot_check(folder: Path) -> tuple[SpotCheck, Study | None]:
    """Return the check of a folder and, if a study keeps that check, the study."""
    from mfseg.study.opening import is_results
    from mfseg.study.study import Study

    if is_results(folder):
        study = Study(folder).reporting_to(say)
        exported = SpotCheck.load(folder / POINTS) if (folder / POINTS).exists() else None
        return study.find_spot_check(exported), study

    exported = SpotCheck.load(folder / POINTS)
    if not exported.study:
        return exported, None
    results = reveal_path(exported.study, folder)
    if results is None:
        say("The study of this check was not found, so these figures ignore any later corrections and exclusions.")
        return exported, None
    study = Study(results).reporting_to(say)
    return study.find_spot_check(exported), study
