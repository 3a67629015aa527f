"""Save and load the JSON file that holds fitted classes."""

from __future__ import annotations

from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from mfseg.io.documents.classes_schema import SavedClasses, build_classes
from mfseg.io.documents.json_text import read_json
from mfseg.io.documents.versions import make_stamp, open_document, write_document
from mfseg.models.builder import get_applying_builder
from mfseg.models.transfer.stored import encode_array, write_transfer
from mfseg.sampling.model import Classes
from mfseg.sampling.origin import Origin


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
    write_document(Path(path), describe_classes(classes), overwrite)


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
    path = Path(path)
    return parse_classes(read_json(path), path.name)


def describe_classes(classes: Classes) -> dict[str, Any]:
    """Return the JSON of classes. Arrays are written as they are read back, so saving does not change their digest."""
    document = {
        **make_stamp("classes"),
        "settings": classes._settings(),
        "names": classes.names,
        "colours": classes.colours,
        "sources": _list_feature_versions(classes),
        "units": asdict(classes._units),
        "granularity": classes._granularity.tolist(),
        "arrays": {name: array.astype(float).tolist() for name, array in classes._arrays.items()},
    }
    if classes._origin != Origin():
        document["origin"] = asdict(classes._origin)
    transfer = classes._transfer()
    if transfer:
        document["classifier"] = {name: encode_array(array) for name, array in write_transfer(transfer).items()}
    return document


def parse_classes(document: Any, file_name: str) -> Classes:
    """Return the classes that JSON of any released version holds."""
    body = open_document(document, "classes", [*SavedClasses.model_fields, "sources"], file_name)
    try:
        classes = build_classes(body)
    except (ValueError, OverflowError) as error:
        fault = str(error).rstrip(".")
        raise ValueError(f"{file_name} is damaged ({fault}). Correct it, or fit and save the classes again.") from error
    our_versions = _list_feature_versions(classes)
    saved_versions = body.get("sources", dict.fromkeys(our_versions, 1))  # Files before version 3 list none.
    if saved_versions != our_versions:
        raise ValueError(
            f"{file_name} was fitted on the features {str(saved_versions)[:200]}, but this version has "
            f"{our_versions}. Upgrade napari-multifractal, or fit the classes again."
        )
    return classes


def _list_feature_versions(classes: Classes) -> dict[str, int]:
    return {source.name: source.version for source in get_applying_builder(classes).list_sources(classes)}
