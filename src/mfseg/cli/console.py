"""Terminal output. Control characters are spelt out, so that a file's name is only ever text."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mfseg.api.progress import Progress, ignore_progress
from mfseg.io.names import escape_controls
from mfseg.notices import format_count
from mfseg.report.tables import Table

_MOST_ROWS = 24


def say(text: str) -> None:
    """Print a line for the user."""
    print(escape_controls(text), flush=True)  # rich lifts what is printed above its progress bar


def complain(text: str) -> None:
    """Print an error."""
    print(f"Error: {escape_controls(text)}", file=sys.stderr, flush=True)


def announce_files(*paths: Path | None) -> None:
    """Say that these files were written. None stands for an output that was not asked for."""
    for path in paths:
        if path:
            say(f"Wrote {path}")


def announce_series(paths: Sequence[Path]) -> None:
    """Say that a file was written for each of several images."""
    if len(paths) > 1:
        say(f"Wrote {paths[0]} and {format_count(len(paths) - 1, 'other')}")
    else:
        announce_files(*paths)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print rows of text in columns."""
    lines = [[escape_controls(text) for text in line] for line in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        padded = [text.ljust(width) for text, width in zip(line, widths, strict=True)]
        say("  ".join(padded).rstrip())


def show_first_rows(table: Table) -> None:
    """Print as much of a table as fits on a screen."""
    shown = table.shorten(_MOST_ROWS)
    show_table(shown.headings, shown.texts())
    if shown.footnote:
        say(shown.footnote)
    if len(table.lines) > _MOST_ROWS:
        say(f"These are the first {_MOST_ROWS} of {len(table.lines):,} rows. To write them all, give --table FILE.csv.")


@contextmanager
def show_progress(title: str) -> Iterator[Progress]:
    """Yield a function that moves a progress bar. There is no bar unless a person is at the terminal."""
    if not sys.stderr.isatty():
        yield ignore_progress
        return
    from rich import progress  # slow to import
    from rich.console import Console

    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = (
        progress.TextColumn(title),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
