"""What a file of classes must hold. Each model's builder then checks its own arrays."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, StrictBool, StrictInt, ValidationError

from mfseg.image.checks import normalise_spacing
from mfseg.image.units import MAX_CHANNELS, Units
from mfseg.io.documents.json_text import describe_invalid
from mfseg.models.builder import get_builder
from mfseg.models.transfer.stored import decode_array, read_transfer
from mfseg.sampling.model import Classes, Deferred
from mfseg.sampling.origin import Origin
from mfseg.settings import Settings, limits, named_settings


class _SavedUnits(BaseModel):
    """The fields of `Units`, with their limits."""

    model_config = ConfigDict(allow_inf_nan=False)

    n_channels: Annotated[StrictInt, Field(ge=1, le=limits("bands")[1] + 1)]
    bands: Annotated[tuple[Annotated[StrictInt, Field(ge=0)], ...], Field(min_length=1, max_length=MAX_CHANNELS)]
    offsets: tuple[float, ...]
    spreads: tuple[PositiveFloat, ...]
    grain: PositiveFloat
    ndim: Literal[2, 3] = 2
    blend: tuple[Annotated[float, Field(gt=-1e3, lt=1e3)], ...] | None = None
    mixing: tuple[tuple[float, ...], ...] | None = None
    spacing: tuple[float, ...] | None = None
    grouped: StrictBool | None = None
    flat_classes: Annotated[tuple[tuple[float, ...], ...], Field(max_length=1000)] | None = None


class SavedClasses(BaseModel):
    """The body of the file."""

    model_config = ConfigDict(allow_inf_nan=False)

    settings: dict[str, Any]
    units: _SavedUnits
    granularity: list[float]
    arrays: dict[str, Any]
    names: list[str] | None = None
    colours: list[str] | None = None
    origin: Origin = Origin()
    classifier: dict[str, Any] | None = None


def build_classes(body: dict[str, Any]) -> Classes:
    """Return the classes in the body of a file, or raise a `ValueError` that names the fault."""
    try:
        saved = SavedClasses(**body)
    except ValidationError as error:
        raise ValueError(describe_invalid(error)) from error
    settings = named_settings(saved.settings)
    if settings.n_classes == "auto" or settings.scales == "auto":
        raise ValueError("its settings lack the number of classes or the scales")
    units = Units(**dict(saved.units))
    if saved.units.grouped is None:  # Version 1 always grouped many channels, and did not say so.
        units = replace(units, grouped=units.n_channels > MAX_CHANNELS)
    if not _are_consistent(units):
        raise ValueError("the units are inconsistent")
    _check_origin(saved.origin, settings.n_classes)

    classes = Classes(
        settings.n_classes,
        settings.model,
        settings.scales,
        settings.vanishing_moments,
        settings.integration,
        units,
        np.array(saved.granularity),
        {name: decode_array(values) for name, values in saved.arrays.items()},
        _origin=saved.origin,
    )
    if saved.classifier is not None:
        arrays = {name: decode_array(values) for name, values in saved.classifier.items()}
        classes = replace(classes, _transfer=Deferred(value=read_transfer(classes, arrays)))
    get_builder(classes.model).check(classes)
    return classes.named(saved.names, saved.colours)


def _are_consistent(units: Units) -> bool:
    """Tell whether the fields agree on the numbers of channels, of bands and of axes."""
    n_bands = len(units.bands)
    n_to_choose_from = MAX_CHANNELS if units.grouped or units.mixing else units.n_channels
    n_axes = 2 if units.spacing is None else len(normalise_spacing(units.spacing))
    conditions = (
        not units.grouped or (units.n_channels > MAX_CHANNELS and not units.mixing),
        max(units.bands) < n_to_choose_from,
        len(units.offsets) == len(units.spreads) == n_bands,
        units.blend is None or (len(units.blend) == n_bands and any(units.blend)),
        units.mixing is None or (np.shape(units.mixing) == (n_bands, units.n_channels) and np.any(units.mixing)),
        all(len(colour) == min(units.n_channels, 3) for colour in units.flat_classes or ()),
        units.ndim == n_axes,
    )
    return all(conditions)


def _check_origin(origin: Origin, n_classes: int) -> None:
    Settings(division=origin.division)  # This refuses an unknown division.
    smallest_size = min([*origin.acquisition.pixel_size, origin.acquisition.downsampling])
    if len(origin.shares) not in (0, n_classes) or not 0 <= origin.outlined <= n_classes or smallest_size < 1e-30:
        raise ValueError("the origin is inconsistent")
    if not 0 <= origin.pixel_weight <= 1:
        raise ValueError("pixel_weight is out of range")
