"""The command `mfseg review`, which lists a study's images, and accepts, excludes or corrects them."""

from __future__ import annotations

from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from mfseg.cli import options
from mfseg.cli.console import say, show_table
from mfseg.notices import NEEDS_A_LOOK
from mfseg.study.records import Entry, Mark, sort_doubtful_first


def _make_image_option(flag: str, text: str) -> Any:
    """Return an option that takes the name of an image."""
    return typer.Option(flag, metavar="IMAGE", help=f"{text} It can be given several times.")


def review(
    results: Annotated[Path, typer.Argument(help="The folder that `mfseg segment FOLDER` wrote.")],
    accept: Annotated[
        list[str] | None,
        _make_image_option("--accept", "Accept this image's labels, so that no later run changes them."),
    ] = None,
    exclude: Annotated[
        list[str] | None, _make_image_option("--exclude", "Leave this image out of measures and groups.")
    ] = None,
    uncheck: Annotated[list[str] | None, _make_image_option("--uncheck", "Take back --accept or --exclude.")] = None,
    revert: Annotated[
        list[str] | None, _make_image_option("--revert", "Go back to this image's automatic labels.")
    ] = None,
    correct: Annotated[
        str | None, typer.Option(metavar="IMAGE", help="Name of the image to correct with --labels or --scribbles.")
    ] = None,
    labels: Annotated[
        Path | None,
        typer.Option(help="The labels or outlines that the image is to have. Pixels with 0 are left out of its areas."),
    ] = None,
    scribbles: Annotated[
        Path | None,
        typer.Option(help="Scribbles where the image's labels are wrong, painted with the right class's number."),
    ] = None,
    teach: Annotated[
        bool, typer.Option("--teach", help="Learn from the corrections, and segment the unreviewed images again.")
    ] = False,
    update: Annotated[
        bool, typer.Option("--update", help="Segment the images that are new, failed or out of date.")
    ] = False,
    features: options.Features = None,
    report: Annotated[
        bool, typer.Option("--report", help="Write report.html into the results, and keep it up to date.")
    ] = False,
    images: options.Images = None,
) -> None:
    """List a study's images, the doubtful ones first, and accept, exclude or correct them."""
    from mfseg.cli.folders import show_run, watch_study
    from mfseg.study.study import Study

    if bool(correct) != bool(labels or scribbles):
        raise ValueError("To correct an image, give its name with --correct, and also --labels or --scribbles.")
    marks: dict[Mark, list[str]] = {"accepted": accept or [], "excluded": exclude or [], "unchecked": uncheck or []}
    reverted = revert or []

    summary = None
    with watch_study(Study(results, images), "Images") as study:
        for name in chain(*marks.values(), reverted, filter(None, [correct])):
            study.entry(name)  # refuses a wrong name before anything has changed
        for mark, names in marks.items():
            for name in names:
                study.mark(name, mark)
        for name in reverted:
            study.revert(name, export=False)
        if correct:
            study.correct(correct, labels, scribbles, export=False)

        if teach:
            summary = study.teach_the_rest(features)
        elif update:
            summary = study.run()
        else:
            study.export()
        if summary:
            show_run(study, summary, results)
        report_path = study.report() if report else None

    _show_entries(study.entries())
    if report_path:
        say(f"Wrote {results / report_path.name}")
    if summary and summary.failures:
        raise typer.Exit(1)


def _show_entries(entries: list[Entry]) -> None:
    """Print a line for each image, and then what each of their flags means."""
    lines = []
    for entry in sort_doubtful_first(entries):
        predicted_error = ""
        if entry.is_current and entry.predicted_error is not None:
            predicted_error = f"{entry.predicted_error:.1%}"
        lines.append([entry.name, entry.status, predicted_error, entry.problem or " ".join(entry.flags)])
    show_table(["File", "Review", "Predicted error", "Flags"], lines)
    for code in dict.fromkeys(code for entry in entries if entry.is_current for code in entry.flags):
        say(f"{code}: {NEEDS_A_LOOK[code]}")
