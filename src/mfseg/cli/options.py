"""The options that several commands share, and the checks of their values."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from mfseg.api.images import Reading
from mfseg.io.atomic import check_target
from mfseg.io.documents.settings import load_settings
from mfseg.sampling.legend import Legend
from mfseg.settings import Settings, help_text, parse_bands

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?|nan|inf", re.IGNORECASE)
_SPACING_WITHOUT_VALUE = re.compile(r"--(spacing|pixel-size)=?")
_SPACING_WITH_ROOM = re.compile(r"--(spacing|pixel-size)=\S+( \S+)?")  # it has one or two numbers so far
_READING = "Reading images"  # these three head the groups of options in --help
_MASKS = "Reading masks"
_SETTINGS = "Settings"


class Command(TyperCommand):
    """A command whose --spacing takes one to three numbers.

    An option can take only a fixed count of values, so those numbers are joined into one before they are parsed.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        joined: list[str] = []
        for word in args:
            previous = joined[-1] if joined else ""
            if _SPACING_WITHOUT_VALUE.fullmatch(previous):
                joined[-1] = f"{previous.rstrip('=')}={word}"
            elif _SPACING_WITH_ROOM.fullmatch(previous) and _NUMBER.fullmatch(word):
                joined[-1] = f"{previous} {word}"
            else:
                joined.append(word)
        return super().parse_args(ctx, joined)


def make_setting_option(name: str, *flags: str, metavar: str | None = None) -> Any:
    """Return the option for a field of `Settings`. Left out, it is None, and a settings file or the default applies."""
    default = getattr(Settings, name)
    shown_default = "all" if default == () else str(default)
    return typer.Option(
        *flags, help=help_text(name), show_default=shown_default, metavar=metavar, rich_help_panel=_SETTINGS
    )


# Settings
Count = Annotated[str | None, make_setting_option("n_classes", "-k", "--n-classes", metavar="K|auto")]
Scales = Annotated[tuple[int, int] | None, make_setting_option("scales", "--scales", metavar="FINEST COARSEST")]
Bands = Annotated[str | None, make_setting_option("bands", "--bands", metavar="0,2,5-9")]
Seed = Annotated[int | None, make_setting_option("seed", "--seed")]
Marks = Annotated[str | None, make_setting_option("marks", "--marks")]
Features = Annotated[str | None, make_setting_option("features", "--features")]
SettingsFile = Annotated[
    Path | None,
    typer.Option(help="A JSON file of settings. Any that you also give here overrule it.", rich_help_panel=_SETTINGS),
]

# How images are read
ChannelAxis = Annotated[
    int | None,
    typer.Option(help="The axis that holds channels, from 0, if the file does not say.", rich_help_panel=_READING),
]
Stack = Annotated[
    bool,
    typer.Option(
        "--stack", help="Take an axis that the file does not name for planes, not channels.", rich_help_panel=_READING
    ),
]
Series = Annotated[
    int | None, typer.Option(help="The image to use, from 0, in a file that holds several.", rich_help_panel=_READING)
]
Volume = Annotated[
    bool,
    typer.Option(
        "--volume",
        help="Work in 3-D, not plane by plane. A folder of DICOM slices is then one volume.",
        rich_help_panel=_READING,
    ),
]
Spacing = Annotated[
    str | None,
    typer.Option(
        "--spacing",
        "--pixel-size",
        metavar="[[DZ] DY] DX",
        help="The size of a pixel, in place of the file's. Three numbers are a voxel's, and imply --volume.",
        rich_help_panel=_READING,
    ),
]
Unit = Annotated[
    str | None,
    typer.Option(help="The unit of --spacing, such as um.", show_default="the file's", rich_help_panel=_READING),
]

# What the values of masks mean
Ignore = Annotated[
    str,
    typer.Option(
        metavar="VALUE|none|auto",
        help="The value that marks the pixels of a mask which are to be left out. Auto takes 255 or 65535 for "
        "that, if the masks also hold two or more small class numbers.",
        rich_help_panel=_MASKS,
    ),
]
Instances = Annotated[
    bool | None,
    typer.Option(
        "--instances/--no-instances",
        help="With --instances, each value of a mask (or name, such as Zone 1 and Zone 2) is one object of a single "
        "class. With --no-instances, each is a class.",
        show_default="decided from the masks",
        rich_help_panel=_MASKS,
    ),
]
ZeroInScribbles = Annotated[
    str,
    typer.Option(
        "--unlabelled",
        metavar="ignore|background|auto",
        help="What 0 means in the scribbles: unpainted (ignore and auto), or the first class (background).",
        rich_help_panel=_MASKS,
    ),
]
ZeroInTruth = Annotated[
    str,
    typer.Option(
        "--unlabelled",
        metavar="ignore|background|auto",
        help="What 0 means in the truth: not scored (ignore), or a class (background). Auto takes it for a class if "
        "no mask has more than one other class, or if the masks leave pixels out with another value, such as 255.",
        rich_help_panel=_MASKS,
    ),
]

# Inputs
ImageOrLabels = Annotated[
    Path,
    typer.Argument(
        metavar="IMAGE",
        help="An image, or a folder of images. Without MASK: a file or folder of labels, or a folder of results.",
    ),
]
MaskOfImage = Annotated[
    Path | None,
    typer.Argument(
        metavar="[MASK]", help="The image's labels or outlines, or a folder of them that are named like the images."
    ),
]
Images = Annotated[
    Path | None, typer.Option(help="Where the images of a folder of results are, if the two have been moved apart.")
]
Mask = Annotated[Path | None, typer.Option(help="Analyse only the pixels at which this image is not 0.")]
Scribbles = Annotated[
    Path | None, typer.Option(help="An image of scribbles, in which each class has a value or colour of its own.")
]
Recursive = Annotated[bool, typer.Option("--recursive", "-r", help="Also take the images in subfolders.")]

# Outputs
Names = Annotated[list[str] | None, typer.Option("--name", help="A class's name. Give one for each class, in order.")]
Colours = Annotated[
    list[str] | None,
    typer.Option("--colour", help='A class\'s colour, like "#0072b2". Give one for each class, in order.'),
]
Table = Annotated[Path | None, typer.Option(help="Also write the table to this CSV file.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace outputs that already exist.")]


def parse_count(text: str | None) -> int | str | None:
    """Return a whole number as an int, and anything else as it is. `Settings` refuses any word but auto."""
    if text is None:
        return None
    try:
        return int(text)
    except ValueError:
        return text


def parse_band_numbers(text: str | None) -> list[int] | None:
    """Return the channels that text such as "0,2,5-9" lists."""
    if text is None:
        return None
    return list(parse_bands(text))


def parse_scaling_range(text: str | None) -> str | tuple[int, int] | None:
    """Return two scales such as "2-4" as a pair, and a word as it is."""
    match = re.fullmatch(r"([0-9]{1,2})[-,]([0-9]{1,2})", text or "")
    if match:
        return int(match[1]), int(match[2])
    return text


def select_given(**flags: Any) -> dict[str, Any]:
    """Return the flags that the user gave. The others are None."""
    return {name: value for name, value in flags.items() if value is not None}


def merge_settings(file: Path | None, **flags: Any) -> dict[str, Any]:
    """Return the values of any settings file, overruled by the flags that were given."""
    if file is None:
        return select_given(**flags)
    return asdict(load_settings(file)) | select_given(**flags)


def make_reading(
    *,
    channel_axis: int | None = None,
    stack: bool = False,
    series: int | None = None,
    volume: bool = False,
    spacing: str | None = None,
    unit: str | None = None,
) -> Reading:
    """Check the flags that say how files are read, and gather them."""
    steps = None if spacing is None else _parse_spacing(spacing)
    reading = Reading(channel_axis=channel_axis, stack=stack, series=series, volume=volume, spacing=steps, unit=unit)
    return reading.normalise()


def _parse_spacing(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(word) for word in text.split())
    except ValueError:
        raise ValueError(f"--spacing takes one to three numbers, like 0.5 with --unit um, not {text!r}.") from None


def make_legend(names: list[str] | None, colours: list[str] | None, n_classes: int | str) -> Legend:
    """Check that --name and --colour were given once for each class or not at all, and gather them."""
    if (names or colours) and n_classes == "auto":
        raise ValueError("--name and --colour are given once for each class, so -k must be a number, not auto.")
    for flag, values in (("--name", names), ("--colour", colours)):
        if values and len(values) != n_classes:
            raise ValueError(f"There are {n_classes} classes, so give {flag} {n_classes} times, not {len(values)}.")
    return Legend(names or (), colours or ())


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[Path | None], overwrite: bool) -> None:
    """Refuse, before any work, outputs that collide with an input, each other or an existing file."""
    taken = [path.resolve() for path in inputs if path]
    for output in filter(None, outputs):
        resolved = output.resolve()
        if any(_would_replace(resolved, path) for path in taken):
            raise ValueError(f"{output.name} is also an input or another output. Choose another name.")
        check_target(output, overwrite)
        taken.append(resolved)


def _would_replace(output: Path, other: Path) -> bool:
    """Return whether `other` is the output, under any name, or lies inside it."""
    if other.is_relative_to(output):
        return True
    return output.exists() and other.exists() and output.samefile(other)
