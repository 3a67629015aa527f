"""`mfseg review`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from mfseg.cli import options
from mfseg.cli.console import say, show_table


def _images(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="IMAGE", help=f"{text} It can be given several times.")


def review(
    results: Annotated[Path, typer.Argument(help="The folder that `mfseg segment FOLDER` wrote.")],
    accept: Annotated[list[str] | None, _images("--accept", "Keep this image's labels, whatever is run later.")] = None,
    exclude: Annotated[list[str] | None, _images("--exclude", "Leave this image out of measures and groups.")] = None,
    uncheck: Annotated[list[str] | None, _images("--uncheck", "Take back --accept or --exclude.")] = None,
    revert: Annotated[list[str] | None, _images("--revert", "Go back to this image's automatic labels.")] = None,
    correct: Annotated[
        str | None, typer.Option(metavar="IMAGE", help="Name of the image to correct with --labels or --scribbles.")
    ] = None,
    labels: Annotated[Path | None, typer.Option(help="The labels or outlines that the image is to have.")] = None,
    scribbles: Annotated[
        Path | None, typer.Option(help="Scribbles where the image's labels are wrong, with the classes' numbers.")
    ] = None,
    teach: Annotated[
        bool, typer.Option("--teach", help="Learn from the corrections, and segment the unreviewed images again.")
    ] = False,
    update: Annotated[
        bool, typer.Option("--update", help="Segment the images that are new, failed or out of date.")
    ] = False,
    features: options.Features = None,
    report: Annotated[bool, typer.Option("--report", help="Write the study's report, and keep it up to date.")] = False,
    images: options.Images = None,
) -> None:
    """List a study's images, the doubtful ones first, and accept, exclude or correct them."""
    from mfseg.cli.folders import show_run, watch_study
    from mfseg.study.records import Mark, doubtful_first
    from mfseg.study.study import Study

    if bool(correct) != bool(labels or scribbles):
        raise ValueError("--correct names the image that --labels or --scribbles are for. Give it with one of them.")
    marks: dict[Mark, list[str]] = {"accepted": accept or [], "excluded": exclude or [], "unchecked": uncheck or []}
    summary = None
    with watch_study(Study(results, images), "Images") as study:
        for names in (*marks.values(), revert or []):
            for name in names:
                study.entry(name)  # so that a wrong name changes nothing
        for mark, names in marks.items():
            for name in names:
                study.mark(name, mark)
        for name in revert or []:
            study.revert(name, export=False)
        if correct:
            study.correct(correct, labels, scribbles, export=False)
        if teach or update:
            summary = study.teach_the_rest(features) if teach else study.run()
            show_run(study, summary, results)
        else:
            study.export()
        report_path = study.report() if report else None

    lines = []
    for entry in doubtful_first(study.entries()):
        has_error = entry.is_current and entry.predicted_error is not None
        predicted_error = f"{entry.predicted_error:.1%}" if has_error else ""
        lines.append([entry.name, entry.status, predicted_error, entry.problem or " ".join(entry.flags)])
    show_table(["File", "Review", "Predicted error", "Flags"], lines)
    if report_path:
        say(f"Wrote {results / report_path.name}")
    if summary and summary.failures:
        raise typer.Exit(1)
