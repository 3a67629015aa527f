"""The command `mfseg suggest`, which writes several different segmentations of an image."""

from __future__ import annotations

from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from mfseg.api.files import Job, name_suggestions, write_suggestions
from mfseg.cli import options
from mfseg.cli.console import announce_files, complain, say
from mfseg.io.decoding import explain_failure
from mfseg.io.images import is_folder
from mfseg.io.names import get_stem
from mfseg.io.outputs import choose_label_suffix
from mfseg.settings import named_settings

_CONTACT_SHEET = "contact_sheet.png"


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
    """Write up to four different segmentations, best first, with their settings and a picture of them all."""
    values = options.merge_settings(
        settings,
        n_classes=options.parse_count(n_classes),
        scales=scales,
        bands=options.parse_band_numbers(bands),
        seed=seed,
        marks=marks,
        features=features,
    )
    reading = options.make_reading(channel_axis=channel_axis, series=series, volume=volume, spacing=spacing, unit=unit)
    job = Job(named_settings(values), reading=reading, mask_file=mask)
    if output is None:
        output = source.resolve().with_name(f"{get_stem(source.resolve())}_suggestions")

    has_failed = False
    if is_folder(source, reading.volume):
        from mfseg.study.opening import list_images

        for name in list_images(source, output, reading.volume, recursive, say):
            say(f"{name}:")
            try:
                _suggest_for_image(source / name, output / f"{name}_suggestions", job, settings, overwrite)
            except Exception as error:  # whatever one file does, the others get their turn
                complain(f"{name}: {explain_failure(error)}")
                has_failed = True
    else:
        _suggest_for_image(source, output, job, settings, overwrite)
    say("To use a suggestion again, give its .json file to `mfseg segment --settings`. Add --scribbles to refine it.")
    if has_failed:
        raise typer.Exit(1)


def _suggest_for_image(path: Path, folder: Path, job: Job, settings_file: Path | None, overwrite: bool) -> None:
    """Write one image's suggestions and their contact sheet into a folder."""
    from mfseg.report.overlays import write_contact_sheet
    from mfseg.report.sections import render_middle

    sheet = folder / _CONTACT_SHEET
    targets = name_suggestions(folder, choose_label_suffix(path, job.reading.series))
    options.check_outputs([sheet, *chain(*targets)], [path, job.mask_file, settings_file], overwrite)
    image = job.open(path, say)
    for notice in image.notices:
        say(notice.message)

    panels = []
    suggestions = write_suggestions(image, job.settings, targets, overwrite)
    for number, (labels_path, result) in enumerate(suggestions, 1):
        say(f"{labels_path}: {result.reason}")
        view = render_middle(image, result.labels, result.classes.colours)[0]
        panels.append((view.overlay, f"{number}. {result.reason}"))
    caption = f"The image, {view.caption}" if view.caption else "The image"
    write_contact_sheet(sheet, [(view.image, caption), *panels], overwrite)
    announce_files(sheet)
