"""Showing how far a run has come, on standard error."""

import sys
import time
from types import TracebackType
from typing import Self

from rich import progress
from rich.console import Console

_SECONDS_BETWEEN_LINES = 10


class Progress:
    """A bar in a terminal or a notebook, and now and then a line in a log."""

    def __init__(self, total: int, shown: bool) -> None:
        self._total, self._shown, self._last_line = total, shown, time.monotonic()
        console = Console(stderr=True)
        self._is_live = shown and (console.is_terminal or console.is_jupyter)
        columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
        self._bar = progress.Progress("{task.description}", *columns, console=console, transient=True)
        self._task = self._bar.add_task("Solving", total=total)

    def say(self, sentence: str) -> None:
        if self._shown:
            print(sentence, file=sys.stderr, flush=True)

    def update(self, done: int, doing: str = "Solving") -> None:
        self._bar.update(self._task, completed=done, description=doing)
        if not self._is_live and time.monotonic() > self._last_line + _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            self.say(f"{doing}: {done:,} of {self._total:,} rows")

    def __enter__(self) -> Self:
        if self._is_live:
            self._bar.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        if self._is_live:
            self._bar.stop()
