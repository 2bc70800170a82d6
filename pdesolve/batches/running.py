"""Running a job over rows: resuming, solving, and writing the table."""

import gc
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pdesolve.batches.dispatch import chunk_rows, solved_chunks
from pdesolve.batches.job import FAILED, OK, Job, Solved
from pdesolve.batches.journal import Journal, open_journal
from pdesolve.batches.pools import Cluster, Pool, Processes, Threads, core_count
from pdesolve.batches.progress import Progress
from pdesolve.batches.result import BatchResult
from pdesolve.batches.shipping import fingerprint
from pdesolve.batches.sources import Source
from pdesolve.core.atomic import check_writable
from pdesolve.core.errors import AccuracyWarning, InputError, unknown_name
from pdesolve.tables.columns import plain_name
from pdesolve.tables.sheets import check_sheet_path, write_sheet

_FAILURES_KEPT = 5
# More than the lists and tuples of all the rows that a worker has under way.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@dataclass(frozen=True)
class Run:
    """Where a run's rows are solved and written."""

    output: str | PathLike[str] | None
    european: bool
    workers: int | None
    scheduler: Any
    progress: bool

    def __post_init__(self) -> None:
        core_count(self.workers)
        if self.workers is not None and self.scheduler is not None:
            raise InputError("workers counts this machine's processes, and a cluster has its own. Leave it out.")
        if self.output is not None:
            check_sheet_path(self.output)
            check_writable(self.output)

    def __call__(self, job: Job, source: Source, result: BatchResult) -> list[str]:
        """Fill in `result`, and return the names of the results that it has."""
        output = None if self.output is None else Path(self.output)
        if output is not None:
            check_sheet_path(output, source.count)
            if source.path and output.exists() and output.samefile(source.path):
                raise InputError(f"{output} is the input too. Write the results to another file.")
        with ExitStack() as stack:
            progress = stack.enter_context(Progress(source.count, self.progress))
            if job.is_all_plain(source.varying):
                stack.enter_context(_seldom_collecting())
            for note in source.notes:
                progress.say(note)
            if output is None:
                journal = Journal(stack.enter_context(tempfile.TemporaryFile()))
            else:
                settings = fingerprint(job, source.header, source.varying)
                journal = stack.enter_context(open_journal(output, settings, progress.say))
            names = self._solve(job, source, journal, result, progress)
            self._write(source, names, journal, result, progress)
        result.path = output
        return names

    def _solve(self, job: Job, source: Source, journal: Journal, result: BatchResult, progress: Progress) -> list[str]:
        found: dict[str, Any] = {}
        said: set[str] = set()

        def count(solved: Solved) -> None:
            found.update(dict.fromkeys(solved.results))
            _tally(result, solved.status)
            for note in solved.idle:
                if note not in said:
                    said.add(note)
                    progress.say(note)
            progress.update(result.rows)

        rows = journal.resume(source.rows, count)
        result.resumed = result.rows
        if result.resumed:
            progress.say(f"Resuming: {result.resumed:,} of {source.count:,} rows are done.")
        with warnings.catch_warnings(), closing(self._pool(job, source, result.resumed, progress)) as pool:
            warnings.simplefilter("ignore", AccuracyWarning)  # Each is in its row's status.
            for chunk, solved in solved_chunks(rows, pool):
                journal.append(chunk, solved)
                count(solved)
        if result.rows != source.count:
            raise InputError(f"{source.path} changed during the run. Run the same command again to resume.")
        return _result_names(job, list(found), any_solved=result.failed < result.rows)

    def _pool(self, job: Job, source: Source, done: int, progress: Progress) -> Pool:
        if self.scheduler is not None:
            return Cluster(job, self.scheduler, progress.say)
        workers, left = core_count(self.workers), source.count - done
        if workers == 1 or not left:
            return Pool(job)
        if job.is_all_plain(source.varying):
            return Threads(job, workers) if left > chunk_rows(job) else Pool(job)
        return Processes(job, min(workers, left))

    def _write(
        self, source: Source, names: list[str], journal: Journal, result: BatchResult, progress: Progress
    ) -> None:
        own = len(source.header)
        result.columns = [*source.header, *_added_columns(source.header, names)]
        result._numeric = {*source.varying.values(), *range(own, own + 2 * len(names))}
        result._european = self.european
        table = _table(journal, names, progress)
        if self.output is None:
            result._held = list(table)
        else:
            write_sheet(self.output, result.columns, table, european=self.european)


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Plain options make no cycles, and the garbage collector would spend a tenth of the run looking for some."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < _OBJECTS_BETWEEN_COLLECTIONS:  # It is off, or another run has seen to it.
        yield
        return
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _tally(result: BatchResult, statuses: Sequence[str]) -> None:
    for place, status in enumerate(statuses, result.rows):
        if status == OK:
            continue
        if status.startswith(FAILED):
            result.failed += 1
            if len(result.failures) < _FAILURES_KEPT:
                result.failures.append((place, status))
        else:
            result.warned += 1
    result.rows += len(statuses)


def _result_names(job: Job, found: list[str], any_solved: bool) -> list[str]:
    """Those asked for, or else those that any row has, in the order in which the model declares them."""
    declared = [*filter(None, [job.question.find]), *job.model.outputs]
    if job.results is None:
        return [name for name in dict.fromkeys(declared + found) if name in found] or declared[:1]
    for name in job.results:
        if any_solved and not declared and name not in found:
            raise unknown_name("result", name, found)
    return list(job.results)


def _added_columns(header: Sequence[str], names: Sequence[str]) -> list[str]:
    """Our columns. Where the user has one of the same name, theirs keeps it and ours gets a prefix."""
    taken, added = set(map(plain_name, header)), []
    for group in [*((name, f"{name}_error") for name in names), ("status",), ("remarks",)]:
        prefix = ""
        while any(plain_name(prefix + name) in taken for name in group):
            prefix += "solved_"
        added += [prefix + name for name in group]
        taken.update(map(plain_name, added))
    return added


def _table(journal: Journal, names: Sequence[str], progress: Progress) -> Iterator[list[Any]]:
    written = 0
    for cells, solved in journal.chunks():
        missing = [None] * len(cells)
        columns = [found.get(name, missing) for name in names for found in (solved.results, solved.errors)]
        for own, added in zip(cells, zip(*columns, solved.status, solved.remarks, strict=True), strict=True):
            yield [*own, *added]
        written += len(cells)
        progress.update(written, "Writing")
