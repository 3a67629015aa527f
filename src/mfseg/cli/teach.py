"""The command `mfseg teach`, which learns classes from scribbles."""

from __future__ import annotations

from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from mfseg.api.examples import Example, pair_scribble_files, read_examples, teach_examples
from mfseg.cli import options
from mfseg.cli.console import say, show_table
from mfseg.io.documents.classes import save_classes
from mfseg.io.masks.meaning import MaskOptions
from mfseg.sampling.legend import Legend
from mfseg.settings import limits, named_settings

_DEFAULT_OUTPUT = Path("classes.json")


def teach(
    images: Annotated[Path, typer.Argument(help="An image, a stack, a volume or a folder of them.")],
    scribbles: Annotated[
        Path, typer.Argument(help="Its scribbles, or a folder of scribbles that are named like the images.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The JSON file for the classes.")] = _DEFAULT_OUTPUT,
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
    """Learn classes from scribbles on one or more images, to apply with `mfseg segment --classes`."""
    mask_options = MaskOptions(instances=instances, unlabelled=unlabelled, ignore=ignore, names=names or ())
    values = options.merge_settings(
        settings,
        n_classes=options.parse_count(n_classes),
        scales=scales,
        bands=options.parse_band_numbers(bands),
        seed=seed,
        marks=marks,
        features=features,
    )
    chosen_settings = named_settings(values)
    reading = options.make_reading(
        channel_axis=channel_axis, stack=stack, series=series, volume=volume, spacing=spacing, unit=unit
    )
    pairs = pair_scribble_files(images, scribbles, say, reading.volume)
    options.check_outputs([output], [settings, *chain(*pairs)], overwrite)

    count = None  # as many classes as are painted
    if "n_classes" in values and chosen_settings.n_classes != "auto":
        count = chosen_settings.n_classes
    examples, meaning = read_examples(pairs, reading, chosen_settings.marks, count, say, mask_options)
    if count is None:
        fewest_classes, _ = limits("n_classes")
        count = max(fewest_classes, *(int(example.scribbles.max()) for example in examples))

    given_legend = options.make_legend(names, colours, count)
    drawn_legend = meaning.make_legend(count)
    legend = Legend(given_legend.names or drawn_legend.names, given_legend.colours or drawn_legend.colours)
    legend = legend.filled(count)
    classes = teach_examples(examples, replace(chosen_settings, n_classes=count))
    save_classes(classes.named(legend.names, legend.colours), output, overwrite=overwrite)

    _show_painted_pixels(examples, legend)
    command = f"mfseg segment INPUT --classes {output}"
    if reading.volume:
        command += " --volume"
    say(f"Wrote {output}. Apply it with: {command}")


def _show_painted_pixels(examples: list[Example], legend: Legend) -> None:
    """Print how much of each class was painted, and on how many of the examples."""
    lines = []
    for number, name in enumerate(legend.names, 1):
        counts = [np.count_nonzero(example.scribbles == number) for example in examples]
        lines.append([str(number), name, f"{sum(counts):,}", f"{np.count_nonzero(counts)} of {len(examples)}"])
    show_table(["Class", "Name", "Painted pixels", "Painted on"], lines)
