"""Finding, downloading and checking the pretrained network's weights. Nothing is ever uploaded."""

from __future__ import annotations

import hashlib
import io
import os
from collections.abc import Callable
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

_no_download = ""  # why `load` does not download them in this process


class NoWeights(ValueError):
    """The weights are not on this machine, and could not be had."""


class HubUnreachable(NoWeights):
    """The hub did not answer, or is switched off."""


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
    """For a window, which asks its user first: from now on, nothing but `download` fetches the weights."""
    global _no_download
    _no_download = "The network's weights have not been downloaded."


def are_here() -> bool:
    """Whether the weights are on this machine. It asks no server, and does not read them."""
    return (path := _local_path()) is not None and path.is_file()


def download(progress: Callable[[int, int], None] | None = None) -> Path:
    """Fetch the weights into the Hugging Face cache, unless they are here, and check their digest.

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
    if (path := _local_path()) is None:
        from huggingface_hub import get_hf_file_metadata, hf_hub_download, hf_hub_url

        try:
            # The download itself retries for minutes when there is no connection.
            get_hf_file_metadata(hf_hub_url(REPOSITORY, FILE_NAME, revision=REVISION), token=False, timeout=_PATIENCE)
            bar = _reporting_bar(progress) if progress else None
            path = Path(hf_hub_download(REPOSITORY, FILE_NAME, revision=REVISION, token=False, tqdm_class=bar))
        except Exception as error:  # each HTTP library has errors of its own
            reason = str(error).partition("\n")[0][:200] or type(error).__name__
            _no_download = f"The network's weights could not be downloaded ({reason})."
            raise HubUnreachable(f"{_no_download} {_ADVICE}") from error
    _read(path)
    return path


def load() -> dict[str, Array]:
    """The weights by name, downloaded on first need. After one failure, it raises `NoWeights` at once."""
    if (path := _local_path()) is None and _no_download:
        raise NoWeights(f"{_no_download} {_ADVICE}")
    return _read(path or download())


_ADVICE = f"Get {FILE_NAME} from huggingface.co/{REPOSITORY}, and name its folder in {FOLDER_VARIABLE}."


def _local_path() -> Path | None:
    if folder := os.environ.get(FOLDER_VARIABLE):
        return Path(folder, FILE_NAME).expanduser()
    from huggingface_hub import try_to_load_from_cache

    cached = try_to_load_from_cache(REPOSITORY, FILE_NAME, revision=REVISION)
    return Path(cached) if isinstance(cached, str) else None


@lru_cache(maxsize=1)
def _read(path: Path) -> dict[str, Array]:
    from safetensors.numpy import load as parse

    try:
        with path.open("rb") as file:
            contents = file.read(N_BYTES + 1)
    except OSError as error:
        raise NoWeights(f"The network's weights cannot be read from {path}: {error.strerror}. {_ADVICE}") from error
    if hashlib.sha256(contents).hexdigest() != SHA256:
        raise NoWeights(f"{path} is damaged or is another network: its SHA-256 digest is wrong. Delete it. {_ADVICE}")
    return parse(contents)


def _reporting_bar(progress: Callable[[int, int], None]) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):
        def __init__(self, **options: Any) -> None:
            super().__init__(total=N_BYTES, initial=options.get("initial", 0), file=io.StringIO())

        def update(self, n: float | None = 1) -> None:
            super().update(n)
            progress(min(int(self.n), N_BYTES), N_BYTES)

    return Bar
