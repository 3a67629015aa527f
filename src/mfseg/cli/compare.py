"""The command `mfseg compare`, which runs several methods on one image and scores them."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from mfseg.api.progress import track
from mfseg.api.scoring import find_distance_steps, tabulate_score
from mfseg.api.segmenting import segment
from mfseg.cli import options
from mfseg.cli.console import announce_files, say, show_progress, show_table
from mfseg.image.checks import check_size
from mfseg.io.documents.tables import Row, write_table
from mfseg.io.images import open_image
from mfseg.io.masks.meaning import MaskOptions, read_classes, read_scribbles
from mfseg.io.masks.regions import read_region
from mfseg.io.outputs import make_record, write_image
from mfseg.measure.scores import score_labels
from mfseg.notices import format_count
from mfseg.report.tables import make_score_table
from mfseg.settings import MODELS, Settings


def compare(
    image: Annotated[Path, typer.Argument(help="One 2-D image.")],
    truth: Annotated[Path | None, typer.Option(help="The true mask, against which each method is scored.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A folder for each method's labels.")] = None,
    n_classes: Annotated[int, typer.Option("-k", "--n-classes", help="How many classes each method is to find.")] = 2,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            help="One of our models, or a baseline such as fseg. It can be given several times.",
            show_default="auto, leaders and the baselines",
        ),
    ] = None,
    seed: Annotated[int, options.make_setting_option("seed", "--seed")] = Settings.seed,
    outline: Annotated[str, options.make_setting_option("outline", "--outline")] = Settings.outline,
    mask: options.Mask = None,
    scribbles: options.Scribbles = None,
    channel_axis: options.ChannelAxis = None,
    series: options.Series = None,
    unlabelled: options.ZeroInTruth = "auto",
    ignore: options.Ignore = "auto",
    instances: options.Instances = None,
    table: options.Table = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run our models and classical methods on one image, and score each against a truth."""
    from mfseg.baselines.methods import BASELINES, segment_with_rival

    if truth is None and table:
        raise ValueError("--table holds the scores of the methods, so it needs --truth.")
    if truth is None and output is None:
        raise ValueError("Give --truth to score the methods, -o to keep their labels, or both.")
    methods = _choose_methods(methods, has_scribbles=scribbles is not None)
    targets = {method: output / f"{method}.tif" for method in methods} if output else {}
    options.check_outputs([table, *targets.values()], [image, truth, mask, scribbles], overwrite)

    source = open_image(image, channel_axis, series=series)
    if source.n_planes > 1:
        raise ValueError(f"{image.name} is a stack of {source.n_planes} planes. Save one plane, and compare on that.")
    check_size(source.shape, Settings(n_classes, outline=outline))
    source.check_window(source.shape)
    steps, length_unit = find_distance_steps(source)
    if truth:
        mask_options = MaskOptions(instances=instances, unlabelled=unlabelled, ignore=ignore)
        true_labels, meaning = read_classes(truth, source, mask_options, say)
    pixels = source.read(source.indices()[0])
    for note in source.notes:
        say(note)
    arguments: dict[str, Any] = {"channel_axis": -1, "seed": seed}
    if mask:
        arguments["mask"] = read_region(mask, say, over=source)
    if scribbles:
        arguments["scribbles"], _ = read_scribbles(scribbles, source, MaskOptions(), n_classes, say)

    rows: list[Row] = []
    with show_progress("Methods") as progress:
        for method in track(methods, progress):
            if method in BASELINES:
                labels = segment_with_rival(method, pixels, n_classes, **arguments)
                result = None
            else:
                result = segment(pixels, n_classes, model=method, outline=outline, **arguments)
                labels = result.labels
            if output:
                settings = result.settings if result else None
                record = make_record(settings, source.geometry, result, model=method, source=image.name, seed=seed)
                write_image(targets[method], labels, source.geometry, record, overwrite)
            if truth:
                score = score_labels(labels, true_labels, meaning.zero, steps, is_segmentation=True)
                for row in tabulate_score(score, length_unit):
                    rows.append({"method": method, "unlabelled": meaning.zero, **row})

    if rows:
        score_table = make_score_table(rows, "method")
        show_table(score_table.headings, score_table.texts())
    if table:
        write_table(table, rows, None, overwrite)
        announce_files(table)
    if output:
        say(f"Wrote {format_count(len(methods), 'label image')} to {output}")


def _choose_methods(asked: list[str] | None, has_scribbles: bool) -> list[str]:
    """Check the methods that were asked for, or else return the usual ones."""
    from mfseg.baselines.methods import BASELINES, NEEDS_SCRIBBLES

    if not asked:
        baselines = [name for name in BASELINES if has_scribbles or name not in NEEDS_SCRIBBLES]
        return ["auto", "leaders", *baselines]
    known = [*MODELS, *BASELINES]
    for name in asked:
        if name not in known:
            raise ValueError(f"There is no method {name!r}. Choose from: {', '.join(known)}.")
    return list(dict.fromkeys(asked))
