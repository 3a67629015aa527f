"""`mfseg suggest`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mfseg.api.files import Job
from mfseg.api.suggestions import name_suggestions, write_suggestions
from mfseg.cli import options
from mfseg.cli.console import complain, say
from mfseg.io.decoding import explain_failure
from mfseg.io.images import is_folder
from mfseg.io.names import stem
from mfseg.io.outputs import label_suffix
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
    count, picked = options.parse_count(n_classes), options.parse_band_numbers(bands)
    chosen = named_settings(
        options.merge_settings(
            settings, n_classes=count, scales=scales, bands=picked, seed=seed, marks=marks, features=features
        )
    )
    reading = options.make_reading(channel_axis, False, series, volume, spacing, unit)
    job = Job(chosen, reading=reading, mask_file=mask)
    output = output or source.resolve().with_name(f"{stem(source.resolve())}_suggestions")
    failed = False
    if not is_folder(source, reading.volume):
        _suggest(source, output, job, settings, overwrite)
    else:
        from mfseg.study.opening import list_images

        for name in list_images(source, output, reading.volume, recursive, say):
            say(f"{name}:")
            try:
                _suggest(source / name, output / f"{name}_suggestions", job, settings, overwrite)
            except Exception as error:  # whatever one file does, the others get their turn
                complain(f"{name}: {explain_failure(error)}")
                failed = True
    say("To use one again, give its .json file to `mfseg segment --settings`; --scribbles then refine it.")
    if failed:
        raise typer.Exit(1)


def _suggest(path: Path, folder: Path, job: Job, settings_file: Path | None, overwrite: bool) -> None:
    from mfseg.report.overlays import write_contact_sheet
    from mfseg.report.sections import render_middle

    targets = name_suggestions(folder, label_suffix(path, job.reading.series))
    outputs = [folder / SHEET, *(target for pair in targets for target in pair)]
    options.check_outputs(outputs, [path, job.mask_file, settings_file], overwrite)
    image = job.open(path, say)
    for notice in image.notices:
        say(notice.message)
    panels = []
    for number, (labels, segmentation) in enumerate(write_suggestions(image, job.settings, targets, overwrite), 1):
        say(f"{labels}: {segmentation.batch.reason}")
        view = render_middle(image, segmentation.batch.labels, segmentation.classes.colours)[0]
        panels.append((view.overlay, f"{number}. {segmentation.batch.reason}"))
    caption = ", ".join(filter(None, ("The image", view.caption)))
    write_contact_sheet(folder / SHEET, [(view.image, caption), *panels], overwrite)
    say(f"Wrote {folder / SHEET}")
