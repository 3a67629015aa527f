"""Finding, downloading and checking the pretrained network's weights. Nothing is ever uploaded."""

from __future__ import annotations

import hashlib
import io
import os
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

from mfseg._jit import Array

REPOSITORY = "facebook/dinov2-with-registers-small"
REVISION = "0d9846e56b43a21fa46d7f3f5070f0506a5795a9"
FILE_NAME = "model.safetensors"
SHA256 = "78e7f952c5af83cf6da38f08ff52b062bbe00c1adf39c4c7e0361969f27abae7"
N_BYTES = 88_256_200
FOLDER_VARIABLE = "MFSEG_WEIGHTS"
_PATIENCE = 5  # seconds for the hub to answer
_N_ATTEMPTS = 2  # downloads in a row that may arrive damaged
_ADVICE = f"Get {FILE_NAME} from huggingface.co/{REPOSITORY}, and name its folder in {FOLDER_VARIABLE}."

_no_download = ""  # why `load` does not download them in this process


class NoWeights(ValueError):
    """The weights are not on this machine, and could not be had."""


class HubUnreachable(NoWeights):
    """The hub did not answer, or is switched off."""


class DamagedWeights(NoWeights):
    """The file's digest is not that of the weights."""


def use_folder(folder: str | PathLike[str] | None) -> None:
    """Read the weights from a folder, in this process and those that it starts. Nothing is then downloaded.

    Parameters
    ----------
    folder : path or None
        It holds `model.safetensors`. None goes back to the Hugging Face cache.

    Raises
    ------
    NoWeights
        If the folder does not hold the right file. The choice then stays as it was.
    """
    if folder is None:
        os.environ.pop(FOLDER_VARIABLE, None)
        return
    _read(Path(folder).absolute() / FILE_NAME)
    os.environ[FOLDER_VARIABLE] = str(Path(folder).absolute())


def download_only_when_asked() -> None:
    """Let nothing but `download` fetch the weights from now on, so that a window can ask its user first."""
    global _no_download
    _no_download = "The network's weights have not been downloaded."


def are_here() -> bool:
    """Tell whether the weights are on this machine, without asking a server or reading them."""
    path = _find_file()
    return path is not None and path.is_file()


def download(progress: Callable[[int, int], None] | None = None) -> Path:
    """Fetch the weights into the Hugging Face cache, unless they are here, and check their digest.

    A damaged file in the cache is deleted and fetched again.

    Parameters
    ----------
    progress : callable, optional
        Called with the bytes so far and in all. Without it, a terminal shows a progress bar.

    Returns
    -------
    Path
        The file.

    Raises
    ------
    NoWeights
        If the hub cannot be reached or is switched off, or the file is not the right one.
    """
    global _no_download
    path = _find_sound_file()
    if path is not None:
        return path
    for _ in range(_N_ATTEMPTS):
        _fetch(progress)
        path = _find_sound_file()
        if path is not None:
            return path
    _no_download = "The network's weights were downloaded twice, and arrived damaged both times."
    raise DamagedWeights(f"{_no_download} {_ADVICE}")


def load() -> dict[str, Array]:
    """Return the weights by name, downloading them on first need. After one failure, raise `NoWeights` at once."""
    if _no_download and _find_sound_file() is None:
        raise NoWeights(f"{_no_download} {_ADVICE}")
    return _read(download())


def _fetch(progress: Callable[[int, int], None] | None) -> None:
    """Download the file into the cache. After a failure, `load` does not try again in this process."""
    from huggingface_hub import get_hf_file_metadata, hf_hub_download, hf_hub_url

    global _no_download
    try:
        # The download itself retries for minutes when there is no connection.
        get_hf_file_metadata(hf_hub_url(REPOSITORY, FILE_NAME, revision=REVISION), token=False, timeout=_PATIENCE)
        bar = _make_reporting_bar(progress) if progress else None
        hf_hub_download(REPOSITORY, FILE_NAME, revision=REVISION, token=False, tqdm_class=bar)
    except Exception as error:  # each HTTP library has errors of its own
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0][:200] or type(error).__name__
        _no_download = f"The network's weights could not be downloaded ({reason})."
        raise HubUnreachable(f"{_no_download} {_ADVICE}") from error


def _find_file() -> Path | None:
    """Return the file in the folder that the user named, or else the one in the cache, if there is one."""
    folder = os.environ.get(FOLDER_VARIABLE)
    if folder:
        return Path(folder, FILE_NAME).expanduser()
    from huggingface_hub import try_to_load_from_cache

    cached = try_to_load_from_cache(REPOSITORY, FILE_NAME, revision=REVISION)
    return Path(cached) if isinstance(cached, str) else None


def _find_sound_file() -> Path | None:
    """Return the file once its digest is checked. A damaged file is deleted from the cache, but never elsewhere."""
    path = _find_file()
    if path is None:
        return None
    try:
        _read(path)
    except DamagedWeights:
        if os.environ.get(FOLDER_VARIABLE):
            raise
        # The cache's file is a link to a blob, which the hub would link to again.
        with suppress(OSError):
            path.resolve().unlink()
            path.unlink()
        return None
    return path


@lru_cache(maxsize=1)
def _read(path: Path) -> dict[str, Array]:
    """Return the weights in a file, which is parsed only once its digest is known to be right."""
    from safetensors.numpy import load as parse

    try:
        with path.open("rb") as file:
            contents = file.read(N_BYTES + 1)
    except OSError as error:
        raise NoWeights(f"The network's weights cannot be read ({error.strerror}). {_ADVICE}") from error
    if hashlib.sha256(contents).hexdigest() != SHA256:
        raise DamagedWeights(f"{path.name} is damaged or is another network: its SHA-256 digest is wrong. {_ADVICE}")
    return parse(contents)


def _make_reporting_bar(progress: Callable[[int, int], None]) -> Any:
    """Return a class of progress bar for the hub, which draws nothing and calls `progress` instead."""
    from tqdm import tqdm

    class Bar(tqdm):
        def __init__(self, **options: Any) -> None:
            super().__init__(total=N_BYTES, initial=options.get("initial", 0), file=io.StringIO())

        def update(self, n: float | None = 1) -> None:
            super().update(n)
            progress(min(int(self.n), N_BYTES), N_BYTES)

    return Bar
