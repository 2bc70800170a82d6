"""Solving on nested grids until the error estimate, truncation included, meets a tolerance."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from pdesolve.accuracy.extrapolation import Limit, limit
from pdesolve.core.answer import Answer
from pdesolve.core.errors import ConvergenceError, InputError
from pdesolve.grids.schemes import SCHEMES
from pdesolve.grids.spec import Grid
from pdesolve.limits import MAX_NODES, MAX_STEPS, MAX_WORK
from pdesolve.solver.resolution import Resolution

_MOST_WIDENINGS = 6
_MOST_LEVELS = 14
# A widened domain is itself cut off, so the change it makes is a little less than the error.
_TRUNCATION_SAFETY = 2.0
_TRUNCATION_SHARE = 0.1
# Set from the study of error estimates, on other draws than those it reports.
_IRREGULAR_SAFETY = 1.8
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Refinement:
    """A problem as the refinement sees it.

    Attributes
    ----------
    on_grid
        Solves at one resolution.
    scales
        Gives, from a set of results, the scale of each result that the tolerance governs.
    grid
        The settings and the base sizes.
    min_levels
        The fewest grids on which an estimate is trusted.
    max_work
        The most nodes times steps on one grid.
    """

    on_grid: Callable[[Resolution], Answer]
    scales: Callable[[Mapping[str, float]], Mapping[str, float]]
    grid: Grid
    min_levels: int = 3
    max_work: float = MAX_WORK

    @property
    def order(self) -> int:
        return SCHEMES[self.grid.scheme].order

    def to_tolerance(self, tol: float) -> Answer:
        """Refine until every governed result is within `tol` of its scale."""
        base, coarsest, truncation, spent = self.domain(tol)
        answers = [coarsest]
        while True:
            answers.append(self.solve(replace(base, level=len(answers))))
            if len(answers) < self.min_levels:
                continue
            answer = self._combine(answers, truncation)
            name, excess = self._worst(answer.errors, answer.results, tol)
            if excess <= 1:
                answer.stats["work"] += spent
                return answer
            if not self._within_reach(answers, name, excess, answer.errors[name] / excess):
                raise ConvergenceError(
                    f"{name} = {answer.results[name]:.10g} has an error estimate of {answer.errors[name]:.2g} on "
                    f"{answer.stats.get('nodes')} nodes and {answer.stats.get('steps')} steps, and tol = {tol:g} "
                    "is out of reach, for rounding or the limits on grid size. "
                    f"Ask for tol = {2 * excess * tol:.1g} or more, or try another method."
                )

    def on_pinned_grid(self) -> Answer:
        """Solve on the grid as given, and judge its error from two neighbouring grids and a wider domain."""
        self.check_size(self.grid.nodes or 1, self.grid.steps or 1, self.grid.path_nodes or 1)
        base = Resolution(self.grid, pinned=True)
        answers = {0: self.solve(base)}
        for level in (-1, -2):
            try:
                answers[level] = self.solve(replace(base, level=level))
            except ConvergenceError:
                break
        while len(answers) < 3:
            level = max(answers) + 1
            answers[level] = self.solve(replace(base, level=level))
        wider = self.solve(replace(base, level=min(answers), widenings=1))
        truncation = _truncation(answers[min(answers)], wider)
        best = self._combine([answers[level] for level in sorted(answers)], truncation)
        own = answers[0]
        errors = {
            name: abs(value - best.results.get(name, 0.0)) + 2 * best.errors.get(name, 0.0)
            for name, value in own.results.items()
        }
        stats = {**own.stats, "levels": 1, "extrapolated": False, "work": best.stats["work"] + _work(wider)}
        return replace(own, results=_bounded(own.results, own), errors=errors, stats=stats)

    def solve(self, resolution: Resolution) -> Answer:
        """The answer at one resolution, refused if a result is not finite."""
        answer = resolution._answer(self.on_grid)
        for name, value in answer.results.items():
            if not math.isfinite(value):
                raise ConvergenceError(
                    f"{name} is {value} on {answer.stats.get('nodes')} nodes and {answer.stats.get('steps')} "
                    "steps. Check that the model has a finite value, or use a finer grid."
                )
        return answer

    def check_size(self, nodes: int, steps: int, path_nodes: int = 1) -> None:
        if nodes > MAX_NODES or steps > MAX_STEPS or nodes * steps * path_nodes > self.max_work:
            raise InputError(
                f"A grid of {nodes * path_nodes:,} nodes and {steps:,} steps is past the limit of "
                f"{self.max_work:.0e} nodes times steps. Use fewer, or give a tolerance instead of a grid."
            )

    def domain(self, tol: float) -> tuple[Resolution, Answer, dict[str, float], int]:
        """The base resolution, wide enough for `tol`; its answer; its truncation errors; the other work done."""
        base = Resolution(self.grid)
        answer, spent = self.solve(base), 0
        while True:
            wider = self.solve(replace(base, widenings=base.widenings + 1))
            truncation = _truncation(answer, wider)
            name, excess = self._worst(truncation, answer.results, tol)
            if excess <= _TRUNCATION_SHARE or (self.grid.sets_domain and excess < 1):
                return base, answer, truncation, spent + _work(wider)
            if self.grid.sets_domain or base.widenings == _MOST_WIDENINGS:
                raise ConvergenceError(
                    f"{name} moves by {truncation[name] / _TRUNCATION_SAFETY:.2g} when the domain is widened, "
                    f"which is too much for tol = {tol:g}. Widen the domain or check its edge conditions; if "
                    "that does not help, the model's value may be infinite."
                )
            base, answer, spent = replace(base, widenings=base.widenings + 1), wider, spent + _work(answer)

    def _combine(self, answers: list[Answer], truncation: Mapping[str, float]) -> Answer:
        finest = answers[-1]
        estimates = {name: self._estimate(name, answers) for name in finest.results}
        results = _bounded({name: found.estimate.value for name, found in estimates.items()}, finest)
        safety = _IRREGULAR_SAFETY if finest.irregular else 1.0
        errors = {
            name: safety * found.estimate.error
            + truncation.get(name, 0.0)
            + finest.errors.get(name, 0.0)
            + _ROUNDING * abs(found.estimate.value)
            for name, found in estimates.items()
        }
        main = next(iter(self.scales(results)))
        stats = {
            **finest.stats,
            "levels": len(answers),
            "extrapolated": estimates[main].extrapolated,
            "work": sum(map(_work, answers)),
        }
        return replace(finest, results=results, errors=errors, stats=stats)

    def _estimate(self, name: str, answers: list[Answer]) -> Limit:
        values: list[float] = []
        for answer in answers:
            values = [*values, answer.results[name]] if name in answer.results else []
        return limit(values, self.order)

    def _worst(self, errors: Mapping[str, float], results: Mapping[str, float], tol: float) -> tuple[str, float]:
        """The governed result that is furthest from the tolerance, and its error as a multiple of it."""
        excess = {name: errors.get(name, 0.0) / (tol * scale) for name, scale in self.scales(results).items()}
        return max(excess.items(), key=lambda item: item[1])

    def _within_reach(self, answers: list[Answer], name: str, excess: float, target: float) -> bool:
        """Whether rounding and the limits leave room for the levels needed, at the fastest likely convergence."""
        needed = max(1, math.ceil(math.log(min(excess, 1e30), 2 ** (self.order + 2))))
        if len(answers) < 5:
            needed = 1  # Coarse grids say little about the rate.
        earlier, before, unseen = (answer.errors.get(name, 0.0) for answer in [answers[0], *answers][-3:])
        if 0 < earlier <= before <= unseen and unseen * min(unseen / before, 2.0) ** needed > target:
            return False
        finest = answers[-1]
        growth = max(2.0, _work(finest) / _work(answers[-2]))
        return (
            len(answers) + needed <= _MOST_LEVELS
            and _work(finest) * growth**needed <= self.max_work
            and finest.stats.get("nodes", 0) << needed <= MAX_NODES
            and finest.stats.get("steps", 0) << needed <= MAX_STEPS
        )


def _work(answer: Answer) -> int:
    return math.prod(max(1, answer.stats.get(size, 1)) for size in ("nodes", "steps", "path_nodes"))


def _truncation(answer: Answer, wider: Answer) -> dict[str, float]:
    return {
        name: _TRUNCATION_SAFETY * abs(wider.results[name] - value)
        for name, value in answer.results.items()
        if name in wider.results
    }


def _bounded(results: Mapping[str, float], answer: Answer) -> dict[str, float]:
    bounded = {name: float(value) for name, value in results.items()}
    for name, (lowest, highest) in answer.bounds.items():
        if name in bounded:
            bounded[name] = float(min(max(bounded[name], lowest), highest))
    return bounded
