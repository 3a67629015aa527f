"""`mfseg points` and `mfseg check`: a spot check without the window."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from mfseg.cli import options
from mfseg.cli.console import say, show_rows
from mfseg.io.documents.tables import write_table
from mfseg.io.masks.meaning import MaskOptions
from mfseg.io.places import conceal_path, reveal_path


def points(
    first: options.First,
    second: options.Second = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A folder for the check.", show_default="the results")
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
    """Draw points for a spot check of areas: a page that shows each, and a sheet for your answers."""
    from mfseg.api.spot_checks import SpotCheck
    from mfseg.cli.folders import open_labels, open_study
    from mfseg.report.points import FILES, PAGE, write_spot_check

    reading = options.make_reading(channel_axis, stack, series, volume, spacing, unit)
    study = open_study(first, second, reading, images)
    if not (study or (second and output)):
        raise ValueError("Give a folder of results, or else IMAGE, MASK and a folder for the check with -o.")
    labelled = open_labels(study, first, second, reading, MaskOptions(instances, ignore=ignore))
    folder = output or first
    options.check_outputs([folder / name for name in FILES], labelled.paths, overwrite)
    if study:
        spot_check = replace(study.sample_points(n_points, seed=seed), study=conceal_path(study.results, folder))
        study.export()
    else:
        spot_check = SpotCheck.draw(labelled, n_points, seed)
    advice = write_spot_check(folder, spot_check, labelled, overwrite)
    say(f"Open {folder / PAGE}. {advice} Then run: mfseg check {folder}")


def check(
    folder: Annotated[Path, typer.Argument(help="The folder that `mfseg points` wrote to.")],
    answers: Annotated[Path | None, typer.Option(help="The filled sheet.", show_default="answers.csv in it")] = None,
    table: options.Table = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Give the areas, accuracy and Dice of a spot check, with 95% intervals."""
    from mfseg.api.spot_checks import ANSWERS, POINTS, SpotCheck
    from mfseg.report.tables import make_check_table
    from mfseg.study.opening import is_results
    from mfseg.study.study import Study

    sheet = answers or folder / ANSWERS
    options.check_outputs([table], [folder / POINTS, sheet], overwrite)
    study = Study(folder).reporting_to(say) if is_results(folder) else None
    spot_check = SpotCheck.load(folder / POINTS) if (folder / POINTS).exists() or not study else None
    if spot_check and spot_check.study and not study:
        results = reveal_path(spot_check.study, folder)
        if results:
            study = Study(results).reporting_to(say)
        else:
            say("The study of this check was not found, so these figures are of its images as they were when drawn.")
    if study:
        spot_check = study.find_spot_check(spot_check)
    assert spot_check is not None
    answered = spot_check.with_sheet(sheet, overwrite) if answers or sheet.exists() else spot_check
    if study:
        outcome = study.check_points(answered.answers, spot_check)
        study.export()
    else:
        answered.save(folder / POINTS, overwrite=True)
        outcome = answered.evaluate()
    show_rows(make_check_table(outcome, answered.legend, answered.area_unit))
    for line in (outcome, *outcome.notices):
        say(str(line))
    if table:
        write_table(table, answered.tabulate(outcome), None, overwrite)
