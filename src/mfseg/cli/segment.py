"""`mfseg segment`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from mfseg.api.arguments import call_settings
from mfseg.api.estimating import local_scaling
from mfseg.batch.files import Outcome, check_single, read_whole, segment_file
from mfseg.batch.jobs import Job
from mfseg.batch.tiling import check_tile_size
from mfseg.cli import options
from mfseg.cli.console import progress_bar, say, show_table
from mfseg.cli.options import check_outputs, setting
from mfseg.io.documents import classes as class_files
from mfseg.io.documents.tables import (
    DESCRIPTORS,
    Row,
    interval_text,
    is_descriptive,
    range_text,
    share_text,
    with_names,
    write_table,
)
from mfseg.io.images import is_folder
from mfseg.io.masks.meaning import check_choices
from mfseg.io.masks.reading import silent
from mfseg.io.names import stem
from mfseg.io.outputs import label_suffix, local_map_paths, output_kind, write_local_maps
from mfseg.multifractal.local import LocalScaling
from mfseg.sampling.legend import Legend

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
    model: Annotated[str | None, setting("model", "--model")] = None,
    scales: options.Scales = None,
    n_iter: Annotated[int | None, setting("n_iter", "--n-iter")] = None,
    burn_in: Annotated[int | None, setting("burn_in", "--burn-in")] = None,
    n_chains: Annotated[int | None, setting("n_chains", "--n-chains")] = None,
    smoothness: Annotated[float | None, setting("smoothness", "--smoothness")] = None,
    vanishing_moments: Annotated[int | None, setting("vanishing_moments", "--vanishing-moments")] = None,
    integration: Annotated[float | None, setting("integration", "--integration")] = None,
    refresh_every: Annotated[int | None, setting("refresh_every", "--refresh-every")] = None,
    seed: options.Seed = None,
    outline: Annotated[str | None, setting("outline", "--outline")] = None,
    division: Annotated[str | None, setting("division", "--division")] = None,
    bands: options.Bands = None,
    scaling_range: Annotated[str | None, setting("scaling_range", "--scaling-range")] = None,
    marks: options.Marks = None,
    features: options.Features = None,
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
    values = options.settings_values(
        settings,
        model=model,
        scales=scales,
        n_iter=n_iter,
        burn_in=burn_in,
        n_chains=n_chains,
        smoothness=smoothness,
        vanishing_moments=vanishing_moments,
        integration=integration,
        refresh_every=refresh_every,
        seed=seed,
        outline=outline,
        division=division,
        bands=options.band_numbers(bands),
        scaling_range=scaling_range,
        marks=marks,
        features=features,
    )
    depth, pixel_size = options.sizes(volume, spacing, unit, stack)
    if scribbles and is_folder(scribbles, bool(depth)):
        raise ValueError("For a folder of scribbles, run `mfseg teach`, then apply its file with --classes.")
    if window is not None and not local_maps:
        raise ValueError("--window is the window of --local-maps. Give that too.")
    if bands and classes:
        raise ValueError("Saved classes read the bands that they were fitted to. Leave out --bands.")
    if tile_size is not None:
        check_tile_size(tile_size)
    check_choices(unlabelled)
    saved_count = values.pop("n_classes", None)
    fitted = class_files.load_classes(classes) if classes else None
    count = saved_count if n_classes is None and not fitted else options.count_of(n_classes)
    chosen = call_settings(count, fitted, values)
    job = Job(
        chosen,
        fitted,
        channel_axis=channel_axis,
        stack=stack,
        tile_size=tile_size,
        scheduler=scheduler,
        overwrite=overwrite,
        series=series,
        legend=options.legend_of(names, colours, chosen.n_classes),
        volume=depth,
        mask_file=mask,
        scribbles_file=scribbles,
        report=report is not None,
        pixel_size=pixel_size,
        unit=unit,
        unlabelled=unlabelled,
    )
    inputs = [source, mask, scribbles, classes, settings]
    if report:
        from mfseg.report.page import check_report_name

        check_report_name(report)
    if is_folder(source, bool(depth)):
        if probabilities or table or save_classes or band_table or local_maps:
            raise ValueError(
                "--probabilities, --table, --save-classes, --band-table and --local-maps are for one file. "
                "A folder gets summary.csv, and with --shared its classes too."
            )
        from mfseg.cli.folders import run_folder

        output = output or source.resolve().with_name(f"{source.resolve().name}_labels")
        run_folder(source, output, job, shared, recursive, report, inputs)
        return

    source = source if source.name not in ("", "..") else source.resolve()
    output = output or source.with_name(f"{stem(source)}_labels{label_suffix(source, series)}")
    maps = local_map_paths(local_maps) if local_maps else None
    check_outputs([output, probabilities, table, save_classes, report, band_table, *(maps or ())], inputs, overwrite)
    for path in filter(None, (probabilities, local_maps)):
        output_kind(path, plain=False)
    found = _local_maps(source, job, window) if maps else None  # first, since only the image can tell a bad --window
    with progress_bar("Segmenting") as progress:
        outcome = segment_file(source, output, job, progress, probabilities, whole=bool(maps or band_table))
    _show(outcome)
    say(f"Wrote {output}")
    if table:
        write_table(table, [{"file": source.name, **row} for row in outcome.rows], chosen, overwrite)
    if report and outcome.section:
        from mfseg.report.page import write_report

        write_report(report, source.name, [outcome.section], overwrite)
        say(f"Wrote {report}")
    if band_table:
        _band_table(source, job, outcome, band_table)
    if maps and found:
        write_local_maps(maps, found, job.open(source).geometry, chosen, overwrite)
        say(f"Wrote {maps[0]} and {maps[1]}, with a window of {found.window:g} pixels")
    if save_classes:
        class_files.save_classes(outcome.classes, save_classes, overwrite=overwrite)


def _local_maps(path: Path, job: Job, window: float | None) -> LocalScaling:
    source = job.over(path, silent).open(path)
    check_single(len(source.indices()) == 1)
    pixels, arguments = read_whole(source, job)
    return local_scaling(pixels, window, **arguments, **asdict(job.settings))


def _band_table(path: Path, job: Job, outcome: Outcome, table: Path) -> None:
    from mfseg.batch.channels import band_rows

    assert outcome.result is not None
    source = job.over(path, silent).open(path)
    pixels, arguments = read_whole(source, job)
    legend = Legend(outcome.classes.names, outcome.classes.colours)
    rows = with_names(band_rows(pixels, outcome.result, source.geometry, arguments), legend)
    write_table(table, [{"file": path.name, **row} for row in rows], outcome.result.settings, job.overwrite)
    say(f"Wrote {table}")


def _title(row: Row) -> str:
    number = row["class"]
    return str(number) if row["name"] == f"Class {number}" else f"{number} {row['name']}"


def _show(outcome: Outcome) -> None:
    rows = outcome.rows
    unit = rows[0]["area_unit"] if rows else "pixel²"
    index, extent = ("Plane", "Area") if unit.endswith("²") else ("Index", "Volume")
    indices = [index] if any(row["plane"] for row in rows) else []
    show_table(
        [*indices, "Class", "Share (sensitivity range)", f"{extent} ({unit})", "c1 (95%)", "c2 (95%)", "Range"],
        [
            [row["plane"]] * len(indices)
            + [_title(row), share_text(row), f"{row['area']:.0f}" if row["area"] >= 1e5 else f"{row['area']:.6g}"]
            + [interval_text(row, name) for name in ("c1", "c2")]
            + [range_text(row)]
            for row in rows[:_MAX_ROWS]
        ],
    )
    if any(map(is_descriptive, rows)):
        say(DESCRIPTORS)
    if len(rows) > _MAX_ROWS:
        say(f"{len(rows) - _MAX_ROWS} more rows; --table writes them all.")
    for note in (*outcome.reading_notes, *outcome.notes):
        say(note)
    if outcome.result and outcome.classes.n_classes > 1 and (importance := outcome.result.band_importance) is not None:
        telling = np.argsort(-importance, kind="stable")[:_TELLING_BANDS]
        say("Bands that tell the classes apart best: " + ", ".join(f"{at} ({importance[at]:.2f})" for at in telling))
