"""What every reader shares: errors in plain words, and arrays that are decoded only when they are sliced.

A `key` is a NumPy subscript of whole numbers and slices, or `...`.
"""

from __future__ import annotations

import gzip
import importlib
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.io.limits import TooLarge
from mfseg.notices import advise_installing, format_count

_SIGNS_OF_A_MISSING_DECODER = ("imagecodecs", "missing dependencies", "pylibjpeg")
_FOLDERS_OF_ABSOLUTE_PATH = re.compile(r"(?<![\w/])(?:[A-Za-z]:)?(?:[/\\]+[^/\\'\"\s]+)+[/\\]+")
_MOST_SERIES_LISTED = 8


class UnreadableFile(ValueError):
    """A file cannot be used. The message names it."""


class MissingPart(UnreadableFile):
    """Some of a file's pixels are in another file, which is absent."""


class SeveralSeries(UnreadableFile):
    """A file holds several images, and none has been chosen."""


def explain_failure(error: Exception) -> str:
    """Say in one line why one file of many failed, without naming the folders above it."""
    if isinstance(error, MemoryError):
        return "Out of memory. Segment in tiles: -o OUT.zarr, or --tile-size 1024."
    if isinstance(error, OSError) and error.filename:
        return f"{Path(str(error.filename)).name}: {error.strerror}."
    if isinstance(error, ValueError | OSError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}"


@contextmanager
def explain_read_errors(path: Path, is_private: bool = False) -> Iterator[None]:
    """Turn whatever a decoder raises into an `UnreadableFile` of one line that names the file.

    Decoders quote the values that they stumble on, so their words are left out if the file `is_private`.
    """
    try:
        yield
    except (UnreadableFile, TooLarge, MemoryError):
        raise
    except PermissionError as error:
        raise UnreadableFile(f"Cannot read {path.name}: permission denied.") from error
    except Exception as error:  # On a damaged file, decoders raise anything from struct.error to KeyError.
        if not isinstance(error, OSError) and any(sign in str(error) for sign in _SIGNS_OF_A_MISSING_DECODER):
            advice = advise_installing("codecs")
            raise UnreadableFile(f"{path.name} needs a decoder that is not installed. {advice}") from error
        problem = f"Cannot read {path.name}: it is truncated, damaged or of another format"
        if is_private:
            raise UnreadableFile(f"{problem}.") from None
        raise UnreadableFile(f"{problem} ({_summarise_error(error, path)}).") from error


def _summarise_error(error: Exception, path: Path) -> str:
    """Return a decoder's message on one short line, without the names of folders."""
    text = str(error).replace(f"{path.absolute().parent}{os.sep}", "")
    text = _FOLDERS_OF_ABSOLUTE_PATH.sub("", text)
    return " ".join(text.split())[:200] or type(error).__name__


def import_library(module: str, path: Path, extra: str = "volumes") -> Any:
    """Import a library that `path` needs. If it is absent, say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        advice = advise_installing(extra)
        raise UnreadableFile(f"{path.name} needs {module}, which is not installed. {advice}") from error


def format_shape(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape))


def choose_series(path: Path, descriptions: Sequence[str], series: int | None) -> int:
    """Return the position of the image that the user asked for, or of the only one. Otherwise list the choices."""
    n_images = len(descriptions)
    if series is None and n_images > 1:
        choices = [f"{number}: {text}" for number, text in enumerate(descriptions[:_MOST_SERIES_LISTED])]
        if n_images > _MOST_SERIES_LISTED:
            choices.append("…")
        raise SeveralSeries(
            f"{path.name} holds {n_images} images ({'; '.join(choices)}). "
            "Choose one with --series N, or series=N in Python."
        )
    if series is not None and not 0 <= series < n_images:
        raise UnreadableFile(
            f"{path.name} has no series {series}: it holds {format_count(n_images, 'image')}, numbered from 0."
        )
    return series or 0


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(3) == b"\x1f\x8b\x08"


def open_unzipped(path: Path) -> Any:
    """Open a file for reading bytes, through gzip if it is compressed."""
    if is_gzipped(path):
        return gzip.open(path)
    return path.open("rb")


def check_length(path: Path, n_bytes: int) -> None:
    """Refuse a file that is shorter than its header says."""
    size = path.stat().st_size
    if size < n_bytes:
        raise UnreadableFile(
            f"{path.name} is truncated: its header calls for {n_bytes:,} bytes, and it has {size:,}. Copy it again."
        )


def load_contiguous(offset: int, dtype: Any, shape: tuple[int, ...], path: Path, key: Any) -> Array:
    """Read part of an array that is stored as one uncompressed block, which may be larger than memory."""
    return np.array(np.memmap(path, dtype, "r", offset, shape)[key])


def load_stream(stream: Any, offset: int, dtype: Any, shape: tuple[int, ...]) -> Array:
    """Read an array from a compressed stream, inflating no more than its header declares.

    The formats' own libraries would inflate all that a file holds, which may be far more.
    """
    stream.seek(offset)
    contents = stream.read(math.prod(shape) * dtype.itemsize)
    stream.read(1)  # On reaching its end, the stream compares its checksum.
    return np.frombuffer(contents, dtype).reshape(shape)


def expand_key(key: Any, n_axes: int) -> tuple[Any, ...]:
    """Return the same subscript with one whole number or slice for each axis."""
    if key is ...:
        key = ()
    elif not isinstance(key, tuple):
        key = (key,)
    return key + (slice(None),) * (n_axes - len(key))


def load_by_plane(
    locations: Array, n_axes: int, key: Any, read_window: Callable[[Any, tuple[Any, ...]], Array]
) -> Array:
    """Read part of an array of `n_axes` axes whose planes are stored one by one.

    `locations` has the shape of the stack, and holds what is needed to find each plane: an offset, a number or a file
    name. `read_window` is called with one of those and with the subscript within the plane.
    """
    key = expand_key(key, n_axes)
    stack_key = key[: locations.ndim]
    plane_key = key[locations.ndim :]
    wanted = np.asarray(locations[stack_key])
    values = None
    for index in np.ndindex(wanted.shape):
        window = read_window(wanted[index].item(), plane_key)
        if values is None:
            values = np.empty(wanted.shape + window.shape, window.dtype)
        values[index] = window
    return np.asarray(values)


@dataclass(frozen=True)
class LazyArray:
    """An array that opens its file for each slice, so it holds no handle and can be sent to another process."""

    path: Path
    shape: tuple[int, ...]
    load: Callable[[Path, Any], Array]  # called with the path and a key
    windowed: bool = True  # False if any slice costs a decoding of the whole file
    verbatim: bool = True  # False if other programs read other numbers from the file

    def __getitem__(self, key: Any) -> Array:
        with explain_read_errors(self.path):
            return self.load(self.path, key)


@dataclass(frozen=True)
class Mirrored:
    """A lazy array with some of its axes reversed."""

    data: Any
    reversed_axes: tuple[int, ...]
    verbatim = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    @property
    def windowed(self) -> bool:
        return getattr(self.data, "windowed", True)

    def __getitem__(self, key: Any) -> Array:
        # Not every reader takes a negative step, so the window is read forwards and then flipped.
        stored_key = list(expand_key(key, len(self.shape)))
        axes_to_flip = []
        for axis in self.reversed_axes:
            stored_indices = range(self.shape[axis])[::-1][stored_key[axis]]
            if isinstance(stored_indices, range):
                forwards = stored_indices[::-1]
                stored_key[axis] = slice(forwards.start, forwards.stop, forwards.step)
                axis_in_window = sum(isinstance(part, slice) for part in stored_key[:axis])
                axes_to_flip.append(axis_in_window)
            else:
                stored_key[axis] = stored_indices
        return np.flip(self.data[tuple(stored_key)], tuple(axes_to_flip))
