"""A distribution to a tolerance: the backward and the forward equation, solved on each grid of a refinement."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pdesolve.accuracy.methods import GridMethod, stated_equation
from pdesolve.accuracy.refinement import Refinement, checked_tol
from pdesolve.core.answer import Answer, Field
from pdesolve.core.arrays import Array
from pdesolve.core.errors import ConvergenceError, IllPosedError, InputError
from pdesolve.core.problem import Problem
from pdesolve.distributions.chain import Chain
from pdesolve.distributions.forward import cells, probabilities
from pdesolve.distributions.law import Distribution
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import TERM_ROWS
from pdesolve.equations.two_states import RegimeEquation
from pdesolve.grids.spec import Grid
from pdesolve.solver.reading import interpolate
from pdesolve.solver.resolution import Resolution

_SMOOTH_TOL, _ROUGH_TOL, _SWITCHING_TOL = 1e-4, 2e-3, 1e-2
# A control that moves by this share of its range from one node to the next switches, at an error of first order.
_SWITCH = 0.45
# Sparse factors cost far more for a node than a sweep does.
_MOST_WORK = 3e7
_SUFFIXES = ("", "_2")


def distribution(problem: Problem, method: str, grid: Grid | None, t: float | None, tol: float | None) -> Distribution:
    equation = _equation(problem, method)
    t = equation.horizon if t is None else t
    if isinstance(t, bool) or not isinstance(t, Real) or not 0 <= t <= equation.horizon:
        raise InputError(f"t must be a time from 0 to the horizon, {equation.horizon:g}; got {t!r}.")
    if t == 0:
        return _law(equation, _at_start(equation, 0.0), 0.0, 0)
    chosen = problem.methods()[method]
    assert isinstance(chosen, GridMethod)
    is_rough = equation._may_stop or equation.impulse is not None or equation._diffuses_twice

    def on_grid(resolution: Resolution) -> Answer:
        decides = equation.controls or equation._may_stop or equation.impulse is not None
        solved = resolution.solve(chosen.function(problem, resolution), whole=bool(decides))
        if solved.stops_at(np.ravel(equation.start)[0]):
            return _at_start(equation, 1.0)
        chain = Chain(solved)
        answer = _marginals(chain, probabilities(chain, resolution.along(2), float(t)), float(t))
        found = resolution.once(Distribution, dict)
        found[resolution], coarser = answer, found.get(replace(resolution, level=resolution.level - 1))
        if coarser is None or is_rough or answer.irregular:
            return answer
        return replace(answer, fields=_extrapolated(coarser, answer))

    sizes = dict.fromkeys(("nodes", "steps", "path_nodes"))
    settings = chosen.grid if grid is None else grid.model_copy(update=sizes).over(chosen.grid)
    plan = Refinement(on_grid, _scales, settings, 4 if equation._diffuses_twice else 5, _MOST_WORK)
    first = plan.solve(plan.base()).answer
    usual = _ROUGH_TOL if is_rough or first.irregular or equation.controls else _SMOOTH_TOL
    usual = _SWITCHING_TOL if first.stats.get("switches") else usual
    try:
        answer = plan.to_tolerance(usual if tol is None else checked_tol(tol))
    except IllPosedError as error:
        remedy = "It may have no stationary law: give a time t." if t == math.inf else "Use simulate() for quantiles."
        raise IllPosedError(
            f"distribution: the state has no finite variance, however wide the axis. {remedy}"
        ) from error
    except ConvergenceError as error:
        doubt = " The state may have no stationary law: give a time t." * (t == math.inf)
        raise ConvergenceError(f"distribution: {error}{doubt}") from error
    return _law(equation, answer, float(t), 0)


def _equation(problem: Problem, method: str) -> Equation:
    try:
        equation = stated_equation(problem, method)
    except InputError:
        equation = None
    if equation is None:
        raise InputError(
            f"distribution needs a method that returns an equation, and method {method} of {problem.name} is not "
            "known to. For a loaded solution of your own model, give `model` to load; otherwise use simulate()."
        )
    return equation


def _scales(results: Mapping[str, float]) -> dict[str, float]:
    size = max(results["std"], 1e-3 * abs(results["mean"])) or 1.0
    return {"mean": size, "std": size}


def _marginals(chain: Chain, masses: Array, t: float) -> Answer:
    """Each state's distribution function is known at the edges of its cells. It jumps at an end that holds paths."""
    running, stopped = chain.mesh.from_flat(masses.reshape(2, -1))
    terms, answer = chain.terms(0.5 * t if t < math.inf else 0.0), Answer({"stopped": stopped.sum()})
    today = [rows[0] for rows in chain.solved.policies.values()]
    answer.stats["switches"] = any(np.abs(np.diff(own, axis=0)).max() > _SWITCH * np.ptp(own) > 1e-6 for own in today)
    fields = {}
    for axis, (nodes, suffix) in enumerate(zip(chain.axes, _SUFFIXES, strict=False)):
        live, ended = (np.moveaxis(own, axis, 0).reshape(len(nodes), -1).sum(axis=1) for own in (running, stopped))
        total = live + ended
        if axis and chain.has_regimes:
            answer.results |= {f"regime {k}": odds for k, odds in enumerate(total)}
            break
        mean, noise = total @ nodes, terms[TERM_ROWS[axis][1]]
        answer.results |= {f"mean{suffix}": mean, f"std{suffix}": math.sqrt(abs(total @ (nodes - mean) ** 2))}
        answer.irregular |= axis == 0 and not noise.any()
        cumulative = np.append(0, total.cumsum())
        for end, sign in ((0, 1), (-1, -1)):
            cumulative[end] += sign * (ended[end] + live[end] * (not noise[chain.states[axis] == nodes[end]].any()))
        fields[f"knots{suffix}"] = Field(np.append(nodes[0], cells(nodes)[1]), (f"knots{suffix}",))
        fields[f"cdf{suffix}"] = Field(cumulative, (f"knots{suffix}",))
    return replace(answer, fields=fields)


def _extrapolated(coarse: Answer, fine: Answer) -> dict[str, Field]:
    fields = dict(fine.data)
    for knots, name in ((f"knots{suffix}", f"cdf{suffix}") for suffix in _SUFFIXES if f"cdf{suffix}" in fields):
        before = interpolate(coarse[knots], coarse[name], fine[knots].clip(*coarse[knots][[0, -1]]), 4).value
        fields[name] = replace(fields[name], values=fine[name] + (fine[name] - before) / 3)
    return fields


def _law(equation: Any, answer: Answer, t: float, axis: int) -> Distribution:
    suffix, results = _SUFFIXES[axis], answer.results
    names = {"mean": f"mean{suffix}", "std": f"std{suffix}", "stopped": "stopped"}
    regimes = np.array([odds for name, odds in results.items() if name.startswith("regime ")]).clip(0, 1)
    own = equation.path_axis if axis else equation.axis
    return Distribution(
        t,
        {name: answer.errors[key] for name, key in names.items()},
        min(max(results["stopped"], 0.0), 1.0),
        (results[names["mean"]], max(results[names["std"]], 0.0)),
        answer[f"knots{suffix}"],
        np.maximum.accumulate(answer[f"cdf{suffix}"].clip(0, 1)),
        Field(np.empty(0), (), own.label, own.unit).caption,
        _law(equation, answer, t, 1) if not axis and "mean_2" in results else None,
        regimes if len(regimes) else None,
    )


def _at_start(equation: Equation, stopped: float) -> Answer:
    """The law of a state that has not moved."""
    fields: dict[str, Field] = {}
    results, states = {"stopped": stopped}, np.ravel(equation.start).astype(float).tolist()
    if isinstance(equation, RegimeEquation):
        today = states.pop()
        results |= {f"regime {k}": float(k == today) for k in range(len(equation.regimes._rates))}
    for state, suffix in zip(states, _SUFFIXES, strict=False):
        results |= {f"mean{suffix}": state, f"std{suffix}": 0.0}
        fields |= {f"knots{suffix}": Field(np.array([state]), ()), f"cdf{suffix}": Field(np.ones(1), ())}
    return Answer(results, dict.fromkeys(results, 0.0), fields)
