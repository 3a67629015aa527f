"""The commands of `mfseg`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mfseg.cli import compare, groups, measure, options, points, review, score, segment, spectrum, suggest, teach
from mfseg.cli.console import say
from mfseg.io.documents.tables import get_software_version

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command(cls=options.Command)(segment.segment)
app.command(cls=options.Command)(suggest.suggest)
app.command(cls=options.Command)(teach.teach)
app.command(cls=options.Command)(score.score)
app.command(cls=options.Command)(review.review)
app.command(cls=options.Command)(measure.measure)
app.command(cls=options.Command)(spectrum.spectrum)
app.command(cls=options.Command)(points.points)
app.command(cls=options.Command)(points.check)
app.command(cls=options.Command)(groups.groups)
app.command(cls=options.Command)(compare.compare)


@app.command()
def gui(
    file: Annotated[Path | None, typer.Argument(help="The image to open; a sample if left out.")] = None,
    channel_axis: options.ChannelAxis = None,
    stack: options.Stack = False,
    series: options.Series = None,
) -> None:
    """Open napari with the segmentation widget docked."""
    from mfseg.widget.launch import launch

    launch(file, channel_axis, stack, series)


@app.command("weights")
def fetch_weights() -> None:
    """Download the pretrained network's weights now, so that teaching later needs no connection."""
    from mfseg.features import weights

    path = weights.download()
    say(f"The network's weights are ready, in {path}")
    say(f"For a machine with no connection, copy that file to it, and name its folder in {weights.FOLDER_VARIABLE}.")


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(get_software_version())
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Bayesian multifractal texture segmentation."""
