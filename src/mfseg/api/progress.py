"""How a long job tells its caller how far it is, and what the user should know."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[int, int], None]
"""Is given the steps that are done and the steps in all. It may raise an exception to stop the job."""


def ignore_progress(done: int, total: int) -> None:
    """Stand in for a `Progress` where nobody is watching."""


@contextmanager
def blame_image(name: str) -> Iterator[None]:
    """Put the name of one image of many before the message of any bad input."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
