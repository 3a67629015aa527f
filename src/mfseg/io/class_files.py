"""The file that holds fitted classes."""

from __future__ import annotations

from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.analysis.picture import MAX_BANDS, Units
from mfseg.analysis.pyramid import N_DIRECTIONS
from mfseg.io.documents import read_document, stamp, write_document
from mfseg.sampling.model import Classes
from mfseg.settings import Settings


def classes_document(classes: Classes) -> dict[str, Any]:
    return {
        **stamp("classes"),
        "settings": classes._settings(),
        "units": asdict(classes._units),
        "granularity": classes._granularity.tolist(),
        "arrays": {name: array.tolist() for name, array in classes._arrays.items()},
    }


def save_classes(classes: Classes, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write fitted classes as JSON. An existing file is replaced only with `overwrite`."""
    write_document(Path(path), classes_document(classes), overwrite)


def load_classes(path: str | PathLike[str]) -> Classes:
    """Read fitted classes, to pass as `classes=`."""
    body = read_document(Path(path), "classes", ["settings", "units", "granularity", "arrays"])
    try:
        settings = Settings(**body["settings"])
        saved = body["units"]
        offsets, spreads = (tuple(map(float, saved[key])) for key in ("offsets", "spreads"))
        units = Units(saved["n_channels"], tuple(saved["bands"]), offsets, spreads, float(saved["grain"]))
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
        _check_classes(classes)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{Path(path).name} is damaged ({error}). Fit and save the classes again.") from error
    return classes


def _check_classes(classes: Classes) -> None:
    """Kernels do not check bounds, so every shape from a file is checked here."""
    count, units, n_scales = classes.n_classes, classes._units, classes.scales[1] - classes.scales[0] + 1
    shapes: dict[str, tuple[int, ...]] = {
        "centres": (n_scales,),
        "variances": (count, n_scales),
        "intercepts": (count,),
    }
    if classes.model != "leaders":
        sizes = {"orientation": N_DIRECTIONS * n_scales, "brightness": len(units.bands)}
        size = sum(sizes.get(cue, n_scales) for cue in classes.model.split("+"))
        shapes = {"means": (count, size), "covariances": (count, size, size), "weight": ()}
    if classes.model == "multifractality":
        shapes["damping"] = (n_scales + 1,)
    arrays = {**classes._arrays, "granularity": classes._granularity}
    for name, shape in {**shapes, "granularity": (n_scales + 1,)}.items():
        if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
            raise ValueError(f"{name} should be finite numbers of shape {shape}")
    if classes.model != "leaders":
        np.linalg.cholesky(arrays["covariances"])
    positive = [*units.spreads, units.grain, *np.ravel(arrays.get("variances", 1))]
    bands_exist = all(type(band) is int and 0 <= band < min(units.n_channels, MAX_BANDS) for band in units.bands)
    if not (bands_exist and len(units.bands) == len(units.offsets) == len(units.spreads) > 0 and min(positive) > 0):
        raise ValueError("the units are inconsistent")
    if classes.model == "auto" or (classes._granularity < 0).any():
        raise ValueError("the model or granularity is not one that a fit gives")
