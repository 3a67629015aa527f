"""What every reader shares: plain errors, and arrays that are decoded only when sliced."""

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
from mfseg.notices import advise_installing

_DECODER_WORDS = ("imagecodecs", "missing dependencies", "pylibjpeg")
_FOLDERS = r"(?<![\w/])(?:[A-Za-z]:)?(?:[/\\]+[^/\\'\"\s]+)+[/\\]+"  # of an absolute path in a decoder's message


class UnreadableFile(ValueError):
    """A file that cannot be used; the message names it."""


class MissingPart(UnreadableFile):
    """A file whose pixels are partly in another that is absent."""


class SeveralSeries(UnreadableFile):
    """A file of several images, none of which has been chosen."""


def explain_failure(error: Exception) -> str:
    """Say in one line why one file of many failed, without the folders above it."""
    if isinstance(error, MemoryError):
        return "Out of memory. Segment in tiles: -o OUT.zarr, or --tile-size 1024."
    if isinstance(error, OSError) and error.filename:
        return f"{Path(str(error.filename)).name}: {error.strerror}."
    if isinstance(error, ValueError | OSError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}"


def choose_series(path: Path, descriptions: Sequence[str], series: int | None) -> int:
    """Return the position of the image that the user asked for, or of the only one."""
    count = len(descriptions)
    if series is None and count > 1:
        listed = "; ".join(f"{number}: {text}" for number, text in enumerate(descriptions[:8]))
        if count > 8:
            listed += "; …"
        raise SeveralSeries(
            f"{path.name} holds {count} images ({listed}). Choose one with --series N, or series=N in Python."
        )
    if series is not None and not 0 <= series < count:
        raise UnreadableFile(f"{path.name} has no series {series}: it holds {count} image(s), numbered from 0.")
    return series or 0


@contextmanager
def reading(path: Path, is_private: bool = False) -> Iterator[None]:
    """Turn whatever a decoder raises into one line that names the file.

    Decoders quote the values that they stumble on, so for a file that `is_private` their words are left out.
    """
    try:
        yield
    except (UnreadableFile, TooLarge, MemoryError):
        raise
    except PermissionError as error:
        raise UnreadableFile(f"Cannot read {path.name}: permission denied.") from error
    except Exception as error:  # decoders raise anything from struct.error to KeyError on damaged files
        if any(word in str(error) for word in _DECODER_WORDS) and not isinstance(error, OSError):
            advice = advise_installing("codecs")
            raise UnreadableFile(f"{path.name} needs a decoder that is not installed. {advice}") from error
        problem = f"Cannot read {path.name}: it is truncated, damaged or of another format"
        if is_private:
            raise UnreadableFile(f"{problem}.") from None
        detail = re.sub(_FOLDERS, "", str(error).replace(f"{path.absolute().parent}{os.sep}", ""))
        raise UnreadableFile(f"{problem} ({' '.join(detail.split())[:200] or type(error).__name__}).") from error


def library(module: str, path: Path, extra: str = "volumes") -> Any:
    """Import one of the libraries of an extra, for reading or writing `path`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        advice = advise_installing(extra)
        raise UnreadableFile(f"{path.name} needs {module}, which is not installed. {advice}") from error


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(3) == b"\x1f\x8b\x08"


def unzipped(path: Path) -> Any:
    return gzip.open(path) if is_gzipped(path) else path.open("rb")


def check_length(path: Path, n_bytes: int) -> None:
    size = path.stat().st_size
    if size < n_bytes:
        raise UnreadableFile(f"{path.name} is truncated: its header calls for {n_bytes:,} bytes, and it has {size:,}.")


def load_contiguous(offset: int, dtype: Any, shape: tuple[int, ...], path: Path, key: Any) -> Array:
    """Slice one block of a file, which may be larger than memory."""
    return np.array(np.memmap(path, dtype, "r", offset, shape)[key])


def load_stream(stream: Any, offset: int, dtype: Any, shape: tuple[int, ...]) -> Array:
    """Inflate no more than the header declares. The libraries of these formats would inflate all that a file holds."""
    stream.seek(offset)
    values = np.frombuffer(stream.read(math.prod(shape) * dtype.itemsize), dtype).reshape(shape)
    stream.read(1)  # at the end, the checksum is compared
    return values


@dataclass(frozen=True)
class LazyArray:
    """An array that opens its file for each slice, so it holds no handle and can be sent to another process."""

    path: Path
    shape: tuple[int, ...]
    load: Callable[[Path, Any], Array]
    windowed: bool = True  # False if any slice costs a decoding of the whole file
    verbatim: bool = True  # False if other programs read other numbers from the file

    def __getitem__(self, key: Any) -> Array:
        with reading(self.path):
            return self.load(self.path, key)


def full_key(key: Any, n_axes: int) -> tuple[Any, ...]:
    """Return a subscript with one whole number or slice for each axis."""
    parts = () if key is ... else key if isinstance(key, tuple) else (key,)
    return (*parts, *[slice(None)] * (n_axes - len(parts)))


def load_by_plane(planes: Array, n_axes: int, key: Any, read: Callable[[Any, tuple[Any, ...]], Array]) -> Array:
    """Slice an array of `n_axes` axes whose planes are stored one by one.

    `planes` has the shape of the stack, and holds what `read` needs to find each plane: an offset, a number or a name.
    `read` is given that, and the subscript within the plane.
    """
    parts = full_key(key, n_axes)
    wanted = np.asarray(planes[parts[: planes.ndim]])
    values = None
    for index in np.ndindex(wanted.shape):
        window = read(wanted[index].item(), parts[planes.ndim :])
        if values is None:
            values = np.empty(wanted.shape + window.shape, window.dtype)
        values[index] = window
    return np.asarray(values)


@dataclass(frozen=True)
class Mirrored:
    """A lazy array with some axes reversed."""

    data: Any
    reversed_axes: tuple[int, ...]
    verbatim = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    @property
    def windowed(self) -> bool:
        return bool(getattr(self.data, "windowed", True))

    def __getitem__(self, key: Any) -> Array:
        parts = list(full_key(key, len(self.shape)))
        flips = []
        for axis in self.reversed_axes:
            wanted = range(self.shape[axis])[::-1][parts[axis]]
            if isinstance(wanted, range):
                forward = wanted[::-1]
                parts[axis] = slice(forward.start, forward.stop, forward.step)
                flips.append(sum(isinstance(part, slice) for part in parts[:axis]))
            else:
                parts[axis] = wanted
        return np.flip(self.data[tuple(parts)], tuple(flips))
