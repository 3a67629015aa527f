"""`mfseg suggest`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mfseg.api.segmenting import N_SUGGESTIONS, final, iterate_prepared, suggestions
from mfseg.batch.files import read_whole, write_over
from mfseg.batch.jobs import Job
from mfseg.cli import options
from mfseg.cli.console import complain, say
from mfseg.image.prepared import prepare
from mfseg.io.decoding import explain_failure
from mfseg.io.documents.settings import save_settings
from mfseg.io.documents.tables import plane_rows, with_names, with_notices
from mfseg.io.images import is_folder
from mfseg.io.names import stem
from mfseg.io.outputs import label_suffix, make_record
from mfseg.sampling.legend import Legend
from mfseg.settings import named_settings

SHEET = "contact_sheet.png"


def suggest(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="One image or volume, or a folder of them.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A folder for the results.", show_default="INPUT_suggestions")
    ] = None,
    n_classes: options.Count = None,
    scales: options.Scales = None,
    bands: options.Bands = None,
    seed: options.Seed = None,
    marks: options.Marks = None,
    features: options.Features = None,
    settings: options.SettingsFile = None,
    mask: options.Mask = None,
    channel_axis: options.ChannelAxis = None,
    volume: options.Volume = False,
    spacing: options.Spacing = None,
    unit: options.Unit = None,
    series: options.Series = None,
    recursive: options.Recursive = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Write up to four segmentations that differ, best first, with their settings and a contact sheet."""
    count, picked = options.count_of(n_classes), options.band_numbers(bands)
    chosen = named_settings(
        options.settings_values(
            settings, n_classes=count, scales=scales, bands=picked, seed=seed, marks=marks, features=features
        )
    )
    depth, pixel_size = options.sizes(volume, spacing, unit)
    job = Job(
        chosen,
        channel_axis=channel_axis,
        overwrite=overwrite,
        series=series,
        volume=depth,
        mask_file=mask,
        pixel_size=pixel_size,
        unit=unit,
    )
    output = output or source.resolve().with_name(f"{stem(source.resolve())}_suggestions")
    failed = False
    if not is_folder(source, bool(depth)):
        _suggest(source, output, job, settings)
    else:
        from mfseg.cli.folders import listed_images

        for path in listed_images(source, output, job, recursive):
            say(f"{path.relative_to(source)}:")
            try:
                _suggest(path, output / f"{path.relative_to(source)}_suggestions", job, settings)
            except Exception as error:  # whatever one file does, the others get their turn
                complain(f"{path.name}: {explain_failure(error)}")
                failed = True
    say("To use one again, give its .json file to `mfseg segment --settings`; --scribbles then refine it.")
    if failed:
        raise typer.Exit(1)


def _suggest(path: Path, folder: Path, job: Job, settings_file: Path | None) -> None:
    from mfseg.report.contact_sheet import write_contact_sheet
    from mfseg.report.overlays import views

    suffixes = label_suffix(path, job.series), ".json"
    targets = [[folder / f"suggestion_{number + 1}{suffix}" for suffix in suffixes] for number in range(N_SUGGESTIONS)]
    inputs = [path, job.mask_file, settings_file]
    options.check_outputs([folder / SHEET, *(target for pair in targets for target in pair)], inputs, job.overwrite)
    job = job.over(path, say)
    source = job.open(path)
    if (count := len(source.indices())) > 1:
        what = "volumes" if job.volume else "planes"
        advice = "" if job.volume else " If they are a volume, give --volume."
        raise ValueError(f"{path.name} holds {count} {what}; suggestions are for one.{advice}")
    for note in source.notes:
        say(note)
    pixels, arguments = read_whole(source, job)
    prepared, panels = prepare(pixels, job.settings, **arguments), []
    for number, pinned in enumerate(suggestions(prepared, job.settings), 1):
        result, (labels, saved) = final(iterate_prepared(prepared, pinned, None, None)), targets.pop(0)
        legend = Legend(result.classes.names, result.classes.colours)
        rows = with_notices(
            with_names(plane_rows({(): result}, source.geometry, len(source.shape)), legend), source.notices
        )
        details = {"model": result.model, "source": path.name, "reason": result.reason, "table": rows}
        record = make_record(result.settings, source.geometry, result, **details)
        write_over(labels, result.labels, source, record, job.overwrite)
        save_settings(result.settings, saved, overwrite=job.overwrite)
        say(f"{labels}: {result.reason}")
        view = views(pixels.__getitem__, result.labels.__getitem__, source.shape, legend.colours, source.spacing)[0]
        panels.append((view.overlay, f"{number}. {result.reason}"))
    write_contact_sheet(
        folder / SHEET, [(view.image, ", ".join(filter(None, ("The image", view.caption)))), *panels], job.overwrite
    )
    if job.overwrite:  # an earlier run may have made more
        for stale in (target for pair in targets for target in pair):
            stale.unlink(missing_ok=True)
    say(f"Wrote {folder / SHEET}")
