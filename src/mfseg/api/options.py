"""The choices that say how labels are measured. A study remembers them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from mfseg.image.geometry import get_conversion_factor, normalise_unit


@dataclass(frozen=True)
class ObjectOptions:
    """The arguments of `measure_objects`. Sizes are in `unit`, or else in that of the first image."""

    classes: tuple[int, ...] = ()
    min_size: float = 0.0
    fill_holes: bool = False
    split: float = 0.5
    exclude_edge: bool = False
    unit: str = ""

    def changed(self, ndim: int, **changes: Any) -> ObjectOptions:
        """Return the options with some changed. In another unit, the minimum size keeps its physical size."""
        if "classes" in changes:
            changes["classes"] = tuple(changes["classes"] or ())
        if isinstance(changes.get("split"), bool):
            changes["split"] = ObjectOptions.split if changes["split"] else 0.0
        if "unit" in changes:
            unit = normalise_unit(changes["unit"]) or changes["unit"] or self.unit
            factor = get_conversion_factor(self.unit, unit) or 1
            changes["unit"] = unit
            changes.setdefault("min_size", self.min_size * factor**ndim)
        return replace(self, **changes)


@dataclass(frozen=True)
class SpectrumOptions:
    """The arguments of `spectrum`. Those that are None take its defaults."""

    scales: tuple[int, int] | None = None
    wavelet: str = "db3"
    p: float | None = None
    integration: float | None = None

    def arguments(self) -> dict[str, Any]:
        """Return the options that were given, as keyword arguments."""
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class ComparisonOptions:
    """The arguments of `compare_groups`, apart from the table and the groups."""

    measure: str = "share"
    label: int | str | None = None
    paired: bool = False


@dataclass(frozen=True)
class ScoreOptions:
    """What the values of a true mask mean, where that is not to be decided from the masks themselves."""

    unlabelled: str = "auto"  # "ignore" or "background" settles what 0 means
    ignore: str = "auto"  # a value that is not scored, or "none"
    instances: bool | None = None  # whether the values number objects of one class
