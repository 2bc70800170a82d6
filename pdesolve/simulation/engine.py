"""Running a strategy over blocks of paths, so that memory grows with neither paths nor steps."""

import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdesolve.accuracy.methods import stated_equation
from pdesolve.core.answer import Answer
from pdesolve.core.arrays import Array
from pdesolve.core.charts import Chart
from pdesolve.core.errors import ConvergenceError, InputError, unknown_name
from pdesolve.core.problem import Problem
from pdesolve.core.strategy import Quantity, Strategy, whole_number
from pdesolve.limits import MAX_PATHS
from pdesolve.simulation.charts import PLOTTED_PATHS
from pdesolve.simulation.equation_paths import EquationPaths
from pdesolve.simulation.outcome import Simulation
from pdesolve.simulation.tally import Tally

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
_BLOCK = 50_000
_REPORTED_DATES = 200
_MOST_KEPT = 1000
_MOST_PATH_STEPS = 2e10


def simulate(
    problem: Problem,
    method: str,
    answer: Answer,
    /,
    paths: int = 10_000,
    seed: int = 0,
    *,
    quantiles: Sequence[float] = LEVELS,
    keep: int = 10,
    over_time: bool = True,
    **options: Any,
) -> Simulation:
    """Follow a solved problem's strategy along random paths. `Solution.simulate` describes the arguments."""
    paths, seed = whole_number("paths", paths, 2, MAX_PATHS), whole_number("seed", seed, 0, 2**64 - 1)
    keep, levels = whole_number("keep", keep, 1, _MOST_KEPT), _levels(quantiles)
    strategy = _strategy(problem, method, answer, options)
    times = np.asarray(strategy.times, dtype=float)
    if not over_time:
        strategy = replace(strategy, report=[len(times) - 1])
    if paths * len(times) > _MOST_PATH_STEPS:
        raise InputError(
            f"{paths:,} paths of {len(times) - 1:,} steps are past the limit of {_MOST_PATH_STEPS:.0e} paths times "
            "steps. Use fewer of either."
        )

    tallies = {name: Tally(levels, keep) for name in strategy.quantities}
    generator = np.random.default_rng(seed)
    blocks = math.ceil(paths / _BLOCK)
    for block in range(blocks):
        latest = {}
        for step, name, values in _follow(strategy, times, (paths + block) // blocks, generator):
            tallies[name].add(step, values)
            latest[name] = values
        for name, values in latest.items():
            tallies[name].end_block(values)

    series = {
        name: tally.series(Quantity(*strategy.quantities[name]), times)
        for name, tally in tallies.items()
        if tally.dates
    }
    singly = [[name] for name, found in series.items() if len(found.time) > 1][:6]
    panels = {
        "paths": strategy.path_panels or singly,
        "fan": strategy.fan_panels or singly,
        "density": strategy.density_panels or [[next(iter(series))]],
    }
    return Simulation(problem.name, paths, seed, series, panels, problem._age)


def simulated_charts(problem: Problem, method: str, answer: Answer, kind: str) -> list[Chart]:
    """One of the plots in PLOTTED_PATHS, from a simulation of its own."""
    return simulate(problem, method, answer, PLOTTED_PATHS[kind], over_time=kind != "density")._charts(kind)


def _levels(quantiles: Any) -> Array:
    try:
        levels = np.unique(np.asarray(quantiles, dtype=float))
    except (TypeError, ValueError):
        levels = np.empty(0)
    if not 0 < len(levels) <= 1000 or not np.all((levels > 0) & (levels < 1)):
        raise InputError(f"quantiles must be 1 to 1,000 probabilities in (0, 1), as in {LEVELS}; got {quantiles!r}.")
    return levels


def _strategy(problem: Problem, method: str, answer: Answer, options: dict[str, Any]) -> Strategy:
    describe = getattr(problem, "strategy", None) or _from_equation(problem, method)
    if describe is None:
        raise InputError(
            f"{problem.name} has no strategy to simulate. Choose a problem that has one, such as merton, "
            "or give your own model a `strategy` method."
        )
    known = list(inspect.signature(describe).parameters)[1:]
    for name in options:
        if name not in known:
            raise unknown_name("simulation option", name, ["quantiles", "keep", "over_time", *known])
    return describe(answer, **options)


def _from_equation(problem: Problem, name: str) -> Callable[..., Strategy] | None:
    """A method that returns an equation needs no strategy of its own."""
    equation = stated_equation(problem, name)
    return None if equation is None else EquationPaths(equation).strategy


def _follow(
    strategy: Strategy, times: Array, size: int, generator: np.random.Generator
) -> Iterator[tuple[int, str, Array]]:
    """The observations on one block of paths, in order of time."""
    last = len(times) - 1
    reported = {*(strategy.report if len(strategy.report) else range(0, last, -(-last // _REPORTED_DATES))), last}
    shape = (size,) if strategy.factors == 1 else (strategy.factors, size)
    state = {name: np.full(size, float(value)) for name, value in strategy.start.items()}
    for step, time in enumerate(times):
        if step in reported:
            for name, observed in strategy.observe(step, state).items():
                if name not in strategy.quantities:
                    raise InputError(f"The strategy observes {name!r}. Add it to the strategy's quantities.")
                values = np.broadcast_to(np.asarray(observed, dtype=float), size).copy()
                if not np.isfinite(values).all():
                    raise ConvergenceError(
                        f"The simulated {name} is not finite at time {time:g}. Use more steps, or less extreme "
                        "parameters."
                    )
                yield step, name, values
        if step < last:
            increments = math.sqrt(times[step + 1] - time) * generator.standard_normal(shape)
            state = strategy.advance(step, state, increments)
