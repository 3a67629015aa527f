"""Terminal output. Control characters are spelt out, so that a file's name is only ever text."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from mfseg.api.progress import Progress
from mfseg.io.names import printable
from mfseg.report.tables import Table

_MOST_ROWS = 24


def say(text: str) -> None:
    print(printable(text), flush=True)  # rich lifts what is printed above its progress bar


def complain(text: str) -> None:
    print(f"Error: {printable(text)}", file=sys.stderr, flush=True)


def show_table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [list(map(printable, line)) for line in (columns, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        say("  ".join(map(str.ljust, line, widths)).rstrip())


def show_rows(table: Table) -> None:
    show_table(table.headings, table.texts()[:_MOST_ROWS])
    if table.footnote:
        say(table.footnote)
    if len(table.lines) > _MOST_ROWS:
        say(f"{len(table.lines) - _MOST_ROWS} more rows; --table writes them all.")


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress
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
