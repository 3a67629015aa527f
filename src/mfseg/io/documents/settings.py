"""The file that holds settings."""

from __future__ import annotations

from dataclasses import asdict, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

from mfseg.io.documents.versions import read_document, stamp, write_document
from mfseg.settings import AUTO, Settings, is_auto, named_settings


def settings_document(settings: Settings) -> dict[str, Any]:
    document = {name: "auto" if is_auto(value) else value for name, value in asdict(settings).items()}
    document["burn_in"] = int(settings.burn_in)  # a record says how many iterations were left out
    return document


def settings_from(document: Any) -> Settings:
    if not isinstance(document, dict):
        raise ValueError("The settings should be a table of names and values.")
    settings = named_settings(document)
    following = replace(settings, burn_in=AUTO["burn_in"])
    return following if following.burn_in == settings.burn_in else settings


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
    write_document(Path(path), {**stamp("settings"), **settings_document(settings)}, overwrite)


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
    body = read_document(Path(path), "settings", [setting.name for setting in fields(Settings)])
    try:
        return settings_from(body)
    except ValueError as error:
        raise ValueError(f"In {Path(path).name}: {error}") from error
