"""Options that several commands share."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from mfseg.io.atomic import check_target
from mfseg.sampling.legend import Legend
from mfseg.settings import Settings, help_text


def setting(name: str, *flags: str) -> Any:
    """A flag for a field of `Settings`. Left out, it is None, and a settings file or the default applies."""
    default = getattr(Settings, name)
    shown = " ".join(map(str, default)) if isinstance(default, tuple) else str(default)
    return typer.Option(*flags, help=help_text(name), show_default=shown, rich_help_panel="Settings")


Mask = Annotated[Path | None, typer.Option(help="An image that is not 0 where the input is to be analysed.")]
Scribbles = Annotated[Path | None, typer.Option(help="An image of brush strokes, one value or colour a class.")]
ChannelAxis = Annotated[int | None, typer.Option(help="The axis that holds channels, if the file does not say.")]
Stack = Annotated[bool, typer.Option("--stack", help="Treat the extra axes as planes, not channels.")]
Series = Annotated[int | None, typer.Option(help="The image to use, from 0, in a file that holds several.")]
Ignore = Annotated[
    str,
    typer.Option(
        metavar="VALUE",
        help="A value of the truth that is void and not scored; none; or auto, which is 255 or 65535 "
        "beside two or more small class numbers.",
    ),
]
Names = Annotated[list[str] | None, typer.Option("--name", help="A class's name. Give one for each class, in order.")]
Colours = Annotated[
    list[str] | None, typer.Option("--colour", help='A class\'s colour, like "#0072b2". Give one for each class.')
]
Table = Annotated[Path | None, typer.Option(help="Also write the table to this CSV file.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace outputs that already exist.")]
Unlabelled = Annotated[
    str,
    typer.Option(
        help="What 0 means in the truth: ignore (not scored), background (a class), or auto, which is "
        "background if the truth has one other value or marks unlabelled pixels with -1."
    ),
]


def legend_of(names: list[str] | None, colours: list[str] | None, n_classes: int) -> Legend:
    for flag, values in (("--name", names), ("--colour", colours)):
        if values and len(values) != n_classes:
            raise ValueError(f"There are {n_classes} classes, so give {flag} {n_classes} times, not {len(values)}.")
    return Legend(names or (), colours or ())


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[Path | None], overwrite: bool) -> None:
    """Refuse, before any work, outputs that collide with an input, each other or an existing file."""
    taken = [path.resolve() for path in inputs if path]
    for path in filter(None, outputs):
        if any(
            other.is_relative_to(path.resolve()) or (path.exists() and other.exists() and path.samefile(other))
            for other in taken
        ):
            raise ValueError(f"{path} is also an input or another output. Choose another name.")
        check_target(path, overwrite)
        taken.append(path.resolve())
