"""The strategy of a model that states an equation and nothing more."""

import math
from typing import Any

import numpy as np

from pdesolve.core.answer import Answer
from pdesolve.core.arrays import Array, evaluate
from pdesolve.core.errors import InputError
from pdesolve.core.strategy import Quantity, State, Strategy
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import TERMS, Chooser
from pdesolve.grids.edges import Dirichlet, Neumann
from pdesolve.simulation.following import follow_policy
from pdesolve.solver.surfaces import read_surface

_YEARS_WITH_NO_HORIZON = 20.0
# An edge that is watched on dates acts as one this many standard deviations of a step further off (Siegmund 1979).
_OVERSHOOT = 0.5826


class EquationPaths:
    """Stopping and edges are watched on the simulation's dates only, with a correction for edges that absorb."""

    def __init__(self, equation: Equation) -> None:
        self.equation = equation

    def strategy(self, answer: Answer, *, steps: int = 200, years: float | None = None) -> Strategy:
        """Follow the computed policy for `years`. The mean of the quantity `payoff` is what it earns."""
        equation, axis = self.equation, self.equation.axis
        self.answer, self.nudge = answer, 1e-10 * min(equation.horizon, 1.0)
        self.end = years or (equation.horizon if equation.horizon < math.inf else _YEARS_WITH_NO_HORIZON)
        if not 0 < self.end <= equation.horizon:
            raise InputError(f"years must be above 0 and at most the horizon, {equation.horizon:g}; got {years}.")
        dates = () if equation.exercise_times is None else equation.exercise_times
        events = [*equation.breaks, *dates, *(jump.time for jump in equation.jumps), equation.exercise_from]
        start = {"state": equation.start, "discounting": 0.0, "payoff": 0.0, "running": 1.0, "held": equation.start}
        today = self._stop(0.0, {name: np.array([float(value)]) for name, value in start.items()})
        quantities = {"payoff": Quantity("discounted payoff"), "state": Quantity(axis.label, axis.unit)}
        quantities |= {name: Quantity(c.label or name, c.unit) for name, c in equation.controls.items()}
        self.times = Strategy.dates(self.end, steps, events)
        return follow_policy(
            times=self.times,
            start={name: float(value[0]) for name, value in today.items()},
            drift=self._drift,
            volatility=lambda t, x: self._terms(t, x)[1],
            observe=self._observe,
            quantities=quantities | {"running": Quantity("not yet stopped")},
            log=axis.log,
            on_date=self._on_date,
        )

    def _controls(self, t: float, x: Array) -> tuple[Chooser, list[Array]]:
        t = min(t, self.equation.horizon - self.nudge)
        chooser = Chooser.of(self.equation, t, x)
        stored = (read_surface(self.answer, f"policy_{name}", t, x) for name in chooser.names)
        return chooser, [np.clip(chosen, *limits) for chosen, limits in zip(stored, chooser.limits, strict=True)]

    def _terms(self, t: float, x: Array) -> Array:
        with np.errstate(all="ignore"):
            chooser, chosen = self._controls(t, self._inside(x))
            return chooser.terms(chosen, 1).reshape(len(TERMS), -1)

    def _inside(self, x: Array) -> Array:
        """The model need not be finite past an edge of its own."""
        nodes, (lower, upper) = self.answer["state"], self.equation.edges
        ends = [
            side * math.inf if edge.far else nodes[inner if isinstance(edge, Dirichlet) else end]
            for edge, side, end, inner in ((lower, -1, 0, 1), (upper, 1, -1, -2))
        ]
        return np.clip(x, ends[0], ends[1])

    def _drift(self, t: float, state: State) -> dict[str, Any]:
        drift, _, discount, source = self._terms(t, state["state"])
        earning = state["running"] * np.exp(-state["discounting"]) * source
        return {"state": drift, "discounting": discount, "payoff": earning}

    def _on_date(self, t: float, state: State) -> State:
        x, nodes = state["state"], self.answer["state"]
        for edge, side, end in zip(self.equation.edges, (-1, 1), nodes[[0, -1]], strict=True):
            beyond = np.maximum(side * (x - end), 0.0) * (not edge.far)
            x = x - side * beyond * (2 if isinstance(edge, Neumann) else 1)
            if isinstance(edge, Dirichlet):
                step = t - self.times[self.times.searchsorted(t) - 1]
                missed = _OVERSHOOT * np.abs(self._terms(t, x)[1]) * math.sqrt(step)
                state = _paid(
                    state | {"state": x}, (side * (x - end) + missed >= 0) & (not edge.far), self._stored(t, end)
                )
        for jump in self.equation.jumps:
            if abs(jump.time - t) < self.nudge:
                state = self._stop(t - self.nudge, state | {"state": x})
                x = evaluate("jump", jump.to, x=x) + 0 * x
        state = self._stop(t, state | {"state": x})
        return state | {"state": np.where(state["running"] > 0, x, state["held"])}

    def _stop(self, t: float, state: State) -> State:
        equation, answer, x = self.equation, self.answer, state["state"]
        if equation.obstacle is None or not len(answer["exercise_time"]) or t < equation.exercise_from:
            return state
        times = answer["exercise_time"]
        row = int(np.argmin(np.abs(times - t)))
        if equation.exercise_times is not None and abs(times[row] - t) > 10 * self.nudge:
            return state
        inside = np.zeros(len(x), bool)
        for part in ("", "second_"):
            if f"{part}exercise_lower" in answer.data:
                inside |= (answer[f"{part}exercise_lower"][row] <= x) & (x <= answer[f"{part}exercise_upper"][row])
        # The nearest time on record may be far off, if there was no region in between.
        reward = evaluate("obstacle", equation.obstacle, t=np.float64(t), x=self._inside(x))
        value = read_surface(answer, "value", t, x)
        return _paid(state, inside & (equation.sign * (value - reward) <= 1e-2 * np.abs(reward)), reward)

    def _observe(self, t: float, state: State) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            chooser, chosen = self._controls(t, self._inside(state["state"]))
        seen = {name: state[name] for name in ("state", "running")}
        seen |= {name: state["running"] * values for name, values in zip(chooser.names, chosen, strict=True)}
        if t == self.end:
            seen["payoff"] = _paid(state, state["running"] > 0, self._final(state["state"]))["payoff"]
        return seen

    def _stored(self, t: float, x: Any) -> Array:
        return read_surface(self.answer, "mean" if "mean" in self.answer.data else "value", t, x)

    def _final(self, x: Array) -> Array:
        equation, t = self.equation, self.end
        if t < equation.horizon:
            return self._stored(t, x)
        values = evaluate("terminal", equation.terminal, x=self._inside(x))
        if equation.obstacle is None or not (equation.exercise_times is None or t in equation.exercise_times):
            return values
        reward = evaluate("obstacle", equation.obstacle, t=np.float64(t), x=self._inside(x))
        return equation.sign * np.maximum(equation.sign * values, equation.sign * reward)


def _paid(state: State, stops: Any, reward: Any) -> State:
    """The state once the running paths among `stops` have taken `reward`."""
    stops = stops & (state["running"] > 0)
    return state | {
        "payoff": state["payoff"] + np.where(stops, np.exp(-state["discounting"]) * reward, 0.0),
        "running": state["running"] * ~stops,
        "held": np.where(stops, state["state"], state["held"]),
    }
