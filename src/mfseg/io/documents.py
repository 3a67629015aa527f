"""The versioned JSON files: settings and fitted classes."""

from __future__ import annotations

import json
from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.analysis.picture import MAX_BANDS, Units
from mfseg.analysis.pyramid import N_DIRECTIONS
from mfseg.inference.model import Classes
from mfseg.io.atomic import atomic
from mfseg.settings import Settings

VERSIONS = {"settings": 1, "classes": 1, "result": 1, "table": 1}


def stamp(kind: str) -> dict[str, Any]:
    return {"format": f"mfseg-{kind}", "version": VERSIONS[kind]}


def check_stamp(document: Any, kind: str, name: str) -> None:
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"mfseg-{kind}":
        raise ValueError(f'{name} is not a {kind} file: its "format" is {found!r}, not "mfseg-{kind}".')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f'{name} has no valid "version": found {version!r}, expected {VERSIONS[kind]}.')
    if version > VERSIONS[kind]:
        raise ValueError(
            f"{name} has format version {version}, and this napari-multifractal reads up to version "
            f"{VERSIONS[kind]}. Upgrade it: pip install -U napari-multifractal"
        )


def _write(path: Path, document: dict[str, Any], overwrite: bool) -> None:
    with atomic(path, overwrite) as partial:
        partial.write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise ValueError(f"the key {repeated[0]!r} appears twice")
    return dict(pairs)


def _read(path: Path, kind: str, keys: list[str]) -> dict[str, Any]:
    try:
        # Given bytes, json detects UTF-8, UTF-16 and byte-order marks itself.
        document = json.loads(path.read_bytes(), object_pairs_hook=_without_repeats)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise ValueError(f"{path.name} is not valid JSON: {error}.") from error
    check_stamp(document, kind, path.name)
    body = {key: value for key, value in document.items() if key not in stamp(kind)}
    if unknown := [key for key in body if key not in keys]:
        raise ValueError(f"{path.name} has the unknown key {unknown[0]!r}. Known keys: {', '.join(keys)}.")
    return body


def save_settings(settings: Settings, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write settings as JSON. An existing file is replaced only with `overwrite`."""
    _write(Path(path), {**stamp("settings"), **asdict(settings)}, overwrite)


def load_settings(path: str | PathLike[str]) -> Settings:
    """Read a settings file. Keys that it leaves out take their defaults."""
    body = _read(Path(path), "settings", [setting.name for setting in fields(Settings)])
    try:
        return Settings(**body)
    except ValueError as error:
        raise ValueError(f"In {Path(path).name}: {error}") from error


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
    _write(Path(path), classes_document(classes), overwrite)


def load_classes(path: str | PathLike[str]) -> Classes:
    """Read fitted classes, to pass as `classes=`."""
    body = _read(Path(path), "classes", ["settings", "units", "granularity", "arrays"])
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
