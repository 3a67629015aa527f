"""What every reader shares: plain errors, and arrays that are decoded only when sliced."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mfseg.compute import Array

_DECODER_WORDS = ("imagecodecs", "missing dependencies", "pylibjpeg")


class UnreadableFile(ValueError):
    """A file that cannot be used; the message names it."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises into one line."""
    try:
        yield
    except (UnreadableFile, MemoryError):
        raise
    except PermissionError as error:
        raise UnreadableFile(f"Cannot read {path.name}: permission denied.") from error
    except Exception as error:  # decoders raise anything from struct.error to KeyError on damaged files
        if any(word in str(error) for word in _DECODER_WORDS) and not isinstance(error, OSError):
            raise UnreadableFile(
                f'{path.name} needs a decoder that is not installed: pip install "napari-multifractal[codecs]"'
            ) from error
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise UnreadableFile(
            f"Cannot read {path.name}: it is truncated, damaged or of another format ({detail})."
        ) from error


@dataclass(frozen=True)
class LazyArray:
    """Opens its file for each slice, so it holds no handle and can be sent to another process."""

    path: Path
    shape: tuple[int, ...]
    load: Callable[[Path, Any], Array]
    windowed: bool = True  # False if any slice costs a decoding of the whole file

    def __getitem__(self, key: Any) -> Array:
        with reading(self.path):
            return self.load(self.path, key)
