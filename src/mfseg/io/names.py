"""File names: what they say about a file, and how to show them safely."""

from __future__ import annotations

import unicodedata
from pathlib import Path

_TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".svs", ".lsm")
_PICTURE_SUFFIXES = (*_TIFF_SUFFIXES, ".png", ".jpg", ".jpeg", ".jp2", ".j2k", ".bmp", ".npy")
DICOM_SUFFIXES = (".dcm", ".dicom", ".ima")
MICROSCOPE_SUFFIXES = (".czi", ".lif", ".nd2")
MRC_SUFFIXES = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".ccp4", ".mrc.gz", ".map.gz")
VOLUME_SUFFIXES = (".nii", ".nii.gz", ".nrrd", ".nhdr", ".h5", ".hdf5", ".hdf", ".he5")
IMAGE_SUFFIXES = (*_PICTURE_SUFFIXES, *DICOM_SUFFIXES, *MRC_SUFFIXES, *VOLUME_SUFFIXES, *MICROSCOPE_SUFFIXES)
OUTLINE_SUFFIXES = (".geojson", ".json", ".geojson.gz", ".json.gz", ".roi", ".zip")
STORE_FILES = ("zarr.json", ".zarray", ".zgroup", ".zattrs")
_DIRECTION_MARKS = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in STORE_FILES[:3])


def holds_outlines(path: Path) -> bool:
    return path.name.lower().endswith(OUTLINE_SUFFIXES)


def suffix_of(path: Path) -> str:
    """Return the extension in lower case, with both parts of one such as .nii.gz."""
    double = "".join(path.suffixes[-2:]).lower()
    return double if double in IMAGE_SUFFIXES + OUTLINE_SUFFIXES else path.suffix.lower()


def stem(path: Path) -> str:
    """Return the name without its extension. The last number of a name such as 1.2.840.7 is not one."""
    return path.name if path.suffix[1:].isdecimal() else path.name[: len(path.name) - len(suffix_of(path))]


def bare_name(path: Path) -> str:
    """Return what an image, its mask and its result have in common: a.ome.tif, A.png and a.ome_labels.tif give a."""
    name = unicodedata.normalize("NFC", path.name).casefold()
    before = None
    while name != before:
        before = name
        for ending in (*IMAGE_SUFFIXES, *OUTLINE_SUFFIXES, ".zarr", ".ome", "_labels"):
            name = name.removesuffix(ending) or name
    return name


def printable(text: str, keep: str = "") -> str:
    """Spell out control characters, so that a name cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(_spell_out(character, keep) for character in text)


def _spell_out(character: str, keep: str) -> str:
    is_control = unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") or character in _DIRECTION_MARKS
    return ascii(character)[1:-1] if is_control and character not in keep else character
