"""Telling whoever waits how far a march has come."""

from collections.abc import Callable
from contextvars import ContextVar

from pdesolve.grids.mesh import Mesh
from pdesolve.grids.time import TimeGrid

# It is given the grid in words, and the share of its steps that are done.
watcher: ContextVar[Callable[[str, float], None] | None] = ContextVar("watcher", default=None)


def report(mesh: Mesh, time: TimeGrid, stage: int) -> None:
    if (show := watcher.get()) is not None:
        show(f"{' × '.join(map(str, mesh.shape))} nodes and {time.steps} steps", stage / len(time.times))
