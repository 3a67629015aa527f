"""`mfseg compare`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from mfseg.api.scoring import find_distance_steps, tabulate_score
from mfseg.api.segmenting import segment
from mfseg.cli import options
from mfseg.cli.console import progress_bar, say, show_table
from mfseg.image.prepared import check_size
from mfseg.io.documents.tables import Row, write_table
from mfseg.io.images import open_image
from mfseg.io.masks.meaning import MaskOptions, read_classes, read_scribbles
from mfseg.io.masks.regions import read_region
from mfseg.io.outputs import make_record, write_image
from mfseg.measure.scores import score_labels
from mfseg.report.tables import make_score_table
from mfseg.settings import MODELS, Settings


def compare(
    image: Annotated[Path, typer.Argument(help="One 2-D image.")],
    truth: Annotated[Path | None, typer.Option(help="The true mask, to score each method.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A folder for each method's labels.")] = None,
    n_classes: Annotated[int, typer.Option("-k", "--n-classes", help="How many classes each method is to find.")] = 2,
    method: Annotated[
        list[str] | None,
        typer.Option(help="A model, or a baseline such as fseg. May be repeated.", show_default="all"),
    ] = None,
    seed: Annotated[int, options.make_setting_option("seed", "--seed")] = Settings.seed,
    outline: Annotated[str, options.make_setting_option("outline", "--outline")] = Settings.outline,
    mask: options.Mask = None,
    scribbles: options.Scribbles = None,
    channel_axis: options.ChannelAxis = None,
    series: options.Series = None,
    unlabelled: options.Unlabelled = "auto",
    ignore: options.Ignore = "auto",
    instances: options.Instances = None,
    table: options.Table = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run our models and the classical baselines on one image."""
    from mfseg.baselines.methods import BASELINES, NEEDS_SCRIBBLES, segment_with_rival

    if truth is None and (output is None or table):
        raise ValueError("Give --truth to score the methods, or only -o to keep their labels.")
    names = method or ["auto", "leaders", *(name for name in BASELINES if scribbles or name not in NEEDS_SCRIBBLES)]
    if unknown := [name for name in names if name not in (*MODELS, *BASELINES)]:
        raise ValueError(f"There is no method {unknown[0]!r}. Choose from: {', '.join([*MODELS, *BASELINES])}.")
    targets = {name: output / f"{name}.tif" for name in names} if output else {}
    options.check_outputs([table, *targets.values()], [image, truth, mask, scribbles], overwrite)
    source = open_image(image, channel_axis, series=series)
    if source.n_planes > 1:
        raise ValueError(f"{image.name} is a stack of {source.n_planes} planes; compare takes one.")
    check_size(source.shape, Settings(n_classes, outline=outline))
    source.check_window(source.shape)
    true_labels, (steps, length) = None, find_distance_steps(source)
    if truth:
        true_labels, meaning = read_classes(truth, source, MaskOptions(instances, unlabelled, ignore), say)
    pixels = source.read(source.indices()[0])
    for note in source.notes:
        say(note)
    arguments: dict[str, Any] = {
        "mask": read_region(mask, say, over=source) if mask else None,
        "scribbles": read_scribbles(scribbles, source, MaskOptions(), n_classes, say)[0] if scribbles else None,
        "channel_axis": -1,
        "seed": seed,
    }
    rows: list[Row] = []
    with progress_bar("Methods") as progress:
        for done, name in enumerate(names):
            progress(done, len(names))
            if name in BASELINES:
                labels, settings, result = segment_with_rival(name, pixels, n_classes, **arguments), None, None
            else:
                result = segment(pixels, n_classes, model=name, outline=outline, **arguments)
                labels, settings = result.labels, result.settings
            if name in targets:
                record = make_record(settings, source.geometry, result, model=name, source=image.name, seed=seed)
                write_image(targets[name], labels, source.geometry, record, overwrite)
            if true_labels is not None:
                outcome = score_labels(labels, true_labels, meaning.zero, steps, is_segmentation=True)
                rows += [{"method": name, "unlabelled": meaning.zero, **row} for row in tabulate_score(outcome, length)]
    if rows:
        shown = make_score_table(rows, "method")
        show_table(shown.headings, shown.texts())
    if table:
        write_table(table, rows, None, overwrite)
    if output:
        say(f"Wrote {len(names)} label images to {output}")
