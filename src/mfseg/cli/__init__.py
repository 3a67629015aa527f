"""The `mfseg` command."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from mfseg.cli import compare, options, score, segment, teach
from mfseg.cli.console import complain
from mfseg.io.decoding import explain_failure
from mfseg.io.tables import software_version

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(segment.segment)
app.command()(teach.teach)
app.command()(score.score)
app.command()(compare.compare)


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


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(software_version())
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Bayesian multifractal texture segmentation."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # a legacy Windows code page lacks ×, ² and most file names
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    warnings.filterwarnings("ignore", module="pydicom")  # what matters in them comes again as an error
    try:
        app()
    except (ValueError, OSError, MemoryError) as error:
        complain(explain_failure(error))
        sys.exit(1)
