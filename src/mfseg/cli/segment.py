"""`mfseg segment`."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from mfseg.api import resolve_settings
from mfseg.batch.files import Job, segment_file
from mfseg.batch.folders import SUMMARY, segment_folder
from mfseg.cli import options
from mfseg.cli.console import complain, progress_bar, say, show_table
from mfseg.cli.options import check_outputs, setting
from mfseg.io import class_files
from mfseg.io.images import image_files, is_folder
from mfseg.io.masks import read_region, read_scribbles
from mfseg.io.names import stem
from mfseg.io.outputs import output_kind
from mfseg.io.settings_files import load_settings
from mfseg.io.tables import Row, interval_text, write_table

_MAX_ROWS = 24


def segment(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="An image, a stack or a folder of them.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Labels, as .tif, .png or .zarr (made in tiles); a folder for a folder.",
            show_default="INPUT_labels.tif",
        ),
    ] = None,
    n_classes: Annotated[int | None, setting("n_classes", "-k", "--n-classes")] = None,
    model: Annotated[str | None, setting("model", "--model")] = None,
    scales: Annotated[tuple[int, int] | None, setting("scales", "--scales")] = None,
    n_iter: Annotated[int | None, setting("n_iter", "--n-iter")] = None,
    burn_in: Annotated[int | None, setting("burn_in", "--burn-in")] = None,
    n_chains: Annotated[int | None, setting("n_chains", "--n-chains")] = None,
    smoothness: Annotated[float | None, setting("smoothness", "--smoothness")] = None,
    vanishing_moments: Annotated[int | None, setting("vanishing_moments", "--vanishing-moments")] = None,
    integration: Annotated[float | None, setting("integration", "--integration")] = None,
    refresh_every: Annotated[int | None, setting("refresh_every", "--refresh-every")] = None,
    seed: Annotated[int | None, setting("seed", "--seed")] = None,
    outline: Annotated[str | None, setting("outline", "--outline")] = None,
    settings: Annotated[Path | None, typer.Option(help="A settings file; flags overrule it.")] = None,
    mask: options.Mask = None,
    scribbles: options.Scribbles = None,
    channel_axis: options.ChannelAxis = None,
    stack: options.Stack = False,
    series: options.Series = None,
    classes: Annotated[Path | None, typer.Option(help="Apply classes saved earlier, instead of fitting.")] = None,
    save_classes: Annotated[Path | None, typer.Option(help="Save the fitted classes to this JSON file.")] = None,
    names: options.Names = None,
    colours: options.Colours = None,
    shared: Annotated[bool, typer.Option("--shared", help="Fit one set of classes for a whole folder.")] = False,
    probabilities: Annotated[Path | None, typer.Option(help="Also write class probabilities here.")] = None,
    table: options.Table = None,
    tile_size: Annotated[int | None, typer.Option(help="Work in tiles of this many pixels a side.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run tiles on this dask cluster.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Segment an image, a stack or a folder, with no display."""
    flags = {
        "model": model,
        "scales": scales,
        "n_iter": n_iter,
        "burn_in": burn_in,
        "n_chains": n_chains,
        "smoothness": smoothness,
        "vanishing_moments": vanishing_moments,
        "integration": integration,
        "refresh_every": refresh_every,
        "seed": seed,
        "outline": outline,
    }
    if scribbles and is_folder(scribbles):
        raise ValueError("For a folder of scribbles, run `mfseg teach`, then apply its file with --classes.")
    values = asdict(load_settings(settings)) if settings else {}
    values.update({name: value for name, value in flags.items() if value is not None})
    saved_count = values.pop("n_classes", None)
    fitted = class_files.load_classes(classes) if classes else None
    chosen = resolve_settings(saved_count if n_classes is None and not fitted else n_classes, fitted, values)
    job = Job(
        chosen,
        fitted,
        mask=read_region(mask, say) if mask else None,
        scribbles=read_scribbles(scribbles, chosen.n_classes, say) if scribbles else None,
        channel_axis=channel_axis,
        stack=stack,
        tile_size=tile_size,
        scheduler=scheduler,
        overwrite=overwrite,
        series=series,
        legend=options.legend_of(names, colours, chosen.n_classes),
    )
    if is_folder(source):
        if probabilities or table or save_classes:
            raise ValueError(
                f"--probabilities, --table and --save-classes are for one file. A folder gets {SUMMARY}, "
                "and with --shared its classes too."
            )
        _folder(source, output or source.resolve().with_name(f"{source.resolve().name}_labels"), job, shared)
        return

    output = output or source.with_name(f"{stem(source)}_labels.tif")
    check_outputs([output, probabilities, table, save_classes], [source, mask, scribbles, classes, settings], overwrite)
    if probabilities:
        output_kind(probabilities, plain=False)
    with progress_bar("Segmenting") as progress:
        outcome = segment_file(source, output, job, progress, probabilities)
    if table:
        write_table(table, [{"file": source.name, **row} for row in outcome.rows], chosen, overwrite)
    if save_classes:
        class_files.save_classes(outcome.classes, save_classes, overwrite=overwrite)
    _show_classes(outcome.rows)
    for note in (*outcome.reading_notes, *outcome.notes):
        say(note)
    say(f"Wrote {output}")


def _title(row: Row) -> str:
    number = row["class"]
    return str(number) if row["name"] == f"Class {number}" else f"{number} {row['name']}"


def _show_classes(rows: list[Row]) -> None:
    planes = ["Plane"] if any(row["plane"] for row in rows) else []
    show_table(
        [*planes, "Class", "Share", f"Area ({rows[0]['area_unit']})" if rows else "Area", "c1 (95%)", "c2 (95%)"],
        [
            [row["plane"]] * len(planes)
            + [_title(row), f"{row['share']:.1%}", f"{row['area']:.6g}"]
            + [interval_text(row, name) for name in ("c1", "c2")]
            for row in rows[:_MAX_ROWS]
        ],
    )
    if len(rows) > _MAX_ROWS:
        say(f"{len(rows) - _MAX_ROWS} more rows; --table writes them all.")


def _folder(folder: Path, output: Path, job: Job, shared: bool) -> None:
    files = image_files(folder)
    counts: Counter[str] = Counter()
    with progress_bar("Files") as progress:
        for report in segment_folder(files, output, job, shared):
            counts[report.status] += 1
            progress(counts.total(), len(files))
            for note in report.notes:
                say(f"{report.path.name}: {note}")
            if report.error:
                complain(f"{report.path.name}: {report.error}")
    say(f"{counts['done']} segmented, {counts['kept']} already done, {counts['failed']} failed. See {output / SUMMARY}")
    if not shared and job.classes is None:
        say("Each file has classes of its own. For the same classes in all, use --shared or --classes.")
    if counts["failed"]:
        raise typer.Exit(1)
