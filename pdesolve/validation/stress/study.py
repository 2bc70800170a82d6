"""One study of error estimates, and its figures."""

import math
import warnings
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy

from pdesolve.core.errors import AccuracyWarning, ConvergenceError, InputError
from pdesolve.core.problem import Problem
from pdesolve.solving import problem, solve

COVERAGE = 0.99
WORST_MISS = 1.0
# A small sample fails on coverage only if so many misses would be this unlikely at the promised rate.
_SIGNIFICANCE = 0.05
_MOST_REFUSED = 0.01


Draw = Callable[[np.random.Generator], dict[str, Any]]


class Solved(Protocol):
    @property
    def results(self) -> Mapping[str, float]: ...
    @property
    def errors(self) -> Mapping[str, float]: ...


class Trial(NamedTuple):
    """The main result of one draw at one tolerance. `doubt` is the reference's own error estimate."""

    number: int
    tol: float
    error: float = math.nan
    estimate: float = math.nan
    doubt: float = math.nan
    scale: float = math.nan
    warned: bool = False

    @property
    def proven_error(self) -> float:
        return max(self.error - self.doubt, 0.0)


@dataclass(frozen=True)
class Study:
    """Random problems for one method.

    Attributes
    ----------
    draw
        Makes parameters from a generator. Draws that the problem refuses are drawn again.
    reference
        Solves a problem independently, and far more accurately than the smaller of `tolerances`.
    solver
        Takes a problem and a tolerance, if the thing under study is not `solve` with `method`.
    result
        The result to compare, if the reference does not have the main one.
    make
        Takes the parameters, if the problem is not a registered one.
    """

    problem: str
    method: str
    tolerances: tuple[float, float]
    draw: Draw
    reference: Callable[[Any], Solved]
    label: str = ""
    solver: Callable[[Any, float], Solved] | None = None
    result: str | None = None
    make: Callable[..., Problem] | None = None

    @property
    def name(self) -> str:
        return " ".join(filter(None, (self.problem, self.method, self.label)))

    def drawn(self, number: int, seed: int = 0) -> Problem:
        """Draw `number`, which does not depend on the other draws."""
        generator = np.random.default_rng([seed, zlib.crc32(self.name.encode()), number])
        make = self.make or partial(problem, self.problem)
        for _ in range(100):
            try:
                return make(**self.draw(generator))
            except InputError:
                continue
        return make(**self.draw(generator))

    def trials(self, number: int, seed: int = 0) -> list[Trial]:
        """One trial for each tolerance; none if there is no reference. A refusal has no error."""
        drawn = self.drawn(number, seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            try:
                reference = self.reference(drawn)
            except (ConvergenceError, InputError):
                return []
        return [self._trial(number, drawn, tol, reference) for tol in self.tolerances]

    def _trial(self, number: int, drawn: Problem, tol: float, reference: Solved) -> Trial:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            try:
                found = self.solver(drawn, tol) if self.solver else solve(drawn, method=self.method, tol=tol)
            except (ConvergenceError, InputError):
                return Trial(number, tol)
        scales = drawn.scales(found.results)
        name = self.result or next(iter(scales))
        error = abs(found.results[name] - reference.results[name])
        scale = scales.get(name, abs(reference.results[name]) or 1.0)
        warned = any(issubclass(warning.category, AccuracyWarning) for warning in caught)
        return Trial(number, tol, error, found.errors[name], reference.errors[name], scale, warned)


@dataclass(frozen=True)
class Figures:
    """A study's figures at one tolerance.

    Attributes
    ----------
    draws, refused
        Draws that had a reference, and those among them that raised an error.
    missed
        The draws whose error exceeds the estimate by more than the reference's own error.
    worst
        The largest such error without a warning, as a multiple of the tolerance.
    median_ratio
        The median of estimate over error, among draws whose error the reference can resolve.
    """

    study: str
    tol: float
    draws: int
    unreferenced: int
    refused: int
    missed: list[int]
    worst: float
    median_ratio: float | None

    @property
    def coverage(self) -> float:
        return 1 - len(self.missed) / max(self.draws - self.refused, 1)

    @property
    def passed(self) -> bool:
        """Whether the estimates are safe. How tight they are is reported, and is no cause of failure."""
        solved = self.draws - self.refused
        plausible = scipy.stats.binom.sf(len(self.missed) - 1, solved, 1 - COVERAGE) >= _SIGNIFICANCE
        answered = solved > 0 and self.refused <= max(1, _MOST_REFUSED * self.draws)
        return bool(plausible and answered and self.worst <= WORST_MISS)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"coverage": self.coverage, "passed": self.passed}


def figures(study: Study, draws: Iterable[list[Trial]]) -> list[Figures]:
    """Sum up the trials of each draw."""
    everything = list(draws)
    referenced = [trials for trials in everything if trials]
    summaries = []
    for column, tol in enumerate(study.tolerances):
        solved = [trials[column] for trials in referenced if not math.isnan(trials[column].error)]
        ratios = [trial.estimate / trial.error for trial in solved if trial.error > 2 * trial.doubt]
        summaries.append(
            Figures(
                study.name,
                tol,
                draws=len(referenced),
                unreferenced=len(everything) - len(referenced),
                refused=len(referenced) - len(solved),
                missed=[trial.number for trial in solved if trial.proven_error > trial.estimate],
                worst=max((t.proven_error / (tol * t.scale) for t in solved if not t.warned), default=0.0),
                median_ratio=float(np.median(ratios)) if ratios else None,
            )
        )
    return summaries


def exactly(drawn: Problem) -> Solved:
    return solve(drawn, method="exact")


def on_other_grids(tol: float, method: str | None = None, **grid: Any) -> Callable[[Problem], Solved]:
    """The reference where there is no second method: the same solver, with other grid settings, refined further."""
    return partial(solve, method=method, tol=tol, grid=grid)


# For contracts in one state, where so tight a tolerance is cheap.
MUCH_FINER = on_other_grids(5e-8, stretching=1.4)


def log_uniform(generator: np.random.Generator, low: float, high: float) -> float:
    return math.exp(generator.uniform(math.log(low), math.log(high)))
