"""Where rows are solved: in this process, in others on this machine, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import loky
from loky.process_executor import TerminatedWorkerError

from pdesolve.batches.job import Job, Solved
from pdesolve.batches.shipping import pack, pack_rows, solve_packed
from pdesolve.core.errors import InputError

Work: TypeAlias = Sequence[dict[str, Any] | None]
# Waits for the outcome of some rows, and gives it with the seconds that they took.
Pending: TypeAlias = Callable[[], tuple[Solved, float]]

# The rows are the parallel work, so libraries get one thread each.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_SECONDS = 10
_CHUNKS_PER_WORKER = 4


class WorkerDied(Exception):
    """A process ended while it held these rows, or others."""


class Pool:
    """Solves rows in this thread, when their outcome is asked for."""

    def __init__(self, job: Job, workers: int = 1) -> None:
        self.job, self._workers = job, workers

    @property
    def backlog(self) -> int:
        """How many chunks to hand in ahead, so that no worker waits."""
        return _CHUNKS_PER_WORKER * self._workers

    def submit(self, rows: Work) -> Pending:
        return partial(_timed, self.job.solve, rows)

    def reset(self) -> None:
        """Drop all unfinished work."""

    def close(self) -> None:
        self.reset()


class Threads(Pool):
    """For books, whose kernels release the GIL. Threads start at once, and share one copy of numba."""

    def __init__(self, job: Job, workers: int) -> None:
        super().__init__(job, workers)
        self._executor = ThreadPoolExecutor(workers)

    def submit(self, rows: Work) -> Pending:
        return self._executor.submit(_timed, self.job.solve, rows).result

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)


class Processes(Pool):
    """Unlike multiprocessing, loky needs no `__main__` guard in the user's script, and notices a dead worker."""

    def __init__(self, job: Job, workers: int) -> None:
        super().__init__(job, workers)
        self._parcel = pack(job)
        self._executor: Any = None

    def submit(self, rows: Work) -> Pending:
        if self._executor is None:
            self._executor = loky.ProcessPoolExecutor(
                self._workers, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
            )
        future = None
        with suppress(TerminatedWorkerError):
            future = self._executor.submit(_timed, solve_packed, self._parcel, pack_rows(rows))

        def outcome() -> tuple[Solved, float]:
            if future is None or isinstance(future.exception(), TerminatedWorkerError):
                raise WorkerDied
            return future.result()

        return outcome

    def reset(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None


class Cluster(Pool):
    """Dask itself gives a dead worker's rows to another, and gives up on rows that keep killing workers."""

    def __init__(self, job: Job, scheduler: Any, say: Callable[[str], None]) -> None:
        super().__init__(job)
        try:
            import distributed
        except ImportError:
            raise InputError("scheduler: a cluster needs Dask. Run pip install 'dask[distributed]'.") from None
        self._parcel, self._futures, self._sent = pack(job), set[Any](), 0
        self._borrowed = isinstance(scheduler, distributed.Client)
        if not self._borrowed and not (isinstance(scheduler, str) and scheduler.strip()):
            raise InputError(f"scheduler must be an address or a distributed.Client; got {scheduler!r}.")
        try:
            self._client = (
                scheduler
                if self._borrowed
                else distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"scheduler: cannot reach {scheduler} ({error}). Start one with `dask scheduler`, and give the "
                "address that it prints, such as tcp://127.0.0.1:8786."
            ) from None
        self._counted = -float("inf")
        if not self._client.nthreads():
            say("The cluster has no worker yet, so the rows will wait. Start one with `dask worker ADDRESS`.")

    @property
    def backlog(self) -> int:
        if time.monotonic() > self._counted + 2:  # Workers come and go.
            self._workers = max(1, sum(self._asking(self._client.nthreads).values()))
            self._counted = time.monotonic()
        return super().backlog

    def submit(self, rows: Work) -> Pending:
        self._sent += 1
        # As bytes, the rows are safe from Dask's search of arguments for tasks and keys.
        arguments = _timed, solve_packed, self._parcel, pack_rows(rows)
        future = self._asking(partial(self._client.submit, *arguments, pure=False, priority=-self._sent))
        self._futures.add(future)

        def outcome() -> tuple[Solved, float]:
            found = self._asking(future.result)
            self._futures.remove(future)
            return found

        return outcome

    def reset(self) -> None:
        for future in self._futures:
            future.release()
        self._futures.clear()

    def close(self) -> None:
        self.reset()
        if not self._borrowed:
            self._client.close()

    def _asking(self, question: Callable[[], Any]) -> Any:
        from distributed import KilledWorker

        try:
            return question()
        except KilledWorker:
            raise WorkerDied from None
        except InputError:
            raise
        except Exception as error:  # A lost scheduler shows as any of several errors, and so does a missing module.
            raise InputError(
                f"scheduler: the cluster failed ({type(error).__name__}: {error}). Check that it is running and that "
                "its workers have pdesolve, then run the same command again to resume."
            ) from error


def core_count(workers: int | None) -> int:
    """`workers`, or by default the cores that this process may use."""
    if workers is None:
        return loky.cpu_count()
    if isinstance(workers, bool) or not isinstance(workers, int) or not 1 <= workers <= 1024:
        raise InputError(f"workers must be a whole number from 1 to 1,024; got {workers!r}.")
    return workers


def _timed(function: Callable[..., Solved], *arguments: Any) -> tuple[Solved, float]:
    started = time.perf_counter()
    return function(*arguments), time.perf_counter() - started


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    # On Windows a worker's parent may be a launcher, and it stays the same after it has gone.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
