"""`mfseg points` and `mfseg check`: a spot check without the window."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mfseg.batch.jobs import Job
from mfseg.batch.study.review import REVIEW, Review
from mfseg.cli import labelled, options
from mfseg.cli.console import say, show_rows
from mfseg.io.documents.tables import write_table
from mfseg.report.overlays import marked_point
from mfseg.report.page import Finding, Picture, data_url, write_report
from mfseg.settings import Settings

if TYPE_CHECKING:
    from mfseg.batch.study.spot_checks import SpotCheck

_PAGE = "points.html"
_AROUND = 48  # pixels shown on each side of a point


def points(
    first: labelled.First,
    second: labelled.Second = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A folder for the check.", show_default="the results")
    ] = None,
    n_points: Annotated[int, typer.Option("-n", "--n-points", help="How many points to draw.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="The same seed draws the same points.")] = 0,
    images: labelled.Images = None,
    channel_axis: options.ChannelAxis = None,
    stack: options.Stack = False,
    volume: options.Volume = False,
    spacing: options.Spacing = None,
    unit: options.Unit = None,
    series: options.Series = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw points for a spot check of areas: a page that shows each, and a sheet for your answers."""
    from mfseg.batch.study.overview import begin_spot_check
    from mfseg.batch.study.spot_checks import ANSWERS, POINTS, SpotCheck

    depth, size = options.sizes(volume, spacing, unit, stack)
    job = Job(
        Settings(), channel_axis=channel_axis, stack=stack, series=series, volume=depth, pixel_size=size, unit=unit
    )
    targets = labelled.targets_of(first, second, job, images)
    if not (targets.review or (second and output)):
        raise ValueError("Give a folder of results, or else IMAGE, MASK and a folder for the check with -o.")
    folder = output or first
    options.check_outputs([folder / name for name in (POINTS, ANSWERS, _PAGE)], targets.paths(), overwrite)
    if targets.review:
        check = begin_spot_check(targets.review, n_points, seed)
    else:
        check = SpotCheck.begin(list(targets.files), targets.labelled, n_points, seed)
    choices = ", ".join(f"{number} for {name}" for number, name in enumerate(check.names, 1))
    advice = f"In {ANSWERS}, answer in order with the class at each cross: {choices}. You may skip points, or stop."
    finding = Finding("Points", [advice], pictures=_pictures(check, targets))
    write_report(folder / _PAGE, "Spot check", [], overwrite, findings=[finding])
    write_table(folder / ANSWERS, [{"point": at + 1, "answer": ""} for at in range(n_points)], None, overwrite)
    check.save(folder / POINTS, overwrite)
    say(f"Open {folder / _PAGE}. {advice} Then run: mfseg check {folder}")


def _pictures(check: SpotCheck, targets: labelled.Targets) -> list[Picture]:
    pictures = {}
    for name in check.files:
        own = [at for at in range(len(check.points)) if check.place(at)[0] == name]
        if not own or (image := targets.image(name)) is None:
            continue
        source = image.loaded()
        for at in own:
            *outer, row, column = check.place(at)[1]
            depth = [slice(last := outer.pop(), last + 1)] if source.spacing else []
            spans = [slice(max(centre - _AROUND, 0), centre + _AROUND) for centre in (row, column)]
            pixels = source.read(tuple(outer), (*depth, *spans))
            shown = marked_point(pixels.reshape(pixels.shape[-3:]), row - spans[0].start, column - spans[1].start)
            pictures[at] = Picture(f"Point {at + 1}", data_url(shown))
    return [pictures[at] for at in sorted(pictures)]


def check(
    folder: Annotated[Path, typer.Argument(help="The folder that `mfseg points` wrote to.")],
    answers: Annotated[Path | None, typer.Option(help="The filled sheet.", show_default="answers.csv in it")] = None,
    table: options.Table = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Give the areas, accuracy and Dice of a spot check, with 95% intervals."""
    from mfseg.batch.study.overview import refresh
    from mfseg.batch.study.spot_checks import ANSWERS, POINTS, SpotCheck
    from mfseg.report.tables import check_table

    options.check_outputs([table], [folder / POINTS, answers or folder / ANSWERS], overwrite)
    spot = SpotCheck.load(folder / POINTS)
    if answers or (folder / ANSWERS).exists():
        earlier = len(spot.answers)
        spot.read_answers(answers or folder / ANSWERS)
        if len(spot.answers) < earlier and not overwrite:
            raise ValueError(f"{POINTS} holds {earlier} answers, and the sheet fewer. Replace them with --overwrite.")
        spot.save(folder / POINTS)
    found = spot.result()
    show_rows(check_table(found, spot.legend, spot.pixel_area, spot.area_unit))
    for line in (found, *found.notices):
        say(str(line))
    if table:
        write_table(table, spot.rows(), None, overwrite)
    if (folder / REVIEW).exists():
        refresh(Review.open(folder))
