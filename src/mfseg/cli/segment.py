"""The command `mfseg segment`, which segments a file or a folder."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from mfseg.api.arguments import build_settings
from mfseg.api.class_tables import tabulate_bands
from mfseg.api.estimating import map_prepared_image
from mfseg.api.files import Job, Segmentation, check_one_part, get_legend, segment_file
from mfseg.api.tiling import check_tile_size
from mfseg.cli import options
from mfseg.cli.console import announce_files, say, show_first_rows, show_progress
from mfseg.cli.options import check_outputs, make_setting_option
from mfseg.io.documents.classes import load_classes, save_classes
from mfseg.io.documents.tables import Row, write_table
from mfseg.io.images import is_folder
from mfseg.io.masks.meaning import MaskOptions
from mfseg.io.names import get_stem
from mfseg.io.outputs import choose_format, choose_label_suffix, name_local_maps, write_local_maps
from mfseg.multifractal.local import LocalScaling
from mfseg.report.cells import list_named_notes
from mfseg.report.tables import make_class_tables

_MOST_BANDS = 8  # that are named as telling the classes apart


@dataclass(frozen=True)
class _Extras:
    """The files that are asked for beside the labels of one image."""

    probabilities: Path | None
    table: Path | None
    report: Path | None
    band_table: Path | None
    local_maps: Path | None
    classes: Path | None

    def list_paths(self) -> list[Path | None]:
        paths = [self.probabilities, self.table, self.report, self.band_table, self.classes]
        if self.local_maps:
            paths += name_local_maps(self.local_maps)
        return paths


def segment(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="An image, a stack, a volume or a folder of them.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="The file for the labels: .tif, .png, .nii.gz, .nrrd, .mrc, .h5, or .zarr, which is made in tiles. "
            "If INPUT is a folder, the folder for the results.",
            show_default="INPUT_labels, in a format that suits the input",
        ),
    ] = None,
    n_classes: options.Count = None,
    model: Annotated[str | None, make_setting_option("model", "--model")] = None,
    scales: options.Scales = None,
    n_iter: Annotated[str | None, make_setting_option("n_iter", "--n-iter", metavar="N|auto")] = None,
    burn_in: Annotated[str | None, make_setting_option("burn_in", "--burn-in", metavar="N|auto")] = None,
    n_chains: Annotated[int | None, make_setting_option("n_chains", "--n-chains")] = None,
    smoothness: Annotated[float | None, make_setting_option("smoothness", "--smoothness")] = None,
    vanishing_moments: Annotated[int | None, make_setting_option("vanishing_moments", "--vanishing-moments")] = None,
    integration: Annotated[float | None, make_setting_option("integration", "--integration")] = None,
    refresh_every: Annotated[int | None, make_setting_option("refresh_every", "--refresh-every")] = None,
    seed: options.Seed = None,
    outline: Annotated[str | None, make_setting_option("outline", "--outline")] = None,
    division: Annotated[str | None, make_setting_option("division", "--division")] = None,
    bands: options.Bands = None,
    scaling_range: Annotated[
        str | None, make_setting_option("scaling_range", "--scaling-range", metavar="2-4|WORD")
    ] = None,
    marks: options.Marks = None,
    features: options.Features = None,
    detail: Annotated[str | None, make_setting_option("detail", "--detail")] = None,
    settings: options.SettingsFile = None,
    mask: options.Mask = None,
    scribbles: options.Scribbles = None,
    unlabelled: options.ZeroInScribbles = "auto",
    channel_axis: options.ChannelAxis = None,
    stack: options.Stack = False,
    volume: options.Volume = False,
    spacing: options.Spacing = None,
    unit: options.Unit = None,
    series: options.Series = None,
    classes_file: Annotated[
        Path | None, typer.Option("--classes", help="Apply the classes in this file, instead of fitting new ones.")
    ] = None,
    classes_output: Annotated[
        Path | None, typer.Option("--save-classes", help="Save the classes to this JSON file, for --classes.")
    ] = None,
    names: options.Names = None,
    colours: options.Colours = None,
    shared: Annotated[bool, typer.Option("--shared", help="Fit one set of classes for a whole folder.")] = False,
    recursive: options.Recursive = False,
    probabilities: Annotated[
        Path | None, typer.Option(help="Also write the probability of each class at each pixel to this file.")
    ] = None,
    table: options.Table = None,
    report: Annotated[Path | None, typer.Option(help="Also write a report to this HTML file.")] = None,
    band_table: Annotated[
        Path | None, typer.Option(help="Also write each channel's importance, c1 and c2 to this CSV file.")
    ] = None,
    local_maps: Annotated[
        Path | None,
        typer.Option(metavar="NAME.tif", help="Also write maps of c1 and c2, as NAME_c1.tif and NAME_c2.tif."),
    ] = None,
    window: Annotated[
        float | None, typer.Option(help="The width in pixels that --local-maps measure over.", show_default="auto")
    ] = None,
    tile_size: Annotated[int | None, typer.Option(help="Work in tiles of this many pixels a side.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Work in tiles, on the dask cluster at this address.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Segment an image, a stack, a volume or a folder, without opening a window."""
    values = options.merge_settings(
        settings,
        model=model,
        scales=scales,
        n_iter=options.parse_count(n_iter),
        burn_in=options.parse_count(burn_in),
        n_chains=n_chains,
        smoothness=smoothness,
        vanishing_moments=vanishing_moments,
        integration=integration,
        refresh_every=refresh_every,
        seed=seed,
        outline=outline,
        division=division,
        bands=options.parse_band_numbers(bands),
        scaling_range=options.parse_scaling_range(scaling_range),
        marks=marks,
        features=features,
        detail=detail,
    )
    reading = options.make_reading(
        channel_axis=channel_axis, stack=stack, series=series, volume=volume, spacing=spacing, unit=unit
    )
    if scribbles and is_folder(scribbles, reading.volume):
        raise ValueError("For a folder of scribbles, run `mfseg teach`, then apply its file with --classes.")
    if window is not None and not local_maps:
        raise ValueError("--window sets the width over which --local-maps are measured. Give --local-maps too.")
    if bands and classes_file:
        raise ValueError("Saved classes read the bands that they were fitted to. Leave out --bands.")
    if tile_size is not None:
        check_tile_size(tile_size)
    MaskOptions(unlabelled=unlabelled)  # checks it before any work is done
    if report:
        from mfseg.report.page import check_report_name

        check_report_name(report)

    classes = load_classes(classes_file) if classes_file else None
    chosen_settings = build_settings(options.parse_count(n_classes), classes, values)
    job = Job(
        settings=chosen_settings,
        classes=classes,
        reading=reading,
        legend=options.make_legend(names, colours, chosen_settings.n_classes),
        mask_file=mask,
        scribbles_file=scribbles,
        unlabelled=unlabelled,
        tile_size=tile_size,
        scheduler=scheduler,
    )
    inputs = [source, mask, scribbles, classes_file, settings]

    if is_folder(source, reading.volume):
        from mfseg.cli.folders import segment_folder  # pandas is slow to import

        if probabilities or table or classes_output or band_table or local_maps:
            raise ValueError(
                "--probabilities, --table, --save-classes, --band-table and --local-maps are for one file. Leave them "
                "out: a folder's results hold its table as summary.csv and, with --shared, its classes.json."
            )
        folder = source.resolve()
        output = output or folder.with_name(f"{folder.name}_labels")
        check_outputs([report], inputs, overwrite=True)
        segment_folder(source, output, job, shared=shared, recursive=recursive, report=report, overwrite=overwrite)
        return

    if source.name in ("", ".."):  # a store or a DICOM series that is named from within
        source = source.resolve()
    output = output or source.with_name(f"{get_stem(source)}_labels{choose_label_suffix(source, series)}")
    extras = _Extras(
        probabilities=probabilities,
        table=table,
        report=report,
        band_table=band_table,
        local_maps=local_maps,
        classes=classes_output,
    )
    check_outputs([output, *extras.list_paths()], inputs, overwrite)
    _segment_image(source, output, job, extras, window, overwrite)


def _segment_image(
    source: Path, output: Path, job: Job, extras: _Extras, window: float | None, overwrite: bool
) -> None:
    """Do `mfseg segment` on one file."""
    for path in filter(None, (extras.probabilities, extras.local_maps)):
        choose_format(path, plain=False)  # refuses a format that cannot hold floats
    maps = None
    if extras.local_maps:  # first, since only the image can tell a bad --window
        maps = _map_exponents(source, job, window)

    needs_result = bool(extras.probabilities or extras.local_maps or extras.band_table)
    with show_progress("Segmenting") as progress:
        segmentation = segment_file(source, output, job, progress, overwrite, needs_result)
    _show_segmentation(segmentation)
    announce_files(output)

    _write_extras(segmentation, job, output, extras, overwrite)
    if maps and extras.local_maps:
        c1_path, c2_path = name_local_maps(extras.local_maps)
        write_local_maps((c1_path, c2_path), maps, segmentation.image.geometry, job.settings, overwrite)
        say(f"Wrote {c1_path} and {c2_path}, with a window of {maps.window:g} pixels")
    if extras.classes:
        save_classes(segmentation.classes, extras.classes, overwrite=overwrite)
        announce_files(extras.classes)


def _map_exponents(path: Path, job: Job, window: float | None) -> LocalScaling:
    image = job.open(path)
    check_one_part(image)
    prepared = image.prepare(image.indices()[0], job.settings)
    return map_prepared_image(prepared, job.settings, window)


def _write_extras(segmentation: Segmentation, job: Job, labels_file: Path, extras: _Extras, overwrite: bool) -> None:
    """Write the probabilities, the tables and the report, as far as they are asked for."""
    image = segmentation.image
    result = segmentation.result
    if extras.probabilities and result:
        image.write_over(extras.probabilities, result.probabilities, segmentation.make_record(), overwrite)
        announce_files(extras.probabilities)
    if extras.table:
        rows = [{"file": image.name, **row} for row in segmentation.rows]
        write_table(extras.table, rows, job.settings, overwrite)
        announce_files(extras.table)
    if extras.report:
        from mfseg.report.page import report_segmentation

        report_segmentation(extras.report, segmentation, overwrite, None if result else labels_file)
        announce_files(extras.report)
    if extras.band_table and result:
        band_rows = tabulate_bands(image, image.indices()[0], result, get_legend(result.classes))
        rows = [{"file": image.name, **row} for row in band_rows]
        write_table(extras.band_table, rows, result.settings, overwrite)
        announce_files(extras.band_table)


def _show_segmentation(segmentation: Segmentation) -> None:
    """Print the table of the classes, and all that the user should know of them."""
    if segmentation.rows:
        size_table, _ = make_class_tables([_add_number_to_name(row) for row in segmentation.rows])
        show_first_rows(size_table)
    say(segmentation.describe())
    for notice in segmentation.list_remarks():
        say(notice.message)

    legend = get_legend(segmentation.classes)
    estimates = list(segmentation.batch.estimates.values())
    if len(estimates) == 1:
        for sentence in (*list_named_notes(estimates[0], legend), *estimates[0].comparisons(legend.names)):
            say(sentence)

    result = segmentation.result
    if result and result.band_importance is not None and segmentation.classes.n_classes > 1:
        importance = result.band_importance
        best_bands = np.argsort(-importance, kind="stable")[:_MOST_BANDS]
        listed = ", ".join(f"{band} ({importance[band]:.2f})" for band in best_bands)
        say(f"Bands that tell the classes apart best: {listed}")


def _add_number_to_name(row: Row) -> Row:
    """Return a class's row with its label before its name, since a terminal shows no colours to go by."""
    number = row["class"]
    if row["name"] == f"Class {number}":
        return {**row, "name": str(number)}
    return {**row, "name": f"{number} {row['name']}"}
