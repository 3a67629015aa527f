"""What a file of classes must hold. Each model's builder then checks its own arrays."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, StrictBool, StrictInt, ValidationError

from mfseg.image.prepared import normalise_spacing
from mfseg.image.units import MAX_CHANNELS, Units
from mfseg.models.builder import get_builder
from mfseg.models.transfer.stored import decode_array, read_transfer
from mfseg.sampling.model import Classes, Deferred
from mfseg.sampling.origin import Origin
from mfseg.settings import Settings, limits, named_settings


class _Schema(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Units(_Schema):
    n_channels: Annotated[StrictInt, Field(ge=1, le=limits("bands")[1] + 1)]
    bands: Annotated[tuple[Annotated[StrictInt, Field(ge=0)], ...], Field(min_length=1, max_length=MAX_CHANNELS)]
    offsets: tuple[float, ...]
    spreads: tuple[PositiveFloat, ...]
    grain: PositiveFloat
    ndim: Literal[2, 3] = 2
    blend: tuple[Annotated[float, Field(gt=-1e3, lt=1e3)], ...] | None = None
    mixing: tuple[tuple[float, ...], ...] | None = None
    spacing: tuple[float, ...] | None = None
    grouped: StrictBool | None = None  # version 1 grouped many channels, and did not say so
    flat_classes: Annotated[tuple[tuple[float, ...], ...], Field(max_length=1000)] | None = None

    def checked(self) -> Units:
        count, n_bands, many = self.n_channels, len(self.bands), self.n_channels > MAX_CHANNELS
        units = replace(Units(**dict(self)), grouped=many if self.grouped is None else self.grouped)
        sound = (
            not units.grouped or (many and not units.mixing),
            max(units.bands) < (MAX_CHANNELS if units.grouped or units.mixing else count),
            n_bands == len(units.offsets) == len(units.spreads),
            units.blend is None or (len(units.blend) == n_bands and any(units.blend)),
            units.mixing is None or (np.shape(units.mixing) == (n_bands, count) and np.any(units.mixing)),
            all(len(colour) == min(count, 3) for colour in units.flat_classes or ()),
            units.ndim == (2 if units.spacing is None else len(normalise_spacing(units.spacing))),
        )
        if not all(sound):
            raise ValueError("the units are inconsistent")
        return units


class _Document(_Schema):
    settings: dict[str, Any]
    units: _Units
    granularity: list[float]
    arrays: dict[str, Any]
    names: list[str] | None = None
    colours: list[str] | None = None
    origin: Origin = Origin()
    classifier: dict[str, Any] | None = None


def classes_from(body: dict[str, Any]) -> Classes:
    """Raises `ValueError`, which names the fault."""
    try:
        saved = _Document(**body)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from error
    settings = named_settings(saved.settings)
    if settings.n_classes == "auto" or settings.scales == "auto":
        raise ValueError("its settings lack the number of classes or the scales")
    classes = Classes(
        settings.n_classes,
        settings.model,
        settings.scales,
        settings.vanishing_moments,
        settings.integration,
        saved.units.checked(),
        np.array(saved.granularity),
        {name: decode_array(values) for name, values in saved.arrays.items()},
        _origin=_checked_origin(saved.origin, settings.n_classes),
    )
    if saved.classifier is not None:
        transfer = read_transfer(classes, {name: decode_array(values) for name, values in saved.classifier.items()})
        classes = replace(classes, _transfer=Deferred(value=transfer))
    get_builder(classes.model).check(classes)
    return classes.named(saved.names, saved.colours)


def _checked_origin(origin: Origin, n_classes: int) -> Origin:
    Settings(division=origin.division)
    sizes = *origin.acquisition.pixel_size, origin.acquisition.downsampling
    if len(origin.shares) not in (0, n_classes) or not 0 <= origin.outlined <= n_classes or min(sizes) < 1e-30:
        raise ValueError("the origin is inconsistent")
    if not 0 <= origin.pixel_weight <= 1:
        raise ValueError("pixel_weight is out of range")
    return origin
