"""Save and load the JSON file that holds settings."""

from __future__ import annotations

from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path
from typing import Any

from mfseg.io.documents.versions import make_stamp, read_document, write_document
from mfseg.settings import Settings, named_settings


def describe_settings(settings: Settings) -> dict[str, Any]:
    """Return settings as a table of names and values."""
    return asdict(settings)


def parse_settings(document: Any) -> Settings:
    """Return the settings in a table of names and values."""
    if not isinstance(document, dict):
        raise ValueError("The settings should be a table of names and values.")
    return named_settings(document)


def save_settings(settings: Settings, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write settings as JSON.

    Parameters
    ----------
    settings : Settings
    path : str or path-like
    overwrite : bool
        Whether an existing file may be replaced.

    Examples
    --------
    >>> import mfseg
    >>> mfseg.save_settings(mfseg.Settings(n_classes=3), "three.json", overwrite=True)
    """
    write_document(Path(path), make_stamp("settings") | asdict(settings), overwrite)


def load_settings(path: str | PathLike[str]) -> Settings:
    """Read a settings file.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    Settings
        Keys that the file leaves out take their defaults.

    Examples
    --------
    >>> import mfseg
    >>> mfseg.save_settings(mfseg.Settings(n_classes=3), "three.json", overwrite=True)
    >>> mfseg.load_settings("three.json").n_classes
    3
    """
    path = Path(path)
    body = read_document(path, "settings", [setting.name for setting in fields(Settings)])
    try:
        return named_settings(body)
    except ValueError as error:
        raise ValueError(f"In {path.name}: {error}") from error
