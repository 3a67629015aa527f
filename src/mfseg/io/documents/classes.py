"""The file that holds fitted classes."""

from __future__ import annotations

from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.image.prepared import relative_spacing
from mfseg.image.units import MAX_CHANNELS, Units
from mfseg.io.documents.versions import read_document, stamp, write_document
from mfseg.models.builder import builder_of
from mfseg.sampling.model import Classes
from mfseg.settings import limits, named_settings

_KEYS = ["settings", "sources", "units", "granularity", "arrays", "names", "colours"]


def _sources(classes: Classes) -> dict[str, int]:
    return {source.name: source.version for source in builder_of(classes.model).sources(classes)}


def classes_document(classes: Classes) -> dict[str, Any]:
    return {
        **stamp("classes"),
        "settings": classes._settings(),
        "names": classes.names,
        "colours": classes.colours,
        "sources": _sources(classes),
        "units": asdict(classes._units),
        "granularity": classes._granularity.tolist(),
        # As they are read back, so that classes have one digest before and after saving.
        "arrays": {name: array.astype(float).tolist() for name, array in classes._arrays.items()},
    }


def save_classes(classes: Classes, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write fitted classes as JSON. An existing file is replaced only with `overwrite`."""
    classes._check_divides()
    write_document(Path(path), classes_document(classes), overwrite)


def load_classes(path: str | PathLike[str]) -> Classes:
    """Read fitted classes, to pass as `classes=`."""
    body = read_document(Path(path), "classes", _KEYS)
    try:
        settings = named_settings(body["settings"])
        units = _units_from(body["units"])
        classes = Classes(
            settings.n_classes,
            settings.model,
            settings.scales,
            settings.vanishing_moments,
            settings.integration,
            units,
            np.array(body["granularity"], float),
            {name: np.array(values, float) for name, values in body["arrays"].items()},
        )
        builder_of(classes.model).check(classes)
        classes = classes.named(body.get("names"), body.get("colours"))
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise ValueError(f"{Path(path).name} is damaged ({error}). Fit and save the classes again.") from error
    ours = _sources(classes)
    if (saved := body.get("sources", dict.fromkeys(ours, 1))) != ours:  # files before version 3 list none
        raise ValueError(
            f"{Path(path).name} was fitted on the features {str(saved)[:200]}, but this version has {ours}. "
            "Upgrade napari-multifractal, or fit the classes again."
        )
    return classes


def _units_from(saved: dict[str, Any]) -> Units:
    def numbers(values: Any) -> Any:
        return None if values is None else tuple(map(float, values))

    count, mixing = saved["n_channels"], saved.get("mixing")
    units = Units(
        count,
        tuple(saved["bands"]),
        numbers(saved["offsets"]),
        numbers(saved["spreads"]),
        float(saved["grain"]),
        saved.get("ndim", 2),
        numbers(saved.get("blend")),
        None if mixing is None else tuple(map(numbers, mixing)),
        numbers(saved.get("spacing")),
        saved.get("grouped", count > MAX_CHANNELS),
    )
    n_bands, available = len(units.bands), MAX_CHANNELS if units.grouped or mixing else count
    values = np.array(
        [*units.offsets, *units.spreads, units.grain, *(units.blend or ()), *np.ravel(mixing or ())], float
    )
    sound = (
        type(count) is int and 1 <= count <= limits("bands")[1] + 1,
        type(units.grouped) is bool and not (units.grouped and (mixing or count <= MAX_CHANNELS)),
        all(type(band) is int and 0 <= band < available for band in units.bands),
        MAX_CHANNELS >= n_bands == len(units.offsets) == len(units.spreads) > 0,
        units.blend is None or (len(units.blend) == n_bands and 0 < np.abs(units.blend).max() < 1e3),
        mixing is None or (np.shape(mixing) == (n_bands, count) and np.any(mixing)),
        np.isfinite(values).all() and min(*units.spreads, units.grain) > 0,
        type(units.ndim) is int
        and units.ndim == (2 if units.spacing is None else len(relative_spacing(units.spacing))),
    )
    if not all(sound):
        raise ValueError("the units are inconsistent")
    return units
