"""`mfseg review`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from mfseg.batch.study.review import Review
from mfseg.cli import labelled, options
from mfseg.cli.console import say, show_table
from mfseg.io.documents.review import Mark


def _images(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="IMAGE", help=f"{text} It can be given several times.")


def review(
    results: Annotated[Path, typer.Argument(help="The folder that `mfseg segment FOLDER` wrote.")],
    accept: Annotated[list[str] | None, _images("--accept", "Keep this image's labels, whatever is run later.")] = None,
    exclude: Annotated[list[str] | None, _images("--exclude", "Leave this image out of measures and groups.")] = None,
    uncheck: Annotated[list[str] | None, _images("--uncheck", "Take back --accept or --exclude.")] = None,
    correct: Annotated[str | None, typer.Option(metavar="IMAGE", help="The image that the next two correct.")] = None,
    labels: Annotated[Path | None, typer.Option(help="Its corrected labels or outlines.")] = None,
    scribbles: Annotated[Path | None, typer.Option(help="Scribbles on it, with the classes' numbers.")] = None,
    teach: Annotated[bool, typer.Option("--teach", help="Teach the unchecked images from the corrected.")] = False,
    features: options.Features = None,
    report: Annotated[bool, typer.Option("--report", help="Write the folder's report, which then follows.")] = False,
    images: labelled.Images = None,
) -> None:
    """List a folder's images, the doubtful ones first, and accept, exclude or correct them."""
    from mfseg.batch.study import corrections, overview
    from mfseg.cli.folders import show_progress

    if bool(correct) != bool(labels or scribbles):
        raise ValueError("--correct names the image that --labels or --scribbles are for. Give it with one of them.")
    folder = Review.open(results, images)
    marks: dict[Mark, list[str]] = {"accepted": accept or [], "excluded": exclude or [], "unchecked": uncheck or []}
    for name in (name for names in marks.values() for name in names):
        folder[name]  # so that a wrong name changes nothing
    for mark, names in marks.items():
        for name in names:
            folder.mark(name, mark)
    if correct:
        corrections.correct_from_files(folder, correct, labels, scribbles)
    counts = show_progress(corrections.teach_the_rest(folder, features), folder) if teach else None
    if correct or teach or any(marks.values()):
        overview.refresh(folder)
    lines = [
        [name, entry.status, "" if entry.predicted_error is None else f"{entry.predicted_error:.1%}", flags]
        for name in folder.doubtful_first()
        for entry, flags in [(folder[name], folder[name].error or " ".join(folder.flags(name)))]
    ]
    show_table(["File", "Review", "Predicted error", "Flags"], lines)
    if report:
        say(f"Wrote {overview.write_overview(folder)}")
    if counts and counts["failed"]:
        raise typer.Exit(1)
