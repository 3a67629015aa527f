"""`mfseg segment`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from mfseg.api.arguments import call_settings
from mfseg.api.estimating import local_scaling_of
from mfseg.api.files import Job, Segmentation, check_one_part, get_legend, segment_file
from mfseg.api.tiling import check_tile_size
from mfseg.cli import options
from mfseg.cli.console import progress_bar, say, show_table
from mfseg.cli.options import check_outputs, make_setting_option
from mfseg.io.documents import classes as class_files
from mfseg.io.documents.tables import Row, write_table
from mfseg.io.images import is_folder
from mfseg.io.masks.meaning import MaskOptions
from mfseg.io.names import stem
from mfseg.io.outputs import label_suffix, local_map_paths, output_kind, write_local_maps
from mfseg.multifractal.local import LocalScaling
from mfseg.report.cells import DESCRIPTORS, format_exponent, format_range, is_descriptive, list_named_notes, share_text

_TELLING_BANDS = 8
_MAX_ROWS = 24


def segment(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="An image, a stack, a volume or a folder of them.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Labels, as .tif, .png, .nii.gz, .nrrd, .mrc, .h5 or .zarr (made in tiles); a folder for a folder.",
            show_default="INPUT_labels.tif, or a format that lies over the input",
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
    scaling_range: Annotated[str | None, make_setting_option("scaling_range", "--scaling-range")] = None,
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
    classes: Annotated[Path | None, typer.Option(help="Apply classes saved earlier, instead of fitting.")] = None,
    save_classes: Annotated[Path | None, typer.Option(help="Save the fitted classes to this JSON file.")] = None,
    names: options.Names = None,
    colours: options.Colours = None,
    shared: Annotated[bool, typer.Option("--shared", help="Fit one set of classes for a whole folder.")] = False,
    recursive: options.Recursive = False,
    probabilities: Annotated[Path | None, typer.Option(help="Also write class probabilities here.")] = None,
    table: options.Table = None,
    report: Annotated[Path | None, typer.Option(help="Also write a report to this HTML file.")] = None,
    band_table: Annotated[
        Path | None, typer.Option(help="Also write each band's importance, c1 and c2 to this CSV file.")
    ] = None,
    local_maps: Annotated[
        Path | None,
        typer.Option(metavar="NAME.tif", help="Also write maps of c1 and c2, as NAME_c1.tif and NAME_c2.tif."),
    ] = None,
    window: Annotated[
        float | None, typer.Option(help="The width in pixels that local maps measure over.", show_default="auto")
    ] = None,
    tile_size: Annotated[int | None, typer.Option(help="Work in tiles of this many pixels a side.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run tiles on this dask cluster.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Segment an image, a stack, a volume or a folder, with no display."""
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
    reading = options.make_reading(channel_axis, stack, series, volume, spacing, unit)
    if scribbles and is_folder(scribbles, reading.volume):
        raise ValueError("For a folder of scribbles, run `mfseg teach`, then apply its file with --classes.")
    if window is not None and not local_maps:
        raise ValueError("--window is the window of --local-maps. Give that too.")
    if bands and classes:
        raise ValueError("Saved classes read the bands that they were fitted to. Leave out --bands.")
    if tile_size is not None:
        check_tile_size(tile_size)
    MaskOptions(unlabelled=unlabelled)  # checks it before any work is done
    saved_count = values.pop("n_classes", None)
    fitted = class_files.load_classes(classes) if classes else None
    count = saved_count if n_classes is None and not fitted else options.parse_count(n_classes)
    chosen = call_settings(count, fitted, values)
    legend = options.make_legend(names, colours, chosen.n_classes)
    job = Job(chosen, fitted, reading, legend, mask, scribbles, unlabelled, tile_size, scheduler)
    inputs = [source, mask, scribbles, classes, settings]
    if report:
        from mfseg.report.page import check_report_name

        check_report_name(report)
    if is_folder(source, reading.volume):
        if probabilities or table or save_classes or band_table or local_maps:
            raise ValueError(
                "--probabilities, --table, --save-classes, --band-table and --local-maps are for one file. "
                "A folder gets summary.csv, and with --shared its classes too."
            )
        from mfseg.cli.folders import run_folder

        output = output or source.resolve().with_name(f"{source.resolve().name}_labels")
        check_outputs([report], inputs, True)
        run_folder(source, output, job, shared, recursive, report, overwrite)
        return

    source = source if source.name not in ("", "..") else source.resolve()
    output = output or source.with_name(f"{stem(source)}_labels{label_suffix(source, series)}")
    maps = local_map_paths(local_maps) if local_maps else None
    check_outputs([output, probabilities, table, save_classes, report, band_table, *(maps or ())], inputs, overwrite)
    for path in filter(None, (probabilities, local_maps)):
        output_kind(path, plain=False)
    local = _map_locally(source, job, window) if maps else None  # first, since only the image can tell a bad --window
    with progress_bar("Segmenting") as progress:
        segmentation = segment_file(source, output, job, progress, overwrite, bool(probabilities or maps or band_table))
    _show(segmentation)
    say(f"Wrote {output}")
    image, result = segmentation.image, segmentation.result
    if probabilities and result:
        image.write_over(probabilities, result.probabilities, segmentation.make_record(), overwrite)
    if table:
        write_table(table, [{"file": source.name, **row} for row in segmentation.rows], chosen, overwrite)
    if report:
        from mfseg.report.page import report_segmentation

        report_segmentation(report, segmentation, overwrite, None if result else output)
        say(f"Wrote {report}")
    if band_table and result:
        from mfseg.api import bands as band_tables

        rows = band_tables.tabulate_bands(image, image.indices()[0], result, get_legend(result.classes))
        write_table(band_table, [{"file": source.name, **row} for row in rows], result.settings, overwrite)
        say(f"Wrote {band_table}")
    if maps and local:
        write_local_maps(maps, local, image.geometry, chosen, overwrite)
        say(f"Wrote {maps[0]} and {maps[1]}, with a window of {local.window:g} pixels")
    if save_classes:
        class_files.save_classes(segmentation.classes, save_classes, overwrite=overwrite)


def _map_locally(path: Path, job: Job, window: float | None) -> LocalScaling:
    image = job.open(path)
    check_one_part(image)
    return local_scaling_of(image.prepare(image.indices()[0], job.settings), job.settings, window)


def _title(row: Row) -> str:
    number = row["class"]
    return str(number) if row["name"] == f"Class {number}" else f"{number} {row['name']}"


def _show(segmentation: Segmentation) -> None:
    rows = segmentation.rows
    unit = rows[0]["area_unit"] if rows else "pixel²"
    index, extent = ("Plane", "Area") if unit.endswith("²") else ("Index", "Volume")
    indices = [index] if any(row["plane"] for row in rows) else []
    show_table(
        [*indices, "Class", "Share (sensitivity range)", f"{extent} ({unit})", "c1 (95%)", "c2 (95%)", "Range"],
        [
            [row["plane"]] * len(indices)
            + [_title(row), share_text(row), f"{row['area']:.0f}" if row["area"] >= 1e5 else f"{row['area']:.6g}"]
            + [format_exponent(row, name) for name in ("c1", "c2")]
            + [format_range(row)]
            for row in rows[:_MAX_ROWS]
        ],
    )
    if any(map(is_descriptive, rows)):
        say(DESCRIPTORS)
    if len(rows) > _MAX_ROWS:
        say(f"{len(rows) - _MAX_ROWS} more rows; --table writes them all.")
    for note in (segmentation.describe(), *map(str, segmentation.list_remarks())):
        say(note)
    legend = get_legend(segmentation.classes)
    estimates = list(segmentation.batch.estimates.values())
    if len(estimates) == 1:
        for note in (*list_named_notes(estimates[0], legend), *estimates[0].comparisons(legend.names)):
            say(note)
    importance = segmentation.result.band_importance if segmentation.result else None
    if importance is not None and segmentation.classes.n_classes > 1:
        best = np.argsort(-importance, kind="stable")[:_TELLING_BANDS]
        say("Bands that tell the classes apart best: " + ", ".join(f"{band} ({importance[band]:.2f})" for band in best))
