"""Solving on nested grids until the error estimate, truncation included, meets a tolerance."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from pdesolve.accuracy.corrections import corrected_fields
from pdesolve.accuracy.directions import Directions
from pdesolve.accuracy.domain import SHARE, Domain, Errors
from pdesolve.accuracy.extrapolation import Limit, cautious_limit, limit
from pdesolve.core.answer import Answer
from pdesolve.core.arrays import Array
from pdesolve.core.errors import ConvergenceError, InputError
from pdesolve.core.estimate import Estimate
from pdesolve.grids.schemes import SCHEMES
from pdesolve.grids.spec import Grid
from pdesolve.limits import MAX_NODES, MAX_STEPS, MAX_TOL, MAX_WORK, MIN_TOL
from pdesolve.solver.resolution import Resolution, Run

_MOST_LEVELS = 14
# Measured on American options, on other draws than those that the study of error estimates reports.
_IRREGULAR_SAFETY = 1.8
# Some tens of roundings, for reading and extrapolating.
_ROUNDING = 1e-14
# With these, three grids have their nodes a third of a cell apart, and so see most of the range of a periodic error.
_SHIFTS = (-1 / 3, 1 / 3)
# Measured on the textbook models: smooth ones leave less than this share of a shift's move unpredicted.
_UNPREDICTED = 0.5
# Four grids give two ratios of changes, and one ratio near 4 can be luck.
_FEWEST_LEVELS_UNVETTED = 4
# A domain is checked again on this level: the coarsest grid can miss how far the state goes.
_CHECKING_LEVEL = 2
# Shares of the limit on work. Below the first a grid is always worth trying. From the second, which takes a second or
# two, the rate seen so far decides whether to go on.
_CHEAP_LOAD, _DECIDING_LOAD = 0.003, 0.02


@dataclass(frozen=True)
class Refinement:
    """One solve of a problem, as the refinement sees it.

    Attributes
    ----------
    on_grid
        Solves at one resolution.
    scales
        Gives, from a set of results, the scale of each result that the tolerance governs.
    grid, min_levels, max_work, vetted
        As in `grid_method`.
    """

    on_grid: Callable[[Resolution], Answer]
    scales: Callable[[Mapping[str, float]], Mapping[str, float]]
    grid: Grid
    min_levels: int = 3
    max_work: float = MAX_WORK
    vetted: bool = False
    _runs: dict[Resolution, Run] = field(default_factory=dict)
    _failures: dict[Resolution, Exception] = field(default_factory=dict)

    @property
    def order(self) -> int:
        return SCHEMES[self.grid.scheme].order

    def base(self) -> Resolution:
        """The coarsest grid. All that are made from one such share what is computed `once`."""
        return Resolution(self.grid, surveyed=not self.vetted)

    def to_tolerance(self, tol: float) -> Answer:
        """Refine until every governed result is within `tol` of its scale."""
        base = self.base()
        domain = self._domain(base, tol)
        directions = Directions(domain.solve, domain.excess)
        base, truncation, blame = domain.first(base)
        level = max(self.min_levels, 0 if self.vetted else _FEWEST_LEVELS_UNVETTED) - 1
        if not self.vetted:
            base, truncation, blame = domain.widened(base, _CHECKING_LEVEL)
        reached: dict[Resolution, Answer] = {}
        while True:
            finest = base._but(level=level)
            try:
                runs = [self._remembered(base._but(level=k)) for k in range(level + 1)]
            except ConvergenceError as error:
                if not reached:
                    raise
                raise self._refusal(reached, tol, f"a finer grid failed. {error}") from error
            reached[finest] = answer = self._combine([run.answer for run in runs], truncation)
            if self._excess(answer, tol) <= 1:
                answer = self._with_scatter(answer, finest)
                if self._excess(answer, tol) <= 1:
                    return self._finished(answer, runs, base, domain)
            family = [earlier for own, earlier in reached.items() if own.leads == base.leads]
            if cause := self._obstruction(runs, [*family[:-1], answer], tol, truncation, blame):
                raise self._refusal(reached, tol, cause)
            if blame and (domain.axes > 1 or not self.vetted):  # The added nodes may be at fault, being too few.
                truncation = domain.truncation(finest)
            level += 1
            if domain.axes > 1 and level >= _FEWEST_LEVELS_UNVETTED:
                finer = directions.finer(finest, self._excess(answer, tol))
                base, level = finer._but(level=0), finer.level

    def on_pinned_grid(self) -> Answer:
        """Solve on the grid as given, and judge its error from two neighbouring grids and a wider domain."""
        self.check_size(self.grid.nodes or 1, self.grid.steps or 1, self.grid.path_nodes or 1)
        base = self.base()._but(pinned=True)
        answers = {0: self._answer(base)}
        for level in (-1, -2):
            try:
                answers[level] = self._answer(base._but(level=level))
            except ConvergenceError:
                break
        while len(answers) < 3:
            level = max(answers) + 1
            answers[level] = self._answer(base._but(level=level))
        domain = self._domain(base, 1.0)
        truncation = domain.truncation(base._but(level=min(answers)))
        best = self._combine([answers[level] for level in sorted(answers)], truncation)
        best, own = self._with_scatter(best, base._but(level=max(answers))), answers[0]
        errors = {
            name: abs(value - best.results.get(name, 0.0)) + 2 * best.errors.get(name, 0.0)
            for name, value in own.results.items()
        }
        stats = {**own.stats, "levels": 1, "extrapolated": False, "work": self._work}
        return replace(own, results=_bounded(own.results, own), errors=errors, stats=stats)

    def solve(self, resolution: Resolution) -> Run:
        """The method at one resolution, refused if a result is not finite."""
        run = resolution._run(self.on_grid)
        for name, value in run.answer.results.items():
            if not math.isfinite(value):
                raise ConvergenceError(
                    f"{name} is {value} on {run.answer.stats.get('nodes')} nodes and {run.answer.stats.get('steps')} "
                    "steps. Check that the model has a finite value, or use a finer grid."
                )
        return run

    def check_size(self, nodes: int, steps: int, path_nodes: int = 1) -> None:
        if nodes > MAX_NODES or steps > MAX_STEPS or nodes * steps * path_nodes > self.max_work:
            raise InputError(
                f"A grid of {nodes * path_nodes:,} nodes and {steps:,} steps is past the limit of "
                f"{self.max_work:.0e} nodes times steps. Use fewer, or give a tolerance instead of a grid."
            )

    def _domain(self, base: Resolution, tol: float) -> Domain:
        run = self._remembered(base)
        return Domain(self._answer, partial(self._worst, tol=tol), not self.vetted, run.axes, run.far)

    def _remembered(self, resolution: Resolution) -> Run:
        if (run := self._runs.get(resolution)) is not None:
            return run
        if resolution in self._failures:
            raise self._failures[resolution]
        try:
            run = self._runs[resolution] = self.solve(resolution)
        except (ConvergenceError, InputError) as error:
            self._failures[resolution] = error
            raise
        return run

    def _answer(self, resolution: Resolution) -> Answer:
        return self._remembered(resolution).answer

    @property
    def _work(self) -> int:
        return sum(_work(run.answer) for run in self._runs.values())

    def _combine(self, answers: list[Answer], truncation: Errors) -> Answer:
        finest = answers[-1]
        limits = {name: self._limit(name, answers) for name in finest.results}
        results = _bounded({name: found.estimate.value for name, found in limits.items()}, finest)
        safety = _IRREGULAR_SAFETY if finest.irregular else 1.0
        errors = {
            name: safety * found.error
            + truncation.get(name, 0.0)
            + finest.errors.get(name, 0.0)
            + finest.scatter.get(name, 0.0)
            + _ROUNDING * abs(found.value)
            for name, (found, *_) in limits.items()
        }
        main = next(iter(self.scales(results)))
        stats = {**finest.stats, "levels": len(answers), "extrapolated": limits[main].extrapolated}
        return replace(finest, results=results, errors=errors, stats=stats)

    def _limit(self, name: str, answers: list[Answer]) -> Limit:
        values: list[Any] = [answer.results.get(name) for answer in answers]
        while None in values:  # Only the grids since the result was last missing count.
            del values[0]
        found = (limit if self.vetted else cautious_limit)(values, self.order)
        if len(values) == 3 and not found.extrapolated and answers[-1].stats.get("monotone") is False:
            # Such a stencil can stall on coarse grids, so a last change that is small out of order proves nothing.
            error = max(found.estimate.error, abs(values[1] - values[0]))
            return found._replace(estimate=Estimate(found.estimate.value, error))
        return found

    def _with_scatter(self, answer: Answer, finest: Resolution) -> Answer:
        """Add the range of each result over shifted grids, one level coarser.

        An error e that depends on where the nodes fall enters the limit as (4 e_fine − e_coarse)/3. Even if it is of
        first order, that is at most its size on the coarser grid. A shift also moves the smooth error, by a term of
        third order, which the level before that predicts and so takes out.
        """
        if not self._remembered(finest).scatters:
            return answer
        names = list(answer.errors)

        def shifted(level: int) -> Array:
            found = [self._answer(finest._but(level=level, shift=shift)).results for shift in (0.0, *_SHIFTS)]
            return np.array([[results.get(name, np.nan) for name in names] for results in found])

        moves = shifted(finest.level - 1)
        if finest.level >= _FEWEST_LEVELS_UNVETTED - 1:
            before, seen = shifted(finest.level - 2), _range(moves)
            moves -= np.nan_to_num(before - before[0]) / 2 ** (self.order + 1)
            # Moves that were so well predicted are smooth, and extrapolation has dealt with them.
            moves *= (_range(moves) >= _UNPREDICTED * seen) | answer.irregular
            # Two ratios of changes can also agree on a low order by chance.
            answers = [self._answer(finest._but(level=level)) for level in range(finest.level + 1)]
            moves *= [self._limit(name, answers).magnification for name in names]
        ranges = zip(names, _range(moves).tolist(), strict=True)
        return replace(answer, errors={name: float(answer.errors[name] + scatter) for name, scatter in ranges})

    def _finished(self, answer: Answer, runs: list[Run], base: Resolution, domain: Domain) -> Answer:
        answer.stats["work"] = self._work
        if not self.vetted:
            checked = base._but(level=_CHECKING_LEVEL, leads=self.base().leads)
            wider = domain.neighbours(checked)
            widenings = [(self._answer(checked), self._answer(wide)) for wide in wider if wide in self._runs]
            answer.fields = partial(corrected_fields, runs[-2].answer, runs[-1].answer, answer.results, widenings)
        return answer

    def _worst(self, errors: Mapping[str, float], results: Mapping[str, float], tol: float) -> tuple[str, float]:
        """The governed result that is furthest from the tolerance, and its error as a multiple of it."""
        size = max(run.size for run in self._runs.values())
        excess = {}
        for name, scale in self.scales(results).items():
            # A result that is 0, as by symmetry, has no size of its own, and takes that of the value around it.
            is_zero = name == "value" and scale <= max(errors.get(name, 0.0), _ROUNDING * size) <= 1e-9 * size
            excess[name] = errors.get(name, 0.0) / (tol * (size if is_zero else scale))
        return max(excess.items(), key=lambda item: item[1])

    def _excess(self, answer: Answer, tol: float) -> float:
        return self._worst(answer.errors, answer.results, tol)[1]

    def _obstruction(self, runs: list[Run], reached: list[Answer], tol: float, truncation: Errors, blame: str) -> str:
        """Why no finer grid can meet the tolerance, if that is so."""
        answer, finest = reached[-1], runs[-1].answer
        name, excess = self._worst(answer.errors, answer.results, tol)
        if excess <= 1:
            return ""
        growth, gain = max(2.0, _work(finest) / _work(runs[-2].answer)), 2.0 ** (self.order + 2)
        load = max(runs[-1].load, _work(finest) / self.max_work)
        is_improving = len(reached) < 2 or 2 * answer.errors[name] < reached[-2].errors.get(name, math.inf)
        if (
            (runs[-1].axes > 1 or not self.vetted)
            and load * growth < _CHEAP_LOAD
            and len(runs) < _MOST_LEVELS
            and is_improving
        ):
            return ""  # Finer grids are still cheap, and make the accuracy that a refusal reports worth having.
        if blame and self._worst(truncation, answer.results, tol)[1] > 1 - SHARE:
            return blame
        if not self.vetted and load > _DECIDING_LOAD and len(reached) > 1:
            earlier = reached[-2:-4:-1]
            seen = min((self._excess(old, tol) / excess) ** (1 / back) for back, old in enumerate(earlier, 1))
            gain = min(max(seen, 2.0), gain / 2)
        # Coarse grids say little about the rate.
        needed = max(1, math.ceil(math.log(min(excess, 1e30), gain))) if len(runs) >= 5 else 1
        earliest, before, unseen = (run.answer.errors.get(name, 0.0) for run in [runs[0], *runs][-3:])
        if (
            0 < earliest <= before <= unseen
            and unseen * min(unseen / before, 2.0) ** needed > answer.errors[name] / excess
        ):
            return "rounding errors are in the way"
        fits = (
            len(runs) + needed <= _MOST_LEVELS
            and load * growth**needed <= 1
            and finest.stats.get("nodes", 0) << needed <= MAX_NODES
            and finest.stats.get("steps", 0) << needed <= MAX_STEPS
        )
        return "" if fits else "the grid that it needs is past the limits on size"

    def _refusal(self, reached: Mapping[Resolution, Answer], tol: float, cause: str) -> ConvergenceError:
        best = min(reached, key=lambda finest: self._excess(reached[finest], tol))
        answer = self._with_scatter(reached[best], best)
        name, excess = self._worst(answer.errors, answer.results, tol)
        accuracy = excess * tol
        advice = f"Ask for tol = {2 * accuracy:.1g} or more, or try" if 2 * accuracy <= MAX_TOL else "Try"
        return ConvergenceError(
            f"{name} = {answer.results[name]:.10g} ± {answer.errors[name]:.2g} on {answer.stats.get('nodes')} nodes "
            f"and {answer.stats.get('steps')} steps, which is an accuracy of {accuracy:.2g}. tol = {tol:g} is out of "
            f"reach: {cause.rstrip('.')}. {advice} another method or axis."
        )


def checked_tol(tol: Any) -> float:
    if isinstance(tol, bool) or not isinstance(tol, Real) or not MIN_TOL <= float(tol) <= MAX_TOL:
        raise InputError(f"tol must be a number from {MIN_TOL:g} to {MAX_TOL:g}; got {tol!r}.")
    return float(tol)


def _range(rows: Array) -> Array:
    return np.nan_to_num(np.fmax.reduce(rows) - np.fmin.reduce(rows))


def _work(answer: Answer) -> int:
    size = answer.stats.get
    return (size("nodes") or 1) * (size("steps") or 1) * (size("path_nodes") or 1)


def _bounded(results: Mapping[str, float], answer: Answer) -> dict[str, float]:
    bounded = {name: float(value) for name, value in results.items()}
    for name, (lowest, highest) in answer.bounds.items():
        if name in bounded:
            bounded[name] = float(min(max(bounded[name], lowest), highest))
    return bounded
