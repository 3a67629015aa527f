"""Options that several commands share."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from mfseg.api.images import Reading
from mfseg.image.prepared import normalise_spacing
from mfseg.io.atomic import check_target
from mfseg.io.documents.settings import load_settings
from mfseg.io.volumes import check_pixel_size, length_unit
from mfseg.sampling.legend import Legend
from mfseg.settings import Settings, help_text, parse_bands

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?|nan|inf", re.IGNORECASE)


class Command(TyperCommand):
    """An option takes a fixed count of values, so the one to three numbers of --spacing are joined into one."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        joined: list[str] = []
        for word in args:
            if joined and re.fullmatch(r"--(spacing|pixel-size)=?", joined[-1]):
                joined[-1] = f"{joined[-1].rstrip('=')}={word}"
            elif joined and re.fullmatch(r"--(spacing|pixel-size)=\S+( \S+)?", joined[-1]) and _NUMBER.fullmatch(word):
                joined[-1] += f" {word}"
            else:
                joined.append(word)
        return super().parse_args(ctx, joined)


def make_setting_option(name: str, *flags: str, metavar: str | None = None) -> Any:
    """A flag for a field of `Settings`. Left out, it is None, and a settings file or the default applies."""
    default = getattr(Settings, name)
    shown = "all" if default == () else str(default)
    return typer.Option(*flags, help=help_text(name), show_default=shown, metavar=metavar, rich_help_panel="Settings")


Count = Annotated[str | None, make_setting_option("n_classes", "-k", "--n-classes", metavar="K|auto")]
Scales = Annotated[tuple[int, int] | None, make_setting_option("scales", "--scales", metavar="FINEST COARSEST")]
Bands = Annotated[str | None, make_setting_option("bands", "--bands", metavar="0,2,5-9")]
Seed = Annotated[int | None, make_setting_option("seed", "--seed")]
SettingsFile = Annotated[Path | None, typer.Option(help="A settings file; flags overrule it.")]
Volume = Annotated[bool, typer.Option("--volume", help="Work in 3-D. A folder of DICOM slices is then one volume.")]
Spacing = Annotated[
    str | None,
    typer.Option(
        "--spacing",
        "--pixel-size",
        metavar="[[DZ] DY] DX",
        help="The size of a pixel, in place of the file's. Three numbers are a voxel's, and imply --volume.",
    ),
]
Marks = Annotated[str | None, make_setting_option("marks", "--marks")]
Features = Annotated[str | None, make_setting_option("features", "--features")]
Unit = Annotated[str | None, typer.Option(help="The unit of --spacing, such as um.", show_default="the file's")]
Mask = Annotated[Path | None, typer.Option(help="An image that is not 0 where the input is to be analysed.")]
Scribbles = Annotated[Path | None, typer.Option(help="An image of scribbles, one value or colour a class.")]
ChannelAxis = Annotated[int | None, typer.Option(help="The axis that holds channels, if the file does not say.")]
Stack = Annotated[bool, typer.Option("--stack", help="Treat the extra axes as planes, not channels.")]
Series = Annotated[int | None, typer.Option(help="The image to use, from 0, in a file that holds several.")]
Ignore = Annotated[
    str,
    typer.Option(
        metavar="VALUE",
        help="A value of the masks that is void and left out; none; or auto, which is 255 or 65535 "
        "beside two or more small class numbers.",
    ),
]
Instances = Annotated[
    bool | None,
    typer.Option(
        "--instances/--no-instances",
        help="Whether the masks' values, or names such as Zone 1 and Zone 2, are objects of one class or are classes.",
        show_default="asked for if there is doubt",
    ),
]
Names = Annotated[list[str] | None, typer.Option("--name", help="A class's name. Give one for each class, in order.")]
Colours = Annotated[
    list[str] | None, typer.Option("--colour", help='A class\'s colour, like "#0072b2". Give one for each class.')
]
Table = Annotated[Path | None, typer.Option(help="Also write the table to this CSV file.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace outputs that already exist.")]
ZeroInScribbles = Annotated[
    str, typer.Option("--unlabelled", help="What 0 means in the scribbles: ignore (unpainted) or background (class 1).")
]
Recursive = Annotated[bool, typer.Option("--recursive", "-r", help="Also take the images in subfolders.")]
First = Annotated[
    Path, typer.Argument(metavar="IMAGE", help="An image or a folder of them. Alone: labels, or a folder of results.")
]
Second = Annotated[
    Path | None, typer.Argument(metavar="[MASK]", help="Its labels or outlines, or a folder of them with its names.")
]
Images = Annotated[Path | None, typer.Option(help="The folder of images, if the results have been moved from it.")]
Unlabelled = Annotated[
    str,
    typer.Option(
        help="What 0 means in the truth: ignore (not scored), background (a class), or auto, which is "
        "background if the truth has one other value or marks unlabelled pixels with -1."
    ),
]


def parse_count(text: str | None) -> int | str | None:
    """`Settings` refuses any word but auto."""
    try:
        return int(text or "")
    except ValueError:
        return text


def parse_band_numbers(text: str | None) -> list[int] | None:
    if text is None:
        return None
    return list(parse_bands(text))


def parse_scaling_range(text: str | None) -> str | tuple[int, int] | None:
    """Return two scales such as "2-4" as a pair, and a word as it is."""
    match = re.fullmatch(r"([0-9]{1,2})[-,]([0-9]{1,2})", text or "")
    return (int(match[1]), int(match[2])) if match else text


def merge_settings(file: Path | None, **flags: Any) -> dict[str, Any]:
    """Those of a settings file, overruled by the flags that were given."""
    values = asdict(load_settings(file)) if file else {}
    return values | {name: value for name, value in flags.items() if value is not None}


def make_reading(
    channel_axis: int | None, stack: bool, series: int | None, volume: bool, spacing: str | None, unit: str | None
) -> Reading:
    """Check the flags that say how files are read."""
    if unit is not None and spacing is None:
        raise ValueError("--unit is the unit of --spacing. Give both, or neither to use the file's.")
    length_unit(unit or "")
    try:
        steps = tuple(map(float, (spacing or "").split()))
    except ValueError:
        steps = ()
    if spacing is not None and not 1 <= len(steps) <= 3:
        raise ValueError(f"--spacing takes one to three numbers, like 0.5 with --unit um, not {spacing!r}.")
    if stack and (volume or len(steps) == 3):
        raise ValueError("--stack works plane by plane, and --volume and --spacing in 3-D. Give one or the other.")
    if len(steps) == 3:
        normalise_spacing(steps)
        return Reading(channel_axis, stack, series, True, steps, unit)
    if steps and volume:
        raise ValueError("With --volume, --spacing takes three numbers: DZ DY DX.")
    if steps:
        steps = (steps[0], steps[-1])
        check_pixel_size(steps)
    return Reading(channel_axis, stack, series, volume, steps or None, unit)


def make_legend(names: list[str] | None, colours: list[str] | None, n_classes: int | str) -> Legend:
    if (names or colours) and n_classes == "auto":
        raise ValueError("--name and --colour are given once for each class, so -k must be a number, not auto.")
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
            raise ValueError(f"{path.name} is also an input or another output. Choose another name.")
        check_target(path, overwrite)
        taken.append(path.resolve())
