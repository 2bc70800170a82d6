"""The finished rows of a run, kept on disk so that it can resume.

A journal has one line of JSON for each chunk of rows. A kill can tear only the last line, which is then dropped.
Its name holds the fingerprint of the run's settings, and each line the digest of its rows, so nothing is reused
for other settings or for rows that have been edited since.
"""

import glob
import hashlib
import json
import marshal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout
from pydantic_core import from_json, to_json

from pdesolve.batches.job import Row, Solved
from pdesolve.batches.shipping import digest
from pdesolve.core.atomic import remove_leftovers
from pdesolve.core.errors import InputError


class Journal:
    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def resume(self, rows: Iterator[Row], on_reuse: Callable[[Solved], None]) -> Iterator[Row]:
        """Pass over the rows that are done, and return the others."""
        self._stream.seek(0)
        end, changed = 0, []
        for line in self._stream:
            try:
                entry = _loaded(line if line.endswith(b"\n") else b"")
                solved, expected = Solved(**entry["solved"]), entry["digest"]
            except (ValueError, KeyError, TypeError):
                break
            chunk = list(islice(rows, len(solved.status)))
            if _rows_digest(chunk) != expected:
                changed = chunk
                break
            on_reuse(solved)
            end += len(line)
        self._stream.seek(end)
        self._stream.truncate()
        return chain(changed, rows)

    def append(self, chunk: list[Row], solved: Solved) -> None:
        entry = {"digest": _rows_digest(chunk), "cells": [row.cells for row in chunk], "solved": vars(solved)}
        self._stream.write(_dumped(entry) + b"\n")
        self._stream.flush()

    def chunks(self) -> Iterator[tuple[list[list[Any]], Solved]]:
        """The cells and the outcome of every chunk so far."""
        self._stream.seek(0)
        for line in self._stream:
            entry = _loaded(line)
            yield entry["cells"], Solved(**entry["solved"])


def _dumped(entry: dict[str, Any]) -> bytes:
    try:
        return to_json(entry)  # Several times as fast as json.
    except ValueError:  # Half a surrogate pair, which has no UTF-8.
        return json.dumps(entry).encode()


def _loaded(line: bytes) -> Any:
    try:
        return from_json(line, cache_strings=False)
    except ValueError:
        return json.loads(line)


def _rows_digest(chunk: list[Row]) -> str:
    """Rows of plain data skip JSON, which is slow to write floats. Format 2 does not depend on what is shared."""
    try:
        return hashlib.sha256(marshal.dumps(list(map(tuple, chunk)), 2)).hexdigest()[:16]
    except ValueError:
        return digest(chunk)


@contextmanager
def open_journal(output: Path, fingerprint: str, say: Callable[[str], None]) -> Iterator[Journal]:
    """The journal beside `output`, for this run alone. It is deleted only if the block ends without an error."""
    path = output.with_name(f"{output.name}.{fingerprint[:8]}.partial")
    lock_path = output.with_name(f".{output.name}.lock")
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(lock_path, blocking=False))
        except Timeout:
            raise InputError(f"Another run is writing {output}. Wait for it, or choose another path.") from None
        except OSError as error:
            raise InputError(f"Cannot write {output}: {error.strerror}. Choose another path.") from None
        stack.callback(_remove_lock, lock_path)
        remove_leftovers(output)
        earlier = set(output.parent.glob(f"{glob.escape(output.name)}.{'[0-9a-f]' * 8}.partial"))
        if earlier and path not in earlier:
            say(f"An unfinished run for {output} had other settings, so this one starts from the first row.")
        try:
            with path.open("a+b") as stream:
                yield Journal(stream)
        except OSError as error:
            raise InputError(
                f"Cannot go on with {output}: {error}. Put that right, then run the same command again to resume."
            ) from error
        finally:
            if path.exists() and not path.stat().st_size:
                path.unlink()
        for finished in earlier | {path}:
            finished.unlink(missing_ok=True)


def _remove_lock(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except PermissionError:  # Windows, where filelock removes it on release.
        return
