"""The file that holds fitted classes."""

from __future__ import annotations

from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.analysis.picture import MAX_BANDS, Units
from mfseg.io.documents import read_document, stamp, write_document
from mfseg.models.families import check_classes
from mfseg.sampling.model import Classes
from mfseg.settings import named_settings


def classes_document(classes: Classes) -> dict[str, Any]:
    return {
        **stamp("classes"),
        "settings": classes._settings(),
        "names": classes.names,
        "colours": classes.colours,
        "units": asdict(classes._units),
        "granularity": classes._granularity.tolist(),
        "arrays": {name: array.tolist() for name, array in classes._arrays.items()},
    }


def save_classes(classes: Classes, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write fitted classes as JSON. An existing file is replaced only with `overwrite`."""
    classes._check_divides()
    write_document(Path(path), classes_document(classes), overwrite)


def load_classes(path: str | PathLike[str]) -> Classes:
    """Read fitted classes, to pass as `classes=`."""
    body = read_document(Path(path), "classes", ["settings", "units", "granularity", "arrays", "names", "colours"])
    try:
        settings = named_settings(body["settings"])
        saved = body["units"]
        offsets, spreads = (tuple(map(float, saved[key])) for key in ("offsets", "spreads"))
        units = Units(
            saved["n_channels"], tuple(saved["bands"]), offsets, spreads, float(saved["grain"]), saved.get("ndim", 2)
        )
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
        _check_units(units)
        check_classes(classes)
        classes = classes.named(body.get("names"), body.get("colours"))
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise ValueError(f"{Path(path).name} is damaged ({error}). Fit and save the classes again.") from error
    return classes


def _check_units(units: Units) -> None:
    bands_exist = type(units.n_channels) is int and all(
        type(band) is int and 0 <= band < min(units.n_channels, MAX_BANDS) for band in units.bands
    )
    complete = MAX_BANDS >= len(units.bands) == len(units.offsets) == len(units.spreads) > 0
    finite = np.isfinite([*units.offsets, *units.spreads, units.grain]).all()
    if not (bands_exist and complete and finite and min(*units.spreads, units.grain) > 0 and units.ndim == 2):
        raise ValueError("the units are inconsistent")
