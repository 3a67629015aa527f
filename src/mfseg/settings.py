"""The defaults, limits and help texts shared by the API, the widget, the flags and the files."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import groupby
from numbers import Integral, Real
from typing import Any, Literal, TypeVar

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


Auto = Literal["auto"]
MAY_BE_AUTO = ("n_classes", "scales", "n_iter", "burn_in")
"""The numeric settings that can be left to the image."""

MOST_ITERATIONS = 300
"""Where n_iter="auto" ends at the latest. It is the paper's count, which the leaders model always runs."""
_USUAL_BURN_IN = 30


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

    n_classes: int | Auto = _setting(2, "How many kinds of texture to tell apart (K). Auto finds it.", 2, 16)
    model: str = _setting(
        "auto", "What tells the classes apart, such as brightness or orientation. Auto decides from the image."
    )
    scales: tuple[int, int] | Auto = _setting(
        "auto",
        "The finest and coarsest detail to measure; scale j is 2^j to 2^(j+1) pixels. Auto finds them. "
        "Raise the first to ignore pixel noise, the second for coarse textures.",
        1,
        8,
    )
    n_iter: int | Auto = _setting(
        "auto",
        "The number of iterations of the sampler. More give steadier probabilities. Auto stops once the labels "
        "have settled, and at 300 at the latest.",
        1,
        100_000,
    )
    burn_in: int | Auto = _setting(
        "auto",
        "How many early iterations are left out while the sampler settles. Auto is 30, or half of a shorter run.",
        0,
        99_999,
    )
    n_chains: int = _setting(
        1, "How many runs from different starts are pooled. With two or more, you are told whether they agree.", 1, 16
    )
    smoothness: float = _setting(
        1.0,
        "How smooth the regions are. 1 is automatic. Lower keeps finer regions; higher gives coarser ones.",
        0.1,
        10.0,
    )
    vanishing_moments: int = _setting(1, "The order of the Daubechies wavelet in the leaders model; 1 is Haar.", 1, 6)
    integration: float = _setting(
        1.0, "The order of fractional integration in the leaders model. Raise it for very rough images.", 0.0, 3.0
    )
    refresh_every: int = _setting(
        15,
        "How many iterations pass before the classes are measured again. 1 is the exact sampler, and slower.",
        1,
        1000,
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
    features: str = _setting(
        "auto",
        "Whether taught classes use a pretrained network (network), only texture and colour (texture), or the "
        "network if its weights can be had (auto).",
    )
    detail: str = _setting("auto", "How finely scribbles and taught classes divide an image: auto, regions or fine.")

    def __post_init__(self) -> None:
        for setting in fields(self):
            object.__setattr__(self, setting.name, _check_value(setting.name, getattr(self, setting.name)))
        n_iter, burn_in = count_iterations(self)
        if burn_in >= n_iter:
            raise ValueError(
                f"burn_in ({burn_in}) must be less than n_iter ({n_iter}), or no iteration is kept. "
                "Lower the burn-in or run more iterations."
            )


_FIELDS = {setting.name: setting for setting in fields(Settings)}


def lists_settings(documented: Documented) -> Documented:
    """Write the settings into a docstring, in place of "{settings}", leaving out those that it describes itself."""
    text = inspect.cleandoc(documented.__doc__ or "")
    entries = []
    for name, setting in _FIELDS.items():
        kind = setting.type
        if name in CHOICES:
            kind = "{" + ", ".join(map(repr, CHOICES[name])) + "}"
        if f"\n{name} :" not in text:
            described = textwrap.indent(textwrap.fill(setting.metadata["help"], 100), "    ")
            entries.append(f"{name} : {kind}, default {setting.default!r}\n{described}")
    documented.__doc__ = text.replace("{settings}", "\n".join(entries))
    return documented


lists_settings(Settings)


@dataclass(frozen=True)
class Resolved(Settings):
    """The settings of a run on one image, with no number left on "auto". Models and the sampler take only these.

    `n_classes` is 1 for an image that was found to be one texture.
    """

    n_classes: int = 2
    scales: tuple[int, int] = USUAL_SCALES
    n_iter: int = MOST_ITERATIONS
    burn_in: int = _USUAL_BURN_IN
    open_scales: bool = False  # whether a model may try other scales than `scales`
    open_n_iter: bool = False  # whether the run may end before `n_iter`, once it has settled
    open_burn_in: bool = False  # whether `burn_in` follows `n_iter`

    def __post_init__(self) -> None:
        """Check nothing, since the values come from checked settings."""

    def reported(self) -> Settings:
        """Return the settings that give this run again, with "auto" for all that is still open."""
        values = {name: getattr(self, name) for name in _FIELDS}
        is_open = {
            "n_classes": self.n_classes == 1,  # one class can be found, but not asked for
            "scales": self.open_scales,
            "n_iter": self.open_n_iter,
            "burn_in": self.open_burn_in,
        }
        for name in MAY_BE_AUTO:
            if is_open[name]:
                values[name] = "auto"
        return Settings(**values)


def resolve(settings: Settings, shape: tuple[int, ...], n_classes: int) -> Resolved:
    """Return the settings for an image of this shape, with a number in place of each "auto"."""
    values = asdict(with_range(settings))
    values["n_classes"] = n_classes
    values["scales"] = usual_scales(shape, settings)
    values["n_iter"], values["burn_in"] = count_iterations(settings)
    return Resolved(
        **values,
        open_scales=settings.scales == "auto",
        open_n_iter=settings.n_iter == "auto" and settings.model != "leaders",
        open_burn_in=settings.burn_in == "auto",
    )


def count_iterations(settings: Settings) -> tuple[int, int]:
    """Return the most iterations that a run can have, and how many of them are burn-in."""
    n_iter = MOST_ITERATIONS if settings.n_iter == "auto" else settings.n_iter
    if settings.burn_in == "auto":
        return n_iter, min(_USUAL_BURN_IN, n_iter // 2)
    return n_iter, settings.burn_in


def class_count_range(settings: Settings) -> tuple[int, int]:
    """Return the fewest classes that there must be room for, and the most that scribbles may name."""
    if settings.n_classes == "auto":
        return limits("n_classes")
    return settings.n_classes, settings.n_classes


def planned_scales(settings: Settings) -> tuple[int, int]:
    """Return the scales to plan tiles and samples for, before any image is seen."""
    return USUAL_SCALES if settings.scales == "auto" else settings.scales


def named_settings(values: Mapping[str, Any]) -> Settings:
    """Return `Settings(**values)`, with a plain error for a name that is no setting."""
    unknown = [name for name in values if name not in _FIELDS]
    if unknown:
        raise UnknownSetting(f"There is no setting {unknown[0]!r}. Choose from: {', '.join(_FIELDS)}.")
    return Settings(**values)


def help_text(name: str) -> str:
    """Return the sentences that explain a setting to the user."""
    return str(_FIELDS[name].metadata["help"])


def limits(name: str) -> tuple[Any, Any]:
    """Return the lowest and the highest value of a numeric setting."""
    low, high = _FIELDS[name].metadata["limits"]
    return low, high


def coarsest_scale(shape: tuple[int, ...]) -> int:
    """Return the coarsest scale that an image of this shape allows, which is below 1 if it is too small for any.

    A volume may be thin along one axis.
    """
    shorter_side = sorted(shape)[-2]
    scale = (shorter_side // MIN_COEFFICIENTS).bit_length() - 1  # the whole part of log2
    return min(scale, int(limits("scales")[1]))


def with_range(settings: Settings) -> Settings:
    """Return the settings with scaling_range decided. Call this before found scales take the place of "auto"."""
    if settings.scaling_range == "auto" and settings.scales == "auto":
        return replace(settings, scaling_range="found")
    return settings


def name_and_merge(division: str) -> tuple[str, int]:
    """Split a division into its candidate and its merge, which is 0 if it has none.

    "broad level/2" is the second way to join two of K + 1 classes that were divided by broad level.
    """
    name, _, merge = division.partition("/")
    if name in MERGED_CANDIDATES and merge in list("123456"):
        return name, int(merge)
    return division, 0


def parse_bands(text: str) -> tuple[int, ...]:
    """Return the channel numbers that text such as "0, 2, 5-9" lists. Empty text lists none, which means all."""
    bands: set[int] = set()
    for part in filter(str.strip, text.split(",")):
        match = re.fullmatch(r"([0-9]{1,9})(?:[-–]([0-9]{1,9}))?", part.strip())
        numbers = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not numbers or numbers[-1] > limits("bands")[1]:
            raise ValueError(f"Give the bands as channel numbers from 0, like 0,2,5-9, not {text!r}.")
        bands.update(numbers)
    return tuple(sorted(bands))


def format_bands(bands: Iterable[int]) -> str:
    """Return the text that `parse_bands` reads, with each run of numbers as a range."""
    parts = []
    for _, pairs in groupby(enumerate(bands), key=lambda pair: pair[1] - pair[0]):
        run = [band for _, band in pairs]
        parts.append(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}")
    return ", ".join(parts)


def in_pixels(scales: tuple[int, int]) -> tuple[int, int]:
    """Return the finest and coarsest detail that these scales cover. Scale j is from 2^j to 2^(j+1) pixels."""
    return 2 ** scales[0], 2 ** (scales[1] + 1)


def usual_scales(shape: tuple[int, ...], settings: Settings) -> tuple[int, int]:
    """Return the scales that were asked for or, if none were, the first three that the image has."""
    if settings.scales != "auto":
        return settings.scales
    finest, coarsest = USUAL_SCALES
    coarsest = min(coarsest, coarsest_scale(shape))
    return finest, max(coarsest, finest)


def _check_value(name: str, value: Any) -> Any:
    """Return a setting's value in its standard type, or raise `ValueError`."""
    if name in MAY_BE_AUTO and isinstance(value, str) and value == "auto":
        return value
    if name == "scaling_range" and isinstance(value, tuple | list):
        return _check_scaling_range(value)
    if name in CHOICES:
        return _check_choice(name, value)
    if name == "numbering":
        return _check_numbering(value)
    if name == "bands":
        return _check_bands(value)
    if name == "scales":
        return _check_scales(value)
    return _check_number(name, value)


def _check_choice(name: str, value: Any) -> str:
    if isinstance(value, str):
        choice = name_and_merge(value)[0] if name == "division" else value
        if choice in CHOICES[name]:
            return value
    raise ValueError(f"There is no {name} {value!r}. Choose one of: {', '.join(CHOICES[name])}.")


def _check_scales(value: Any) -> tuple[float, float]:
    try:
        finest, coarsest = value
    except (TypeError, ValueError):
        raise ValueError(f"scales must be a pair (finest, coarsest) like (1, 3), or 'auto', not {value!r}.") from None
    pair = (_check_number("scales", finest), _check_number("scales", coarsest))
    if pair[0] > pair[1]:
        raise ValueError(f"scales must list the finest scale first: {pair[::-1]}, not {pair}.")
    return pair


def _check_scaling_range(value: Iterable[Any]) -> tuple[float, ...]:
    pair = tuple(_check_number("scaling_range", scale) for scale in value)
    if len(pair) != 2 or pair[0] >= pair[1]:
        raise ValueError(f"scaling_range must be two different scales, the finer first, like (2, 4); not {value!r}.")
    return pair


def _check_numbering(value: Any) -> tuple[float, ...]:
    if isinstance(value, tuple | list):
        numbers = tuple(_check_number("numbering", number) for number in value)
        if sorted(numbers) == list(range(1, len(numbers) + 1)):
            return numbers
    raise ValueError(f"numbering must list the classes 1 to K in some order, like [2, 1], not {value!r}.")


def _check_bands(value: Any) -> tuple[float, ...]:
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise ValueError(f"bands must be a list of channel numbers like [0, 2], not {value!r}.")
    return tuple(sorted({_check_number("bands", band) for band in value}))


def _check_number(name: str, value: Any) -> float:
    """Return a number within a setting's limits. It must be whole if the limits are."""
    low, high = limits(name)
    is_whole = isinstance(low, int)
    is_number = isinstance(value, Integral if is_whole else Real) and not isinstance(value, bool)
    if not is_number or not low <= value <= high:
        kind = "a whole number" if is_whole else "a number"
        auto = ", or 'auto'" if name in MAY_BE_AUTO else ""
        raise ValueError(f"{name} must be {kind} from {low} to {high}{auto}, not {value!r}.")
    return int(value) if is_whole else float(value)
