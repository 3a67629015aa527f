"""The command `mfseg score`, which scores labels against a truth."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mfseg.api.options import ScoreOptions
from mfseg.api.scoring import pair_results, score_files
from mfseg.cli import options
from mfseg.cli.console import announce_files, complain, say, show_progress, show_table
from mfseg.io.documents.tables import write_table
from mfseg.report.tables import make_score_table, summarise_scores


def score(
    result: Annotated[
        Path, typer.Argument(help="A label image from any tool, a folder of them, or a folder of results.")
    ],
    truth: Annotated[Path, typer.Argument(help="The true mask, or a folder of masks that are named like the images.")],
    unlabelled: options.ZeroInTruth = "auto",
    ignore: options.Ignore = "auto",
    instances: options.Instances = None,
    volume: Annotated[
        bool,
        typer.Option(
            "--volume", help="Read a folder of DICOM slices as one volume. A volume in one file needs no flag."
        ),
    ] = False,
    spacing: options.Spacing = None,
    unit: options.Unit = None,
    table: options.Table = None,
    images: options.Images = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Score labels against a truth. Each label is matched to the true class that it fits best."""
    from mfseg.cli.folders import open_study, warn_if_results
    from mfseg.study.opening import ImagesNotFound

    reading = options.make_reading(spacing=spacing, unit=unit)
    options.check_outputs([table], [result, truth], overwrite)
    study = None
    if spacing is None:  # a study has its own pixel size
        try:
            study = open_study(result, None, reading, images)
        except ImagesNotFound as error:
            say(str(error))

    with show_progress("Scoring") as progress:
        if study:
            study = study.reporting_to(say, progress)
            scores = study.score(truth, unlabelled=unlabelled, ignore=ignore, instances=instances)
        else:
            warn_if_results(result)
            pairs = pair_results(result, truth, volume, say)
            score_options = ScoreOptions(unlabelled=unlabelled, ignore=ignore, instances=instances)
            scores = score_files(pairs, score_options, reading, say, progress)

    for name, reason in scores.failures.items():
        complain(f"{name}: {reason}")
    if scores.rows:
        score_table = make_score_table(scores.rows)
        show_table(score_table.headings, score_table.texts())
    for sentence in summarise_scores(scores.rows):
        say(sentence)
    if table and scores.rows:
        write_table(table, scores.rows, None, overwrite)
        announce_files(table)
    if scores.failures:
        raise typer.Exit(1)
