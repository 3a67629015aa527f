"""How a long job tells its caller how far it is, and at which image it failed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")

Progress = Callable[[int, int], None]
"""A function that is told how many steps are done, and of how many. It may raise an exception to stop the job."""


def ignore_progress(done: int, total: int) -> None:
    """Stand in for a `Progress` where nobody is watching."""


@contextmanager
def blame_image(name: str) -> Iterator[None]:
    """Put the name of one image of many before the message of any bad input."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def track(items: Sequence[Item], progress: Progress) -> Iterator[Item]:
    """Yield each item, and report it as done when the next is asked for."""
    for done, item in enumerate(items, 1):
        yield item
        progress(done, len(items))
