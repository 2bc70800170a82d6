"""The value of a parameter at which a result meets a target."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from pdesolve.core.errors import AccuracyWarning, ConvergenceError, InputError, unknown_name
from pdesolve.core.estimate import Estimate
from pdesolve.core.problem import Problem
from pdesolve.finance.curves import checked_number
from pdesolve.finance.dials import Dial, dial
from pdesolve.solution import Solution
from pdesolve.solving import GridLike, solve

# Each round of the search goes this much further from the start, in units of the parameter's size.
_REACHES = (0.1, 0.3, 0.8, 2.0, 5.0, 15.0, 60.0, 300.0)
_SAMPLES_BETWEEN, _HALVINGS_TO_A_LIMIT, _STEPS_TO_A_PEAK, _MOST_SHOWN = 7, 10, 8, 14


def find(
    problem: Problem,
    parameter: str,
    target: Mapping[str, float | str],
    between: Sequence[float] | None = None,
    *,
    method: str | None = None,
    tol: float | None = None,
    grid: GridLike = None,
    sensitivity: str | Sequence[str] = (),
) -> Solution:
    """Find the value of a parameter at which a result meets a target.

    Parameters
    ----------
    problem
        The search starts from its own value of the parameter.
    parameter
        Its name. A curve of money is scaled and any other is shifted, and their value today is found. For
        mortality it is a factor on the hazard.
    target
        One result and its value, as in {"value": 100}. The value may be the name of a parameter, even of
        the one to find.
    between
        The least and greatest value to try. By default the search widens, within the parameter's limits, until one
        round after the target has been crossed.
    method, tol, grid, sensitivity
        As for `solve`.

    Returns
    -------
    Solution
        That at the root, with the parameter among its `results` and `errors`.

    Raises
    ------
    InputError
        If the search sees no root, or several. The message has the values seen.

    Examples
    --------
    >>> implied = pdesolve.find(pdesolve.problem("american-option"), "volatility", target={"price": 8})
    >>> round(implied.results["volatility"], 3)
    0.251
    """
    if not isinstance(problem, Problem):
        raise InputError("find needs a problem with parameters, from pdesolve.problem or a Problem class.")
    started, solver = time.perf_counter(), partial(solve, method=method, tol=tol, grid=grid)
    result, goal = checked_target(type(problem), target)
    search = _Search(dial(problem, parameter, scales_money=True), parameter, result, goal, solver)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        if between is None:
            search.widen()
        else:
            search.sample(*checked_ends(between))
        root = search.root()
        found = (
            solver(search.dial.turned(root.value), sensitivity=sensitivity) if sensitivity else search.seen[root.value]
        )
    answer, slopes = found._answer, search.slopes(root.value)
    for message in answer.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    results = {name: own + Estimate(0.0, slopes.get(name, 0.0) * root.error) for name, own in answer.estimates.items()}
    answer = replace(
        answer,
        results={parameter: root} | {name: own for name, own in results.items() if name != parameter},
        errors={},
        notes=list(dict.fromkeys([*answer.notes, *filter(None, [search.dial.meaning])])),
        stats=answer.stats | {"trials": len(search.seen), "seconds": time.perf_counter() - started},
    )
    return Solution(found.problem, found.method, answer, found.grid)


def checked_target(model: type[Problem], target: Any) -> tuple[str, float | str]:
    if not isinstance(target, Mapping) or len(target) != 1:
        raise InputError(f'target must be one result and its value, as in {{"value": 100}}; got {target!r}.')
    ((name, goal),) = target.items()
    if isinstance(goal, str) and goal not in model.model_fields:
        raise InputError(f"target: {goal!r} is neither a number nor a parameter. Give one of those.")
    return name, goal if isinstance(goal, str) else checked_number("target", goal)


def checked_ends(between: Any) -> tuple[float, float]:
    ends = [checked_number("each of between", end) for end in between] if np.ndim(between) == 1 else []
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"between must be two numbers, the lower first; got {between!r}.")
    return ends[0], ends[1]


class _Search:
    """`seen` and `goals` have the solution and the target at each value tried. `failure` is why the last one failed."""

    def __init__(self, dial: Dial, name: str, result: str, goal: float | str, solver: Callable[..., Solution]) -> None:
        self.dial, self.name, self.result, self.goal, self.solver = dial, name, result, goal, solver
        self.seen: dict[float, Solution] = {}
        self.goals: dict[float, float] = {}
        self.failure = ""

    @property
    def _target(self) -> str:
        return f"{self.goal:g}" if not isinstance(self.goal, str) else self.goal

    def gap(self, x: float) -> float:
        if x not in self.seen:
            solution = self.solver(self.dial.turned(x))
            if self.result not in solution.results:
                raise unknown_name("result in target", self.result, solution.results)
            self.goals[x] = dial(solution.problem, self.goal).value if isinstance(self.goal, str) else self.goal
            self.seen[x] = solution
        return self.seen[x].results[self.result] - self.goals[x]

    def side(self, x: float) -> int:
        """0 if the target is met within the error."""
        return int(np.sign(gap := self.gap(x)) * (abs(gap) > self._error(x)))

    def widen(self) -> None:
        start, sides, crossed = self.dial.value, [-1, 1], False
        self.gap(start)
        for reach in _REACHES:
            for side in list(sides):
                x, last = start + side * reach * self.dial.size, (min if side < 0 else max)(self.seen)
                if not self._tried(x):
                    sides.remove(side)
                    self._approach_limit(last, x)
            if crossed:
                return
            crossed = bool(self._crossings())

    def sample(self, lowest: float, highest: float) -> None:
        for x in np.linspace(lowest, highest, _SAMPLES_BETWEEN).tolist():
            self._tried(x)
        if len(self.seen) < 2:
            raise InputError(f"between: {self.name} could not be tried there. {self.failure}")

    def root(self) -> Estimate:
        if not self._crossings():
            self._look_at_peak()
        if len(crossings := self._crossings()) != 1:
            remedy = (
                "Choose one with between." if crossings else "Change the target, or say where to look with between."
            )
            how = f"at several values of {self.name}" if crossings else f"at no value of {self.name} that was tried"
            raise InputError(f"{self.result} meets the target {self._target} {how}. {self._listing()} {remedy}")
        low, high = crossings[0]
        if low < high:
            low = scipy.optimize.brentq(
                lambda x: self.gap(x) * (abs(self.gap(x)) > 0.2 * self._error(x)),
                low,
                high,
                xtol=1e-13 * self.dial.size,
            )
        slope = self._slope(low)
        if abs(self.gap(low)) > 2 * self._error(low) + 1e-8 * max(abs(self.gap(x)) for x in crossings[0]):
            raise InputError(
                f"{self.result} jumps past the target {self._target} at {self.name} = {low:.8g}, and never meets it. "
                "Change the target."
            )
        return Estimate(low, 2 * (abs(self.gap(low)) + self._error(low)) / slope)

    def slopes(self, root: float) -> dict[str, float]:
        """The size of each result's, from the nearest trial that is clear of the target."""
        near = self._clear_of(root)[0]
        own, other = self.seen[root].results, self.seen[near].results
        return {name: abs((other[name] - own[name]) / (near - root)) for name in own if name in other}

    def _slope(self, root: float) -> float:
        """The lesser of those to the nearest trial on each side."""
        clear = self._clear_of(root)
        nearest = [next((x for x in clear if side * (x - root) > 0), clear[0]) for side in (-1, 1)]
        return min(abs((self.gap(x) - self.gap(root)) / (x - root)) for x in nearest)

    def _clear_of(self, root: float) -> list[float]:
        clear = [x for x in self.seen if abs(self.gap(x) - self.gap(root)) > 3 * (self._error(x) + self._error(root))]
        if not clear:
            raise InputError(
                f"{self.result} hardly moves with {self.name}. {self._listing()} Choose another parameter."
            )
        return sorted(clear, key=lambda x: abs(x - root))

    def _error(self, x: float) -> float:
        return self.seen[x].errors[self.result] + 1e-15 * abs(self.goals[x])

    def _tried(self, x: float) -> bool:
        try:
            self.gap(x)
        except (InputError, ConvergenceError) as error:
            self.failure = f"At {x:.6g}: {error}"
        return x in self.seen

    def _approach_limit(self, inside: float, outside: float) -> None:
        """Try 0 if it is the limit, or else the last value that the problem takes, or else one halfway to that."""
        last = inside
        for count in range(_HALVINGS_TO_A_LIMIT):
            middle = 0.0 if inside * outside < 0 and not count else 0.5 * (inside + outside)
            try:
                self.dial.turned(middle)
                inside = middle
            except InputError:
                outside = middle
        for x in (0.5 * (last + inside), inside):
            if not self._tried(x) or self._crossings():
                return

    def _crossings(self) -> list[tuple[float, float]]:
        """Intervals over which the target is passed, and values at which it is met."""
        values = sorted(self.seen)
        passed = [(low, high) for low, high in pairwise(values) if self.side(low) * self.side(high) < 0]
        return passed + [(x, x) for x in values if not self.side(x)]

    def _look_at_peak(self) -> None:
        """The target may be passed twice between the trials beside the one that came nearest."""
        for _ in range(_STEPS_TO_A_PEAK):
            values = sorted(self.seen)
            best = min(range(len(values)), key=lambda place: abs(self.gap(values[place])))
            if not 0 < best < len(values) - 1 or self._crossings():
                return
            other = max(values[best - 1], values[best + 1], key=lambda x: abs(x - values[best]))
            if not self._tried(0.5 * (values[best] + other)):
                return

    def _listing(self) -> str:
        values = sorted(self.seen)[:: math.ceil(len(self.seen) / _MOST_SHOWN)]
        pairs = ", ".join(f"{self.seen[x].results[self.result]:.6g} at {x:.6g}" for x in values)
        return f"It is {pairs}. {self.failure}".strip()
