"""The file that holds fitted classes."""

from __future__ import annotations

from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from mfseg.io.documents.versions import make_stamp, open_document, read_json, write_document
from mfseg.models.builder import get_applying_builder
from mfseg.models.transfer.stored import encode_array, write_transfer
from mfseg.sampling.model import Classes
from mfseg.sampling.origin import Origin

_KEYS = ["settings", "sources", "units", "granularity", "arrays", "names", "colours", "origin", "classifier"]


def _sources(classes: Classes) -> dict[str, int]:
    return {source.name: source.version for source in get_applying_builder(classes).list_sources(classes)}


def classes_document(classes: Classes) -> dict[str, Any]:
    """Arrays are written as they are read back, so that classes have one digest before and after saving."""
    document = {
        **make_stamp("classes"),
        "settings": classes._settings(),
        "names": classes.names,
        "colours": classes.colours,
        "sources": _sources(classes),
        "units": asdict(classes._units),
        "granularity": classes._granularity.tolist(),
        "arrays": {name: array.astype(float).tolist() for name, array in classes._arrays.items()},
    }
    if classes._origin != Origin():
        document["origin"] = asdict(classes._origin)
    if transfer := classes._transfer():
        document["classifier"] = {name: encode_array(array) for name, array in write_transfer(transfer).items()}
    return document


def save_classes(classes: Classes, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write fitted classes as JSON.

    Parameters
    ----------
    classes : Classes
        The file holds their scribbles and samples of their images' features, but no image.
    path : path
    overwrite : bool
        Whether an existing file is replaced.

    Examples
    --------
    >>> import mfseg
    >>> result = mfseg.segment(mfseg.read_image("sample_data/two_classes.tif"), n_iter=40)
    >>> mfseg.save_classes(result.classes, "saved.json", overwrite=True)
    """
    classes._check_divides()
    write_document(Path(path), classes_document(classes), overwrite)


def load_classes(path: str | PathLike[str]) -> Classes:
    """Read classes that this or an earlier version saved.

    Parameters
    ----------
    path : path

    Returns
    -------
    Classes
        To pass as `classes=`.

    Examples
    --------
    >>> import mfseg
    >>> result = mfseg.segment(mfseg.read_image("sample_data/two_classes.tif"), n_iter=40)
    >>> mfseg.save_classes(result.classes.named(["ground", "object"]), "named.json", overwrite=True)
    >>> mfseg.load_classes("named.json").names
    ('ground', 'object')
    """
    return parse_classes(read_json(Path(path)), Path(path).name)


def parse_classes(document: Any, name: str) -> Classes:
    """Return the classes that JSON of any released version holds. `name` is that of its file."""
    from mfseg.io.documents.classes_schema import classes_from  # pydantic is slow to load

    body = open_document(document, "classes", _KEYS, name)
    try:
        classes = classes_from(body)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{name} is damaged ({error}). Fit and save the classes again.") from error
    ours = _sources(classes)
    if (saved := body.get("sources", dict.fromkeys(ours, 1))) != ours:  # files before version 3 list none
        raise ValueError(
            f"{name} was fitted on the features {str(saved)[:200]}, but this version has {ours}. "
            "Upgrade napari-multifractal, or fit the classes again."
        )
    return classes
