"""The two calls that most users need: make a problem, and solve it."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, TypeAlias

from pdesolve.accuracy.lone_equation import LoneEquation
from pdesolve.accuracy.methods import GridMethod
from pdesolve.accuracy.refinement import Refinement, checked_tol
from pdesolve.accuracy.sensitivities import Bumps, derivative_name, with_derivatives
from pdesolve.core.answer import Answer
from pdesolve.core.errors import AccuracyWarning, ConvergenceError, InputError, unknown_name
from pdesolve.core.problem import Method, Problem
from pdesolve.equations.base import Equation
from pdesolve.files.problem_file import read_grid
from pdesolve.finance.dials import dial
from pdesolve.grids.spec import Grid
from pdesolve.problems import registry
from pdesolve.solution import Solution
from pdesolve.solver.resolution import Resolution

GridLike: TypeAlias = Grid | Mapping[str, Any] | str | PathLike[str] | None

# On a grid of the user's, with no tolerance asked for, warn at this multiple of the default tolerance.
_COARSE_GRID = 100


def problem(name: str, /, **params: Any) -> Problem:
    """The registered problem `name`, or the model in the file `name.py`, with these parameters.

    Returns
    -------
    Problem
        The problem, with its parameters checked.

    Examples
    --------
    >>> pdesolve.problem("american-option", kind="call").params["strike"]
    100.0
    """
    return registry.problem_class(name)(**params)


def solve(
    problem: Problem | Equation,
    *,
    method: str | None = None,
    tol: float | None = None,
    grid: GridLike = None,
    sensitivity: str | Sequence[str] = (),
) -> Solution:
    """Solve a problem to an accuracy.

    Parameters
    ----------
    problem
        From `pdesolve.problem`, an instance of a Problem class, or an equation by itself.
    method
        One of the problem's methods. By default its first.
    tol
        The largest error of the main result, relative to its scale. Each method has a default.
    grid
        A Grid, a mapping of its settings, or a grid file. With `nodes` or `steps` the problem is solved
        on that grid, and an AccuracyWarning says if the error estimate is large.
    sensitivity
        Parameters by which to differentiate every result, which adds results such as `d_price_d_rate`. A curve is
        shifted in parallel, and mortality is scaled.

    Returns
    -------
    Solution
        The results, each with an estimate of its error, and the curves and surfaces behind them.

    Raises
    ------
    InputError
        For bad input or an ill-posed model.
    ConvergenceError
        If the tolerance cannot be met.

    Examples
    --------
    >>> put = pdesolve.solve(pdesolve.problem("american-option", spot=90), tol=1e-6)
    >>> round(put.results["price"], 3), put.errors["price"] < 1e-4
    (11.493, True)
    """
    started, problem = time.perf_counter(), as_problem(problem)
    chosen, settings = choose_method(problem, method), as_grid(grid)
    target = chosen.tol if tol is None else checked_tol(tol)
    names = [sensitivity] if isinstance(sensitivity, str) else dict.fromkeys(sensitivity)
    bumps = [Bumps(name, dial(problem, name)) for name in names]
    if not isinstance(chosen, GridMethod) and settings is None:
        directly = partial(_solve_directly, method=chosen, tol=target)
        answer = with_derivatives(directly(problem), bumps, directly)
    else:
        plan = refinement(problem, chosen, settings, bumps)
        if settings is not None and settings.sets_size:
            answer = plan.on_pinned_grid()
            _warn_if_coarse(plan.scales(answer.results), answer, target * (_COARSE_GRID if tol is None else 1))
        else:
            answer = plan.to_tolerance(target)
        if answer.stats.get("steps"):
            answer.stats.setdefault("scheme", plan.grid.scheme)
    for message in answer.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    answer.notes = [*problem._readings(), *answer.notes]
    answer.stats.update(tol=target, seconds=time.perf_counter() - started)
    return Solution(problem, chosen.name, answer, settings)


def as_problem(given: Problem | Equation) -> Problem:
    return LoneEquation.of(given) if isinstance(given, Equation) else given


def choose_method(problem: Problem, name: str | None) -> Method:
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be an equation, or come from pdesolve.problem or a Problem class; got {problem!r}."
        )
    methods = problem.methods()
    name = problem.default_method() if name is None else name
    if not isinstance(name, str) or name not in methods:
        raise unknown_name(f"method for {problem.name}", name, methods)
    return methods[name]


def as_grid(grid: GridLike) -> Grid | None:
    if grid is None or isinstance(grid, Grid):
        return grid
    if isinstance(grid, Mapping):
        return Grid(**grid) if grid else None
    if isinstance(grid, str | PathLike):
        return Grid(**read_grid(grid))
    raise InputError(f"grid must be a Grid, a mapping of its settings or a file's path; got {grid!r}.")


def refinement(problem: Problem, method: Method, grid: Grid | None, bumps: Sequence[Bumps] = ()) -> Refinement:
    """A grid method, ready to be run at any resolution."""
    if not isinstance(method, GridMethod):
        with_grids = [name for name, other in problem.methods().items() if other.grid]
        remedy = f"Choose method {' or '.join(with_grids)}." if with_grids else "Solve it without one."
        raise InputError(f"grid: method {method.name} of {problem.name} uses no grid. {remedy}")

    stated: dict[int, Equation] = {}

    def on_grid(resolution: Resolution) -> Answer:
        def bumped(other: Problem) -> Answer:
            return answered(other, resolution._beside(id(other)))

        return with_derivatives(answered(problem, resolution), bumps, bumped)

    def scales(results: Mapping[str, float]) -> Mapping[str, float]:
        added = {derivative_name(name, own.name) for own in bumps for name in results}
        return problem.scales({name: value for name, value in results.items() if name not in added})

    def answered(problem: Problem, resolution: Resolution) -> Answer:
        outcome = stated.get(id(problem)) or method.function(problem, resolution)
        if isinstance(outcome, Answer):
            return outcome
        if isinstance(outcome, Equation) and not method.reads_resolution:
            stated[id(problem)] = outcome
        if not hasattr(outcome, "solve"):
            raise InputError(f"Method {method.name} must return an equation or an Answer; got {outcome!r}.")
        return outcome.solve(resolution).answer()

    settings = method.grid if grid is None else grid.over(method.grid)
    solved, scaled = (on_grid, scales) if bumps else (partial(answered, problem), problem.scales)
    return Refinement(solved, scaled, settings, method.min_levels, method.max_work, method.vetted)


def _solve_directly(problem: Problem, method: Method, tol: float) -> Answer:
    answer: Answer = method.function(problem, tol)
    for name, value in answer.results.items():
        if name not in answer.errors:
            raise InputError(f"Method {method.name} gives no error for {name}. Add it to the Answer's errors.")
        if not math.isfinite(value) or not math.isfinite(answer.errors[name]):
            raise ConvergenceError(f"{name} is {value} ± {answer.errors[name]}. Use less extreme parameters.")
    for name, scale in problem.scales(answer.results).items():
        if answer.errors[name] > tol * scale:
            raise ConvergenceError(
                f"{name} = {answer.results[name]:.10g} has an error estimate of {answer.errors[name]:.2g}, above "
                f"tol = {tol:g}. Ask for tol = {2 * answer.errors[name] / scale:.1g} or more, or try another method."
            )
    results = {name: float(value) for name, value in answer.results.items()}
    return replace(answer, results=results, errors={name: float(answer.errors[name]) for name in results})


def _warn_if_coarse(scales: Mapping[str, float], answer: Answer, tol: float) -> None:
    for name, scale in scales.items():
        if answer.errors[name] > tol * scale:
            answer.warnings.append(
                f"This grid is too coarse or too narrow: {name} = {answer.results[name]:.6g} may be off by "
                f"{answer.errors[name]:.2g}. Use more nodes and steps, or leave them out and give a tolerance."
            )
            return
