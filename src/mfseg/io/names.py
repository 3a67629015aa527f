"""What file names say about their files, and how to show names safely."""

from __future__ import annotations

import unicodedata
from pathlib import Path

DICOM_SUFFIXES = (".dcm", ".dicom", ".ima")
MICROSCOPE_SUFFIXES = (".czi", ".lif", ".nd2")
MRC_SUFFIXES = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".ccp4", ".mrc.gz", ".map.gz")
IMAGE_SUFFIXES = (
    *(".tif", ".tiff", ".btf", ".svs", ".lsm"),
    *(".png", ".jpg", ".jpeg", ".jp2", ".j2k", ".bmp", ".npy"),
    *DICOM_SUFFIXES,
    *MRC_SUFFIXES,
    *(".nii", ".nii.gz", ".nrrd", ".nhdr", ".h5", ".hdf5", ".hdf", ".he5"),
    *MICROSCOPE_SUFFIXES,
)
OUTLINE_SUFFIXES = (".geojson", ".json", ".geojson.gz", ".json.gz", ".roi", ".zip")
_STORE_MARKERS = ("zarr.json", ".zarray", ".zgroup")
STORE_FILES = (*_STORE_MARKERS, ".zattrs", ".zmetadata")
"""The names of a Zarr store's JSON files."""

_CONTROL_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")  # controls, surrogates, and separators of lines and paragraphs
_DIRECTION_MARKS = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def is_store(path: Path) -> bool:
    """Tell whether a path is a Zarr group or array."""
    return any((path / name).is_file() for name in _STORE_MARKERS)


def holds_outlines(path: Path) -> bool:
    return path.name.lower().endswith(OUTLINE_SUFFIXES)


def get_suffix(path: Path) -> str:
    """Return the extension in lower case, with both parts of one such as .nii.gz."""
    double_suffix = "".join(path.suffixes[-2:]).lower()
    if double_suffix in IMAGE_SUFFIXES + OUTLINE_SUFFIXES:
        return double_suffix
    return path.suffix.lower()


def get_stem(path: Path) -> str:
    """Return the name without its extension. The last number of a name such as 1.2.840.7 is not an extension."""
    if path.suffix[1:].isdecimal():
        return path.name
    return path.name[: len(path.name) - len(get_suffix(path))]


def append_to_stem(path: Path, text: str) -> Path:
    """Return the path with `text` just before its extension, as in a_2.nii.gz."""
    name = get_stem(path)
    return path.with_name(name + text + path.name.removeprefix(name))


def get_bare_name(path: Path) -> str:
    """Return what an image, its mask and its result have in common: a.ome.tif, A.png and a.ome_labels.tif give a."""
    name = unicodedata.normalize("NFC", path.name).casefold()
    previous_name = None
    while name != previous_name:
        previous_name = name
        for ending in (*IMAGE_SUFFIXES, *OUTLINE_SUFFIXES, ".zarr", ".ome", "_labels"):
            name = name.removesuffix(ending) or name
    return name


def escape_controls(text: str, keep: str = "") -> str:
    """Spell out control characters, other than those in `keep`, so that a name cannot steer a terminal."""
    if text.isprintable():
        return text
    characters = []
    for character in text:
        is_control = unicodedata.category(character) in _CONTROL_CATEGORIES or character in _DIRECTION_MARKS
        if is_control and character not in keep:
            character = ascii(character)[1:-1]
        characters.append(character)
    return "".join(characters)
