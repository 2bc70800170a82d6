"""Printing: tables for people, JSON for programs, and progress on standard error."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

from rich import box
from rich.console import Console
from rich.table import Table

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130  # Exit statuses.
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


def to_known_digits(value: float, error: float) -> str:
    """`value`, down to the digit after the first that `error` puts in doubt."""
    if not value:
        return "0"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2 if error else 12
    whole = math.floor(math.log10(abs(value))) + 1
    return f"{value:,.{min(max(digits, whole, 2), 12)}g}"
