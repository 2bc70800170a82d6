"""Moving far edges outward until cutting the domain off no longer matters."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress

from pdesolve.core.answer import Answer
from pdesolve.core.errors import ConvergenceError, IllPosedError, InputError
from pdesolve.solver.resolution import Resolution

Errors = dict[str, float]
# A wider domain is itself cut off. If it has at most half the error, twice the change bounds that of the narrower.
_SAFETY = 2.0
# The share of the tolerance that truncation may take, which leaves refinement nearly all of it.
SHARE = 0.1
_MOST_WIDENINGS = 9
# Two widenings make a domain four times as wide. A finite value grows no faster than that for long.
_RUNAWAY = 5.0
_ALL = (1, 1, 1, 1)
_EDGES: dict[tuple[int, ...], str] = {
    (1, 0, 0, 0): "lower edge",
    (0, 1, 0, 0): "upper edge",
    (0, 0, 1, 0): "second axis's lower edge",
    (0, 0, 0, 1): "second axis's upper edge",
    _ALL: "domain",
}


@dataclass(frozen=True)
class Domain:
    """The search for a wide enough domain.

    Attributes
    ----------
    solve
        Gives the answer at a resolution.
    excess
        Gives the governed result that an error is worst for, and that error as a multiple of the tolerance.
    thorough
        Try each edge by itself, and two widenings ahead, which at least doubles its distance.
    axes
        Those that diffuse, and so have edges of their own.
    far
        Whether each end of the first axis can be moved.
    """

    solve: Callable[[Resolution], Answer]
    excess: Callable[[Mapping[str, float], Mapping[str, float]], tuple[str, float]]
    thorough: bool
    axes: int
    far: tuple[bool, ...]

    def first(self, base: Resolution) -> tuple[Resolution, Errors, str]:
        """`widened` on the coarsest grid, and for one state well past the axis, so that all of that can be read."""
        found = self.widened(base, self.axes - 1)  # With two axes the coarsest has only a few cells on each.
        if self.thorough and not base.grid.sets_domain and "path_nodes" not in self.solve(base).stats:
            with suppress(ConvergenceError, InputError):
                reach = [max(own, 2 * is_far) for own, is_far in zip(found[0].reach, self.far, strict=False)]
                clear = self.widened(found[0]._but(reach=(*reach, 0, 0)), 0)
                return found if clear[2] else clear
        return found

    def widened(self, base: Resolution, level: int) -> tuple[Resolution, Errors, str]:
        """The base on the domain to use, judged at `level`; the errors of cutting it off; and any edge to blame."""
        errors: Errors = {}
        resolution, blame = base._but(level=level), ""
        for sides in self._sides:
            resolution, own, fault = self._grow(resolution, sides)
            errors, blame = {name: errors.get(name, 0.0) + error for name, error in own.items()}, blame or fault
        return resolution._but(level=0), errors, blame

    def truncation(self, resolution: Resolution, sides: tuple[int, ...] = _ALL) -> Errors:
        """The errors of cutting the domain off at these edges."""
        own = self.solve(resolution).results
        try:
            wider = self.solve(_moved(resolution, sides, 1 + self.thorough))
        except (ConvergenceError, InputError):
            if not self.thorough:
                raise
            wider = self.solve(_moved(resolution, sides, 1))
        return {name: _SAFETY * abs(wider.results[name] - own[name]) for name in own if name in wider.results}

    def neighbours(self, resolution: Resolution) -> list[Resolution]:
        """The wider domains that this one is judged against."""
        return [_moved(resolution, sides, 1 + self.thorough) for sides in self._sides]

    @property
    def _sides(self) -> list[tuple[int, ...]]:
        movable = list(compress(_EDGES, [*self.far, *[self.axes > 1] * 2]))
        return movable if self.thorough or not movable else [_ALL]

    def _grow(self, resolution: Resolution, sides: tuple[int, ...]) -> tuple[Resolution, Errors, str]:
        errors, runaways, edge = self.truncation(resolution, sides), 0, _EDGES[sides]
        best = math.inf, resolution, errors, ""
        while True:
            results = self.solve(resolution).results
            name, excess = self.excess(errors, results)
            if excess <= SHARE / (1 + self.thorough):
                return resolution, errors, ""
            runaways += errors[name] / _SAFETY > _RUNAWAY * abs(results[name])
            fault = f"{name} moves by {errors[name] / _SAFETY:.2g} when the {edge} is moved outward"
            best = min(best, (excess, resolution, errors, fault), key=lambda tried: tried[0])
            if resolution.grid.sets_domain:
                return resolution, errors, f"{fault}. Widen the domain in the grid, or leave its ends out"
            wider = _moved(resolution, sides, 1)
            try:
                if wider.widenings > _MOST_WIDENINGS:
                    raise ConvergenceError("It has been moved as far as it can be.")
                resolution, errors = wider, self.truncation(wider, sides)
            except (ConvergenceError, InputError):
                if runaways > 1 and errors[name] > abs(results[name]):
                    raise IllPosedError(
                        f"The value is infinite: {name} grows without bound as the {edge} is moved outward. Raise the "
                        "discount rate, or limit the rewards, the controls or the horizon."
                    ) from None
                _, resolution, errors, fault = best
                return resolution, errors, f"{fault}. Give that edge the value's true shape, or a condition"


def _moved(resolution: Resolution, sides: tuple[int, ...], times: int) -> Resolution:
    return resolution._but(reach=tuple(own + times * side for own, side in zip(resolution.reach, sides, strict=True)))
