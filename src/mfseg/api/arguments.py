"""Check the arguments of the public calls."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.checks import check_on_grid, check_size
from mfseg.image.prepared import PreparedImage
from mfseg.models.builder import get_builder
from mfseg.sampling.model import Classes
from mfseg.settings import Settings, class_count_range, named_settings, usual_scales, with_range

_FEWEST_SITES = 4  # for each class


def check_room(prepared: PreparedImage, chosen: Settings, classes: Classes | None) -> None:
    """Refuse an image that is too large for memory, or whose analysed area is too small to fit classes to."""
    check_size(prepared.valid.shape, chosen)
    scales = usual_scales(prepared.valid.shape, chosen)
    n_classes, _ = class_count_range(chosen)
    lattice = prepared.lattice(get_builder(chosen.model).get_site_size(scales))
    n_sites = np.count_nonzero(prepared.valid) // np.prod(lattice.factors)
    if classes is None and n_sites < _FEWEST_SITES * n_classes:
        raise ValueError(
            f"The analysed area is too small for {n_classes} classes at scale {scales[0]}. "
            "Ask for fewer classes, a finer first scale or a larger area."
        )


def build_settings(n_classes: int | str | None, classes: Classes | None, settings: dict[str, Any]) -> Settings:
    """Return the settings of a call. Fitted classes bring their own model, scales and wavelet."""
    if classes is None:
        if n_classes is not None:
            settings = settings | {"n_classes": n_classes}
        return named_settings(settings)
    if not isinstance(classes, Classes):
        raise ValueError("classes must come from Result.classes or mfseg.load_classes. For K, use n_classes.")
    classes._check_divides()
    if n_classes not in (None, "auto", classes.n_classes):
        raise ValueError(f"n_classes is {n_classes}, but the fitted classes number {classes.n_classes}. Leave it out.")
    return replace(with_range(named_settings(settings)), **classes._settings())


def check_whole_numbers(values: Array, name: str) -> Array:
    """Return the values, once it is checked that they are whole numbers."""
    is_rounded = values.dtype.kind == "f" and (values == np.round(values)).all()
    if values.dtype.kind not in "biu" and not is_rounded:
        raise ValueError(f"{name} must be whole numbers.")
    return values


def rank_regions(labels: Array, most_regions: int) -> tuple[list[int], Array]:
    """Return the positive values of the labels in order, and the labels as the uint8 ranks of those, from 1."""
    values = np.unique(labels[labels > 0])
    if not 1 <= len(values) <= most_regions:
        raise ValueError(f"The labels hold {len(values)} positive values; from 1 to {most_regions} are needed.")
    ranks = np.searchsorted(values, labels, "right")
    return list(map(int, values)), ranks.astype(np.uint8)


def check_scribbles(scribbles: Any, prepared: PreparedImage, n_classes: int) -> Array | None:
    """Return the scribbles that lie on data or on marks that were left out, or None if there are none."""
    painted = check_whole_numbers(check_on_grid(scribbles, prepared.valid.shape, "the scribbles"), "The scribbles")
    if painted.min() < 0 or painted.max() > n_classes:
        wrong = painted.min() if painted.min() < 0 else painted.max()
        raise ValueError(
            f"The scribbles hold the value {wrong}, but with {n_classes} classes only 0 (free) to {n_classes} "
            "are allowed. Repaint those scribbles or ask for more classes."
        )
    has_data = prepared.valid
    if prepared.left_out is not None:
        has_data = has_data | (prepared.left_out > 0)
    painted = painted.astype(np.uint8) * has_data
    return painted if painted.any() else None
