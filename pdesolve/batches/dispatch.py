"""Feeding rows to a pool in chunks, and taking their outcomes back in order."""

from collections import deque
from collections.abc import Iterator
from itertools import islice

from pdesolve.batches.job import FAILED, OK, WARNING, Job, Row, Solved
from pdesolve.batches.pools import Pending, Pool, WorkerDied

# Enough plain options to fill the vector lanes at every level of refinement.
CHUNK_ROWS = 2000
# Under curves and dividends a row costs many times as much.
_MARKET_CHUNK_ROWS = 256
# Other rows go in chunks of about this long: little to lose in a kill, and much more than it costs to send.
_CHUNK_SECONDS = 0.25
_MOST_SLOW_ROWS = 64


def chunk_rows(job: Job) -> int:
    return _MARKET_CHUNK_ROWS if job.market else CHUNK_ROWS


def solved_chunks(rows: Iterator[Row], pool: Pool) -> Iterator[tuple[list[Row], Solved]]:
    """Each chunk of rows with its outcome. Only a few chunks for each worker are in memory at a time."""
    waiting: deque[tuple[list[Row], int, Pending]] = deque()
    quota = 1
    while True:
        while len(waiting) < pool.backlog:
            chunk, slow = _next_chunk(rows, pool, quota)
            if not chunk:
                break
            waiting.append((chunk, slow, _submit(chunk, pool)))
        if not waiting:
            return
        chunk, slow, pending = waiting.popleft()
        try:
            solved, seconds = pending()
        except WorkerDied:
            pool.reset()
            for suspect in [chunk, *(other for other, _, _ in waiting)]:
                yield from _alone(suspect, pool)
            waiting.clear()
            continue
        if slow:
            quota = max(1, min(2 * slow, _MOST_SLOW_ROWS, int(slow * _CHUNK_SECONDS / max(seconds, 1e-6))))
        yield chunk, _completed(chunk, solved)


def _next_chunk(rows: Iterator[Row], pool: Pool, quota: int) -> tuple[list[Row], int]:
    """Rows up to the `quota`-th that needs a solve of its own, and how many do."""
    chunk, slow, is_plain = [], 0, pool.job.is_plain
    for row in islice(rows, chunk_rows(pool.job)):
        chunk.append(row)
        slow += not (row.failure or is_plain(row.params))
        if slow == quota:
            break
    return chunk, slow


def _submit(chunk: list[Row], pool: Pool) -> Pending:
    return pool.submit([None if row.failure else row.params for row in chunk])


def _alone(chunk: list[Row], pool: Pool) -> Iterator[tuple[list[Row], Solved]]:
    """Solve with nothing else running, halving the chunk until any row that kills its process stands alone."""
    try:
        solved, _ = _submit(chunk, pool)()
    except WorkerDied:
        pool.reset()
        if len(chunk) > 1:
            yield from _alone(chunk[: len(chunk) // 2], pool)
            yield from _alone(chunk[len(chunk) // 2 :], pool)
            return
        solved = Solved([FAILED + "the process solving this row died, perhaps for lack of memory."], [""])
    yield chunk, _completed(chunk, solved)


def _completed(chunk: list[Row], solved: Solved) -> Solved:
    """The outcome, with what was found in reading the rows."""
    for place, row in enumerate(chunk):
        if row.failure:
            solved.status[place] = FAILED + row.failure
        elif row.doubt:
            status = solved.status[place]
            solved.status[place] = WARNING + row.doubt if status == OK else f"{status} {row.doubt}"
        if row.remark:
            solved.remarks[place] = f"{row.remark} {solved.remarks[place]}".strip()
    return solved
