"""`mfseg teach`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from mfseg.cli import options
from mfseg.cli.console import say, show_table
from mfseg.io.documents.classes import save_classes
from mfseg.io.masks.meaning import MaskOptions
from mfseg.sampling.legend import Legend
from mfseg.settings import limits, named_settings


def teach(
    images: Annotated[Path, typer.Argument(help="An image, a stack, a volume or a folder of them.")],
    scribbles: Annotated[Path, typer.Argument(help="Its scribbles, or a folder of scribbles with the images' names.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The JSON file for the classes.")] = Path(
        "classes.json"
    ),
    n_classes: Annotated[
        str | None,
        typer.Option(
            "-k", "--n-classes", metavar="K|auto", help="How many classes there are.", show_default="as painted"
        ),
    ] = None,
    names: options.Names = None,
    colours: options.Colours = None,
    scales: options.Scales = None,
    bands: options.Bands = None,
    seed: options.Seed = None,
    marks: options.Marks = None,
    features: options.Features = None,
    settings: options.SettingsFile = None,
    channel_axis: options.ChannelAxis = None,
    stack: options.Stack = False,
    volume: options.Volume = False,
    spacing: options.Spacing = None,
    unit: options.Unit = None,
    series: options.Series = None,
    unlabelled: options.ZeroInScribbles = "auto",
    ignore: options.Ignore = "auto",
    instances: options.Instances = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Learn classes from scribbles on several images or planes, for `mfseg segment --classes`."""
    from mfseg.api.examples import pair_scribble_files, read_examples, teach_examples

    mask_options = MaskOptions(instances, unlabelled, ignore, names or ())
    asked, picked = options.parse_count(n_classes), options.parse_band_numbers(bands)
    chosen = named_settings(
        options.merge_settings(
            settings, n_classes=asked, scales=scales, bands=picked, seed=seed, marks=marks, features=features
        )
    )
    reading = options.make_reading(channel_axis, stack, series, volume, spacing, unit)
    pairs = pair_scribble_files(images, scribbles, say, reading.volume)
    options.check_outputs([output], [settings, *(path for pair in pairs for path in pair)], overwrite)
    count = chosen.n_classes if (n_classes or settings) and chosen.n_classes != "auto" else None
    examples, meaning = read_examples(pairs, reading, chosen.marks, count, say, mask_options)
    count = count or max(limits("n_classes")[0], *(int(example.scribbles.max()) for example in examples))
    given = options.make_legend(names, colours, count)
    drawn = meaning.make_legend(count)
    legend = Legend(given.names or drawn.names, given.colours or drawn.colours).filled(count)
    classes = teach_examples(examples, replace(chosen, n_classes=count)).named(legend.names, legend.colours)
    save_classes(classes, output, overwrite=overwrite)

    painted = np.array([np.bincount(example.scribbles.ravel(), minlength=count + 1)[1:] for example in examples])
    show_table(
        ["Class", "Name", "Painted pixels", "Painted on"],
        [
            [str(number), name, f"{pixels.sum():,}", f"{np.count_nonzero(pixels)} of {len(examples)}"]
            for number, (name, pixels) in enumerate(zip(classes.names, painted.T, strict=True), 1)
        ],
    )
    say(f"Wrote {output}. Apply it with: mfseg segment INPUT --classes {output}{' --volume' if reading.volume else ''}")
