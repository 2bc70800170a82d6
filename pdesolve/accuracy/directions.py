"""With two diffusing states, refining only the axes, or the steps, whose own error calls for it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pdesolve.core.answer import Answer
from pdesolve.solver.resolution import Resolution

# A halving divides an error by 4, so one that is further below the largest can wait.
_NEEDY = 0.25
# A refinement that gains less has left out the direction that matters.
_LEAST_GAIN = 1.5
# A direction this far below the largest is not that one.
_IDLE = 1e-4


@dataclass
class Directions:
    """`solve` and `excess` are as in a Domain."""

    solve: Callable[[Resolution], Answer]
    excess: Callable[[Mapping[str, float], Mapping[str, float]], tuple[str, float]]
    _latest: tuple[list[bool], float] | None = None

    def finer(self, finest: Resolution, excess: float) -> Resolution:
        """The next finest grid, when this one leaves `excess` times the tolerance."""
        errors = self._errors(finest._but(level=finest.level - 1))
        halved = [error >= _NEEDY * max(errors) for error in errors]
        if self._latest is not None and _LEAST_GAIN * excess > self._latest[1]:
            left_out = [
                not was and error >= _IDLE * max(errors) for was, error in zip(self._latest[0], errors, strict=True)
            ]
            halved = left_out if any(left_out) else halved
        self._latest = halved, excess
        leads = [lead + more for lead, more in zip(finest.leads, halved, strict=False)]
        shared = min(leads)
        return finest._but(level=finest.level + shared, leads=(*(lead - shared for lead in leads), 0)[:3])

    def _errors(self, resolution: Resolution) -> list[float]:
        """How far the results move when each direction by itself is made coarser."""
        own, errors = self.solve(resolution), []
        for direction in range(3 if own.stats.get("steps") else 2):
            leads = tuple(lead - (k == direction) for k, lead in enumerate(resolution.leads))
            other = self.solve(resolution._but(leads=leads)).results
            moves = {name: abs(value - other.get(name, value)) for name, value in own.results.items()}
            errors.append(self.excess(moves, own.results)[1])
        return errors
