"""`mfseg teach`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from mfseg.batch.teaching import paired_files, read_examples, teach_examples
from mfseg.cli import options
from mfseg.cli.console import say, show_table
from mfseg.cli.options import setting
from mfseg.io.class_files import save_classes
from mfseg.io.images import open_image
from mfseg.io.settings_files import load_settings
from mfseg.settings import Settings, limits


def teach(
    images: Annotated[Path, typer.Argument(help="An image, a stack or a folder of them.")],
    scribbles: Annotated[Path, typer.Argument(help="Its strokes, or a folder of strokes with the images' names.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The JSON file for the classes.")] = Path(
        "classes.json"
    ),
    n_classes: Annotated[
        int | None, typer.Option("-k", "--n-classes", help="How many classes there are.", show_default="as painted")
    ] = None,
    names: options.Names = None,
    colours: options.Colours = None,
    scales: Annotated[tuple[int, int] | None, setting("scales", "--scales")] = None,
    seed: Annotated[int | None, setting("seed", "--seed")] = None,
    settings: Annotated[Path | None, typer.Option(help="A settings file; flags overrule it.")] = None,
    channel_axis: options.ChannelAxis = None,
    stack: options.Stack = False,
    series: options.Series = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Learn classes from strokes on several images or planes, for `mfseg segment --classes`."""
    flags: dict[str, Any] = {"n_classes": n_classes, "scales": scales, "seed": seed}
    chosen = load_settings(settings) if settings else Settings()
    chosen = replace(chosen, **{name: value for name, value in flags.items() if value is not None})
    pairs = paired_files(images, scribbles, say)
    options.check_outputs([output], [settings, *(path for pair in pairs for path in pair)], overwrite)
    count = chosen.n_classes if n_classes or settings else None
    examples = read_examples(pairs, lambda path: open_image(path, channel_axis, stack, series), count, say)
    count = count or max(limits("n_classes")[0], *(int(example.strokes.max()) for example in examples))
    legend = options.legend_of(names, colours, count).filled(count)
    classes = teach_examples(examples, replace(chosen, n_classes=count)).named(legend.names, legend.colours)
    save_classes(classes, output, overwrite=overwrite)

    painted = np.array([np.bincount(example.strokes.ravel(), minlength=count + 1)[1:] for example in examples])
    show_table(
        ["Class", "Name", "Painted pixels", "Painted on"],
        [
            [str(number), name, f"{pixels.sum():,}", f"{np.count_nonzero(pixels)} of {len(examples)}"]
            for number, (name, pixels) in enumerate(zip(classes.names, painted.T, strict=True), 1)
        ],
    )
    say(f"Wrote {output}. Apply it with: mfseg segment INPUT --classes {output}")
