"""Printing: tables for people, JSON for programs, and progress on standard error."""

import json
import math
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from rich import box
from rich.console import Console
from rich.table import Table

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130  # Exit statuses.
_PATIENCE = 1.5  # Seconds.
Item = TypeVar("Item")


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], right: Sequence[str] = ()) -> None:
    """Print rows under headers. The columns named in `right` are numbers, which are never wrapped."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for header in headers:
        is_number = header in right
        table.add_column(header, justify="right" if is_number else "left", no_wrap=is_number, overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False, default=_plain))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def with_progress(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    from rich.progress import track

    console = Console(stderr=True)
    yield from track(items, description, total, console=console, transient=True, disable=not console.is_terminal)


@contextmanager
def showing_grids() -> Iterator[None]:
    """Once a solve has taken a while, a bar for its grid in a terminal, and in a log a line for each grid."""
    from rich.progress import Progress, TimeElapsedColumn

    from pdesolve.solver.progress import watcher

    console, started, shown = Console(stderr=True), time.monotonic(), [""]
    bar = Progress(*Progress.get_default_columns()[:3], TimeElapsedColumn(), console=console, transient=True)
    task = bar.add_task("", total=1.0)

    def show(grid: str, share: float) -> None:
        waited = time.monotonic() - started
        if console.is_terminal and waited > _PATIENCE:
            bar.start()
            bar.update(task, description=f"Solving on {grid}", completed=share)
        elif grid != shown[0] and waited > 10 * _PATIENCE:
            print(f"Solving on {grid}", file=sys.stderr, flush=True)
            shown[0] = grid

    token = watcher.set(show)
    try:
        yield
    finally:
        watcher.reset(token)
        if console.is_terminal:
            bar.stop()


def to_known_digits(value: float, error: float) -> str:
    """`value`, down to the digit after the first that `error` puts in doubt."""
    if not value:
        return "0"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2 if error else 12
    whole = math.floor(math.log10(abs(value))) + 1
    return f"{value:,.{min(max(digits, whole, 2), 12)}g}"
