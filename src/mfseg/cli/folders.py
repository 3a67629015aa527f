"""`mfseg segment` on a folder."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import typer

from mfseg.batch.checks import closing_line, doubts
from mfseg.batch.cluster import client_for
from mfseg.batch.folders import FileReport, segment_all
from mfseg.batch.jobs import Job
from mfseg.batch.study.review import SUMMARY, Review
from mfseg.cli.console import complain, progress_bar, say
from mfseg.cli.options import check_outputs
from mfseg.io.documents.tables import was_written_with
from mfseg.io.images import folder_contents, holds_slices
from mfseg.io.masks.reading import open_mask
from mfseg.io.names import holds_outlines


def listed_images(folder: Path, output: Path, job: Job, recursive: bool) -> list[Path]:
    """The images to work on. Whatever else the folder holds is named."""
    files, others = folder_contents(folder, bool(job.volume), recursive, output)
    for what, paths in (
        ("subfolders", [path for path in others if path.is_dir()]),
        ("files that are not images of a known format", [path for path in others if not path.is_dir()]),
    ):
        if paths:
            say(f"Passed over {what}: {', '.join(path.relative_to(folder).as_posix() for path in paths)}")
    advice = " Give --recursive to go into subfolders." if not recursive and any(map(Path.is_dir, others)) else ""
    if not files:
        raise ValueError(f"{folder} holds no image of a known format.{advice}")
    if advice:
        say(advice.strip())
    return files


def run_folder(
    folder: Path, output: Path, job: Job, shared: bool, recursive: bool, page: Path | None, inputs: list[Path | None]
) -> None:
    earlier = page if page and not job.overwrite and _is_earlier_report(page, output, job) else None
    check_outputs([page], inputs, job.overwrite or earlier is not None)
    for path in filter(None, (job.mask_file, job.scribbles_file)):
        if not (holds_outlines(path) and path.is_file()):
            open_mask(path)  # to fail once, and not for each image
    with client_for(job.scheduler):  # likewise
        review = Review.begin(listed_images(folder, output, job, recursive), output, folder)
    if not job.volume and holds_slices(folder):
        say(f"{folder} holds the slices of a DICOM series, which are segmented one by one. For 3-D, give --volume.")
    counts = show_progress(segment_all(review, job, shared), review, output)
    if earlier:  # only it has the plots of the files that were kept
        names = (earlier.with_stem(f"{earlier.stem}_earlier_{number}") for number in count(1))
        say(f"The earlier report is now {earlier.rename(next(name for name in names if not name.exists()))}")
    if page or review.state.objects or review.state.spectra or (review.state.report and counts["done"]):
        from mfseg.batch.study import overview

        if review.state.objects:
            overview.measure_all(review, review.state.objects)
        if review.state.spectra:
            overview.measure_spectra(review, review.state.spectra)
        if page or review.state.report:
            say(f"Wrote {overview.write_overview(review, page, job.overwrite)}")
    if not shared and job.classes is None:
        say("Each file has classes of its own. For the same classes in all, use --shared or --classes.")
    if counts["failed"]:
        raise typer.Exit(1)


def show_progress(reports: Iterator[FileReport], review: Review, output: Path | None = None) -> Counter[str]:
    """Run a folder, and count its files by how they ended."""
    counts, doubtful, total = Counter[str](), list[str](), len(review.names)
    with progress_bar("Files") as progress:
        for report in reports:
            counts[report.status] += 1
            progress(counts.total(), total)
            name = report.path.relative_to(review.images).as_posix()
            if report.status != "reviewed" and doubts(report.rows):
                doubtful.append(name)
            for note in report.notes:
                say(f"{name}: {note}")
            if report.error:
                complain(f"{name}: {report.error}")
    kept, summary = counts["kept"] + counts["reviewed"], (output or review.results) / SUMMARY
    say(f"{counts['done']} segmented, {kept} already done, {counts['failed']} failed. See {summary}")
    if counts["reviewed"]:
        say(f"{counts['reviewed']} had been accepted or corrected, and kept their labels.")
    if doubtful:
        say(closing_line(doubtful, total))
    return counts


def _is_earlier_report(page: Path, output: Path, job: Job) -> bool:
    summary = output / SUMMARY
    resumed = summary.is_file() and was_written_with(summary, job.settings)
    return resumed and page.is_file() and b"napari-multifractal" in page.read_bytes()
