"""The list of the commands of `mfseg`. Each imports its slow libraries only when it runs."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mfseg.cli import compare, groups, measure, options, points, review, score, segment, spectrum, suggest, teach
from mfseg.cli.console import say
from mfseg.io.documents.tables import get_software_version

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
_COMMANDS = (
    segment.segment,
    suggest.suggest,
    teach.teach,
    score.score,
    review.review,
    measure.measure,
    spectrum.spectrum,
    points.points,
    points.check,
    groups.groups,
    compare.compare,
)
for command in _COMMANDS:
    app.command(cls=options.Command)(command)


@app.command()
def gui(
    file: Annotated[Path | None, typer.Argument(help="The image to open. Without it, a sample is opened.")] = None,
    channel_axis: options.ChannelAxis = None,
    stack: options.Stack = False,
    series: options.Series = None,
) -> None:
    """Open napari, with the controls for segmenting beside the image."""
    from mfseg.widget.launch import launch

    launch(file, channel_axis, stack, series)


@app.command("weights")
def fetch_weights() -> None:
    """Download the pretrained network's weights now, so that teaching later needs no connection."""
    from mfseg.features import weights

    path = weights.download()
    say(f"The network's weights are ready, in {path}")
    say(f"For a machine with no connection, copy that file to it, and name its folder in {weights.FOLDER_VARIABLE}.")


def _show_version(is_asked_for: bool) -> None:
    if is_asked_for:
        typer.echo(get_software_version())
        raise typer.Exit


@app.callback()
def _take_global_options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Segment images by their texture, and measure the regions. For a command's options, run: mfseg COMMAND --help"""
