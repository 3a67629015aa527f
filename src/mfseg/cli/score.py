"""`mfseg score`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mfseg.api.options import ScoreOptions
from mfseg.api.scoring import pair_results, score_files
from mfseg.cli import options
from mfseg.cli.console import complain, progress_bar, say, show_table
from mfseg.io.documents.tables import write_table
from mfseg.report.tables import make_score_table, summarise_scores


def score(
    result: Annotated[Path, typer.Argument(help="A label image from any tool, a folder of them, or a study.")],
    truth: Annotated[Path, typer.Argument(help="The true mask, or a folder of masks with the same names.")],
    unlabelled: options.Unlabelled = "auto",
    ignore: options.Ignore = "auto",
    instances: options.Instances = None,
    volume: Annotated[
        bool, typer.Option("--volume", help="Read a folder of DICOM slices as one volume. Files need no flag.")
    ] = False,
    spacing: options.Spacing = None,
    unit: options.Unit = None,
    table: options.Table = None,
    images: options.Images = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Score labels against the truth, under the best matching of classes."""
    from mfseg.cli.folders import open_study
    from mfseg.study.opening import ImagesNotFound

    reading = options.make_reading(None, False, None, False, spacing, unit)
    options.check_outputs([table], [result, truth], overwrite)
    try:
        study = None if spacing else open_study(result, None, reading, images)
    except ImagesNotFound:
        say("The study's images were not found, so every file of labels is scored, even if excluded or out of date.")
        study = None
    with progress_bar("Scoring") as progress:
        if study:
            scores = study.reporting_to(say, progress).score(
                truth, unlabelled=unlabelled, ignore=ignore, instances=instances
            )
        else:
            pairs = pair_results(result, truth, volume, say)
            scores = score_files(pairs, ScoreOptions(unlabelled, ignore, instances), reading, say, progress)
    for name, error in scores.failures.items():
        complain(f"{name}: {error}")
    if scores.rows:
        shown = make_score_table(scores.rows)
        show_table(shown.headings, shown.texts())
    for sentence in summarise_scores(scores.rows):
        say(sentence)
    if table and scores.rows:
        write_table(table, scores.rows, None, overwrite)
    if scores.failures:
        raise typer.Exit(1)
