"""The defaults, limits and help texts shared by the API, the widget, the flags and the files."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

MODELS = {
    "auto": "Learns from your strokes; without any, tries many divisions and takes the best.",
    "multifractality": "Classes differ in how patchy their contrast is (c2).",
    "roughness": "Classes differ in contrast at each scale (c1), whatever its direction.",
    "orientation": "Classes differ in contrast at each scale and in each direction.",
    "brightness": "Classes differ in mean grey level or colour.",
    "orientation+brightness": "Both of those cues together.",
    "leaders": "The published model: the variance of wavelet leaders.",
    "taught": "Always learns from your strokes, over colour and texture at all scales.",
    "patches": "Classes are patches of like colour, level or roughness, which end at edges.",
}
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
    "everything": "by tone and grain together",
}
"""The ways to divide a picture that has no strokes, each in plain words."""
OUTLINES = {
    "auto": "Outlines one object if look-alikes elsewhere contradict your strokes.",
    "on": "The class whose strokes lie closest together is one object, such as a lesion.",
    "off": "A class is everything that looks like its strokes.",
}
CUT_DIVISIONS = "broad look", "broad level", "broad hue"
SCALING_RANGES = {
    "auto": "Finds each class's range, unless you set the scales.",
    "found": "Always finds each class's range.",
    "scales": "Measures over the scales that segment the image.",
}
MAX_PIXELS = 8192 * 8192
"""The largest plane that is segmented whole; larger ones go through tiles."""
MAX_PROBABILITIES = 4 * MAX_PIXELS
"""The limit on pixels × classes, since each class has a probability at every pixel."""
MAX_STACK_PIXELS = 2**32
MIN_COEFFICIENTS = 8
"""The coarsest scale needs this many coefficients along the image's shorter side."""


class UnknownSetting(ValueError, TypeError):
    """Bad input, and also what Python raises for an unknown keyword."""


class FoundCount(int):
    """A number of classes that is to be found from the image. Its value is a stand-in, or the 1 that was found."""

    def __repr__(self) -> str:
        return "'auto'"

    __str__ = int.__repr__


class FoundScales(tuple[int, int]):
    """Scales that are to be found from the image. They are still a pair: the one that most images get."""

    def __repr__(self) -> str:
        return "'auto'"


AUTO: dict[str, Any] = {"n_classes": FoundCount(2), "scales": FoundScales((1, 3))}


def is_auto(value: Any) -> bool:
    return isinstance(value, FoundCount | FoundScales)


def _setting(default: Any, description: str, low: float | None = None, high: float | None = None) -> Any:
    return field(default=default, metadata={"help": description, "limits": (low, high)})


@dataclass(frozen=True)
class Settings:
    """Everything that decides a result, apart from the arrays. Bad values raise `ValueError`."""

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
    burn_in: int = _setting(30, "Early rounds that are left out while the sampler settles.", 0, 99_999)
    n_chains: int = _setting(1, "Independent runs, pooled. Two or more allow a convergence check.", 1, 16)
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
    outline: str = _setting("auto", "Whether strokes outline one object and not its look-alikes: auto, on or off.")
    division: str = _setting("best", "Which suggestion the auto model takes, by name. Strokes then refine it.")
    bands: tuple[int, ...] = _setting(
        (), "The channels to use, numbered from 0. With none listed, all are used.", 0, 65_535
    )
    scaling_range: str = _setting("auto", "The scales over which c1 and c2 are measured: auto, found or scales.")

    def __post_init__(self) -> None:
        for setting in fields(self):
            object.__setattr__(self, setting.name, _checked(setting.name, getattr(self, setting.name)))
        if self.burn_in >= self.n_iter:
            raise ValueError(
                f"burn_in ({self.burn_in}) must be less than n_iter ({self.n_iter}), or no iteration "
                "is kept. Lower the burn-in or run more iterations."
            )


_FIELDS = {setting.name: setting for setting in fields(Settings)}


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


def name_and_cut(division: str) -> tuple[str, int]:
    """A name like "broad level/2" is the second way to join two of K + 1 classes by broad level. Cut 0 joins none."""
    name, _, cut = division.partition("/")
    return (name, int(cut)) if name in CUT_DIVISIONS and cut in list("123456") else (division, 0)


def in_pixels(scales: tuple[int, int]) -> tuple[int, int]:
    """The finest and coarsest detail that these scales cover: scale j is from 2^j to 2^(j+1) pixels."""
    return 1 << scales[0], 2 << scales[1]


def usual_scales(shape: tuple[int, ...], settings: Settings) -> tuple[int, int]:
    """The scales that were asked for or, if none were, the first three that the image has."""
    return (1, max(min(coarsest_scale(shape), 3), 1)) if is_auto(settings.scales) else settings.scales


def _checked(name: str, value: Any) -> Any:
    if choices := {"model": MODELS, "outline": OUTLINES, "division": DIVISIONS, "scaling_range": SCALING_RANGES}.get(
        name
    ):
        if not isinstance(value, str) or (name_and_cut(value)[0] if name == "division" else value) not in choices:
            raise ValueError(f"There is no {name} {value!r}. Choose one of: {', '.join(choices)}.")
        return value
    if name in AUTO and (isinstance(value, type(AUTO[name])) or (isinstance(value, str) and value == "auto")):
        return value if is_auto(value) else AUTO[name]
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
        auto = ", or 'auto'" * (name in AUTO)
        raise ValueError(f"{name} must be {kind} from {low} to {high}{auto}, not {value!r}.")
    return int(float(value)) if whole else float(value)
