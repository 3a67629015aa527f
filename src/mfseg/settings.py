"""The defaults, limits and help texts shared by the API, the widget, the flags and the files."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import groupby
from numbers import Integral, Real
from typing import Any, TypeVar

from mfseg.models.registry import MODELS

Documented = TypeVar("Documented")

DIVISIONS = {
    "best": "by whatever ranks first",
    "multifractality": "by patchiness (c2)",
    "orientation": "by grain",
    "orientation+brightness": "by grain and level",
    "brightness": "by the levels of all bands",
    "look": "by tone and roughness, in detail",
    "broad look": "by tone and roughness",
    "level": "by brightness, in detail",
    "broad level": "by brightness",
    "unshaded level": "by brightness, shading removed",
    "hue": "by hue, in detail",
    "broad hue": "by hue",
    "redness": "by redness",
    "yellowness": "by yellowness",
    "spectrum": "by spectrum, in detail",
    "broad spectrum": "by spectrum",
    "fine roughness": "by roughness, in detail",
    "threshold": "by the level of each pixel",
    "everything": "by tone and grain together",
}
"""The candidate segmentations of an image without scribbles, by their names in `division`, each in plain words."""
OUTLINES = {
    "auto": "Outlines one object if look-alikes elsewhere contradict your scribbles.",
    "on": "The class whose scribbles lie closest together is one object, such as a lesion.",
    "off": "A class is everything that looks like its scribbles.",
}
MERGED_CANDIDATES = "broad look", "broad level", "broad hue"
SCALING_RANGES = {
    "auto": "Finds each class's range, unless you set the scales.",
    "found": "Always finds each class's range.",
    "scales": "Measures over the scales that segment the image.",
}
MARKS = {
    "auto": "Leaves out data bars, frames, scale bars and hot pixels.",
    "keep": "Analyses every pixel.",
}
FEATURES = {
    "auto": "Adds a pretrained network's features where its weights are on this machine.",
    "network": "Always adds them, and downloads the weights if need be.",
    "texture": "Uses texture and colour alone.",
}
DETAILS = {
    "auto": "Chooses from the image and your scribbles.",
    "regions": "Pools evidence widely, for smooth regions of texture.",
    "fine": "Decides at each pixel, for thin structures and the gaps between objects.",
}
CHOICES: dict[str, Mapping[str, object]] = {
    "model": MODELS,
    "outline": OUTLINES,
    "division": DIVISIONS,
    "scaling_range": SCALING_RANGES,
    "marks": MARKS,
    "features": FEATURES,
    "detail": DETAILS,
}

MAX_PIXELS = 8192 * 8192
"""The largest plane that is segmented whole; larger ones go through tiles."""
MAX_PROBABILITIES = 4 * MAX_PIXELS
"""The limit on pixels × classes, since each class has a probability at every pixel."""
MAX_STACK_PIXELS = 2**32
MIN_COEFFICIENTS = 8
"""The coarsest scale needs this many coefficients along the image's shorter side."""

USUAL_SCALES = 1, 3
"""Where the search for scales begins, and what most images get."""


class UnknownSetting(ValueError, TypeError):
    """Bad input, and also what Python raises for an unknown keyword."""


# Released programs read `n_classes` and `burn_in` as numbers and `scales` as a pair, even where "auto" was asked for.
# These two types serve them. Our own code asks `is_auto`, and reads no such value but that of `burn_in`.
class _AutoCount(int):
    def __repr__(self) -> str:
        return "'auto'"

    __str__ = int.__repr__


class _AutoScales(tuple[int, int]):
    def __repr__(self) -> str:
        return "'auto'"


_USUAL_BURN_IN = 30
AUTO: dict[str, Any] = {
    "n_classes": _AutoCount(2),
    "scales": _AutoScales(USUAL_SCALES),
    "burn_in": _AutoCount(_USUAL_BURN_IN),
}


def _follow_iterations(n_iter: int) -> int:
    """Return the burn-in of a run of this length, where none was set."""
    return _AutoCount(min(_USUAL_BURN_IN, n_iter // 2))


def is_auto(value: Any) -> bool:
    return isinstance(value, _AutoCount | _AutoScales)


def _setting(default: Any, description: str, low: float | None = None, high: float | None = None) -> Any:
    return field(default=default, metadata={"help": description, "limits": (low, high)})


@dataclass(frozen=True)
class Settings:
    """Everything that decides a result, apart from the arrays. Bad values raise `ValueError`.

    Parameters
    ----------
    {settings}

    Examples
    --------
    >>> import dataclasses, mfseg
    >>> settings = mfseg.Settings(3, n_iter=40)
    >>> image = mfseg.read_image("sample_data/three_classes.tif")
    >>> mfseg.segment(image, **dataclasses.asdict(settings)).settings.n_classes
    3
    """

    n_classes: int = _setting(2, "How many kinds of texture to tell apart (K). Auto finds it.", 2, 16)
    model: str = _setting("auto", "What makes the classes differ. Auto decides from the image.")
    scales: tuple[int, int] = _setting(
        AUTO["scales"],
        "The finest and coarsest detail to measure; scale j is 2^j to 2^(j+1) pixels. Auto finds them. "
        "Raise the first to ignore pixel noise, the second for coarse textures.",
        1,
        8,
    )
    n_iter: int = _setting(300, "Rounds of sampling. More give steadier probabilities.", 1, 100_000)
    burn_in: int = _setting(
        AUTO["burn_in"],
        "Early rounds that are left out while the sampler settles. Auto is 30, or half of a shorter run.",
        0,
        99_999,
    )
    n_chains: int = _setting(1, "Runs from different starts, pooled. Two or more allow a convergence check.", 1, 16)
    smoothness: float = _setting(
        1.0, "1 is automatic. Lower keeps finer regions; higher gives coarser ones.", 0.1, 10.0
    )
    vanishing_moments: int = _setting(1, "Order of the Daubechies wavelet in the leaders model; 1 is Haar.", 1, 6)
    integration: float = _setting(
        1.0, "Fractional integration in the leaders model. Raise it for very rough images.", 0.0, 3.0
    )
    refresh_every: int = _setting(
        15, "Rounds between re-measurements of the classes. 1 is the exact sampler, and slower.", 1, 1000
    )
    seed: int = _setting(0, "The same seed gives the same result.", 0, 2**31 - 1)
    outline: str = _setting("auto", "Whether scribbles outline one object and not its look-alikes: auto, on or off.")
    division: str = _setting("best", "Which suggestion the auto model takes, by name. Scribbles then refine it.")
    numbering: tuple[int, ...] = _setting(
        (), "The numbers that scribbles use for the classes of that suggestion. With none listed, they agree.", 1, 16
    )
    bands: tuple[int, ...] = _setting(
        (), "The channels to use, numbered from 0. With none listed, all are used.", 0, 65_535
    )
    scaling_range: str | tuple[int, int] = _setting(
        "auto", "The scales over which c1 and c2 are measured: auto, found, scales, or a pair like (2, 4).", 1, 16
    )
    marks: str = _setting("auto", "Whether to leave out what is not specimen, such as a data bar: auto or keep.")
    features: str = _setting("auto", "What carries classes to other images: auto, network or texture.")
    detail: str = _setting("auto", "How finely scribbles and taught classes divide an image: auto, regions or fine.")

    def __post_init__(self) -> None:
        for setting in fields(self):
            object.__setattr__(self, setting.name, _checked(setting.name, getattr(self, setting.name)))
        if is_auto(self.burn_in):
            object.__setattr__(self, "burn_in", _follow_iterations(self.n_iter))
        if self.burn_in >= self.n_iter:
            raise ValueError(
                f"burn_in ({self.burn_in}) must be less than n_iter ({self.n_iter}), or no iteration "
                "is kept. Lower the burn-in or run more iterations."
            )


_FIELDS = {setting.name: setting for setting in fields(Settings)}


def lists_settings(documented: Documented) -> Documented:
    """Write the settings into a docstring, in place of "{settings}", leaving out those that it describes itself."""
    text = inspect.cleandoc(documented.__doc__ or "")
    entries = []
    for name, setting in _FIELDS.items():
        kind = ", ".join(map(repr, CHOICES[name])).join("{}") if name in CHOICES else setting.type
        if f"\n{name} :" not in text:
            described = textwrap.indent(textwrap.fill(setting.metadata["help"], 100), "    ")
            entries.append(f"{name} : {kind}, default {setting.default!r}\n{described}")
    documented.__doc__ = text.replace("{settings}", "\n".join(entries))
    return documented


lists_settings(Settings)


@dataclass(frozen=True)
class Resolved(Settings):
    """The settings of a run on one image, with nothing left on "auto". Models and the sampler take only these.

    `n_classes` is 1 for an image that was found to be one texture.
    """

    open_scales: bool = False  # whether a model may try other scales than `scales`

    def __post_init__(self) -> None:
        assert not is_auto(self.n_classes) and not is_auto(self.scales)

    def reported(self) -> Settings:
        """The settings that give this run again."""
        values = {name: getattr(self, name) for name in _FIELDS}
        if self.n_classes == 1:  # which cannot be asked for, only found
            values["n_classes"] = _AutoCount(1)
        if self.burn_in != _follow_iterations(self.n_iter):  # as in a run that was stopped early
            values["burn_in"] = int(self.burn_in)
        if self.open_scales:
            values["scales"] = _AutoScales(self.scales)
        return Settings(**values)


def resolve(settings: Settings, shape: tuple[int, ...], n_classes: int) -> Resolved:
    values = asdict(with_range(settings))
    values |= {"n_classes": n_classes, "scales": usual_scales(shape, settings)}
    return Resolved(**values, open_scales=is_auto(settings.scales))


def class_count_range(settings: Settings) -> tuple[int, int]:
    """The fewest classes that there must be room for, and the most that scribbles may name."""
    return limits("n_classes") if is_auto(settings.n_classes) else (settings.n_classes, settings.n_classes)


def planned_scales(settings: Settings) -> tuple[int, int]:
    """The scales to plan tiles and samples for, before any image is seen."""
    return USUAL_SCALES if is_auto(settings.scales) else settings.scales


def named_settings(values: Mapping[str, Any]) -> Settings:
    """`Settings(**values)`, with a plain error for a name that is no setting."""
    if unknown := [name for name in values if name not in _FIELDS]:
        raise UnknownSetting(f"There is no setting {unknown[0]!r}. Choose from: {', '.join(_FIELDS)}.")
    return Settings(**values)


def help_text(name: str) -> str:
    return str(_FIELDS[name].metadata["help"])


def limits(name: str) -> tuple[Any, Any]:
    low, high = _FIELDS[name].metadata["limits"]
    return low, high


def coarsest_scale(shape: tuple[int, ...]) -> int:
    """The largest j2 that an image of this shape allows; below 1 if it is too small for any.

    A volume may be thin along one axis.
    """
    return min((sorted(shape)[-2] // MIN_COEFFICIENTS).bit_length() - 1, int(limits("scales")[1]))


def with_range(settings: Settings) -> Settings:
    """The settings with scaling_range decided, before found scales take the place of "auto"."""
    found = settings.scaling_range == "auto" and is_auto(settings.scales)
    return replace(settings, scaling_range="found") if found else settings


def name_and_merge(division: str) -> tuple[str, int]:
    """A name like "broad level/2" is the second way to join two of K + 1 classes by broad level."""
    name, _, merge = division.partition("/")
    return (name, int(merge)) if name in MERGED_CANDIDATES and merge in list("123456") else (division, 0)


def parse_bands(text: str) -> tuple[int, ...]:
    """Return the channel numbers that text such as "0, 2, 5-9" lists. Empty text lists none, which means all."""
    bands: set[int] = set()
    for part in filter(str.strip, text.split(",")):
        match = re.fullmatch(r"([0-9]{1,9})(?:[-–]([0-9]{1,9}))?", part.strip())
        if not match or not int(match[1]) <= int(match[2] or match[1]) <= limits("bands")[1]:
            raise ValueError(f"Give the bands as channel numbers from 0, like 0,2,5-9, not {text!r}.")
        bands.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return tuple(sorted(bands))


def format_bands(bands: Iterable[int]) -> str:
    """Return the text that `parse_bands` reads, with each run of numbers as a range."""
    parts = []
    for _, pairs in groupby(enumerate(bands), key=lambda pair: pair[1] - pair[0]):
        run = [band for _, band in pairs]
        parts.append(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}")
    return ", ".join(parts)


def in_pixels(scales: tuple[int, int]) -> tuple[int, int]:
    """The finest and coarsest detail that these scales cover: scale j is from 2^j to 2^(j+1) pixels."""
    return 1 << scales[0], 2 << scales[1]


def usual_scales(shape: tuple[int, ...], settings: Settings) -> tuple[int, int]:
    """The scales that were asked for or, if none were, the first three that the image has."""
    finest, coarsest = planned_scales(settings)
    return (finest, max(min(coarsest_scale(shape), coarsest), finest)) if is_auto(settings.scales) else settings.scales


def _checked(name: str, value: Any) -> Any:
    if name == "scaling_range" and isinstance(value, tuple | list):
        pair = tuple(_number(name, scale, True) for scale in value)
        if len(pair) != 2 or pair[0] >= pair[1]:
            raise ValueError(
                f"scaling_range must be two different scales, the finer first, like (2, 4); not {value!r}."
            )
        return pair
    if choices := CHOICES.get(name):
        if not isinstance(value, str) or (name_and_merge(value)[0] if name == "division" else value) not in choices:
            raise ValueError(f"There is no {name} {value!r}. Choose one of: {', '.join(choices)}.")
        return value
    if name in AUTO and (isinstance(value, type(AUTO[name])) or (isinstance(value, str) and value == "auto")):
        return value if is_auto(value) else AUTO[name]
    if name == "numbering":
        numbers = tuple(_number(name, number, True) for number in value) if isinstance(value, tuple | list) else None
        if numbers is None or sorted(numbers) != list(range(1, len(numbers) + 1)):
            raise ValueError(f"numbering must list the classes 1 to K in some order, like [2, 1], not {value!r}.")
        return numbers
    if name == "bands":
        if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
            raise ValueError(f"bands must be a list of channel numbers like [0, 2], not {value!r}.")
        return tuple(sorted({_number(name, band, True) for band in value}))
    if name == "scales":
        try:
            finest, coarsest = value
        except (TypeError, ValueError):
            raise ValueError(
                f"scales must be a pair (finest, coarsest) like (1, 3), or 'auto', not {value!r}."
            ) from None
        pair = _number(name, finest, True), _number(name, coarsest, True)
        if pair[0] > pair[1]:
            raise ValueError(f"scales must list the finest scale first: {pair[::-1]}, not {pair}.")
        return pair
    return _number(name, value, isinstance(_FIELDS[name].default, int))


def _number(name: str, value: Any, whole: bool) -> float:
    low, high = limits(name)
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real) or not low <= value <= high:
        kind = "a whole number" if whole else "a number"
        auto = ", or 'auto'" if name in AUTO else ""
        raise ValueError(f"{name} must be {kind} from {low} to {high}{auto}, not {value!r}.")
    return int(float(value)) if whole else float(value)
