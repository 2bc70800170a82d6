"""The strategy of a model that states an equation and nothing more."""

import math
from typing import Any

import numpy as np

from pdesolve.core.answer import Answer
from pdesolve.core.arrays import Array, Coefficient, evaluate
from pdesolve.core.errors import InputError
from pdesolve.core.strategy import Quantity, State, Strategy
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import TERM_ROWS, Chooser
from pdesolve.equations.two_states import TwoStateEquation
from pdesolve.grids.edges import Dirichlet, Neumann
from pdesolve.simulation.following import follow_policy
from pdesolve.solver.surfaces import read_surface

_YEARS_WITH_NO_HORIZON = 20.0
# An edge that is watched on dates acts as one this many standard deviations of a step further off (Siegmund 1979).
_OVERSHOOT = 0.5826


class EquationPaths:
    """Stopping and edges are watched on the simulation's dates only, with a correction for edges that absorb."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.starts = equation, [equation.start]
        self.axes, self.edges = {"state": equation.axis}, [equation.edges]
        if isinstance(equation, TwoStateEquation):
            self.axes[equation._second_names[1]], self.starts = equation.path_axis, list(equation.start)
            self.edges.append(equation.path_edges)

    def strategy(self, answer: Answer, *, steps: int = 200, years: float | None = None) -> Strategy:
        """Follow the computed policy for `years`. The mean of the quantity `payoff` is what it earns."""
        equation, is_single = self.equation, len(self.axes) == 1
        self.answer, self.nudge = answer, 1e-10 * min(equation.horizon, 1.0)
        self.end = years or (equation.horizon if equation.horizon < math.inf else _YEARS_WITH_NO_HORIZON)
        if not 0 < self.end <= equation.horizon:
            raise InputError(f"years must be above 0 and at most the horizon, {equation.horizon:g}; got {years}.")
        dates = () if equation.exercise_times is None else equation.exercise_times
        events = [*equation.breaks, *dates, *(jump.time for jump in equation.jumps), equation.exercise_from]
        start = dict(zip(self.axes, self.starts, strict=True))
        start |= {f"{name} held": own for name, own in start.items()} | {"discounting": 0, "payoff": 0, "running": 1}
        today = self._stop(0.0, {name: np.array([float(value)]) for name, value in start.items()})
        quantities = {"payoff": Quantity("discounted payoff")}
        quantities |= {name: Quantity(answer.data[name].label, axis.unit) for name, axis in self.axes.items()}
        quantities |= {name: Quantity(c.label or name, c.unit) for name, c in equation.controls.items()}
        self.times = Strategy.dates(self.end, steps, events)
        logs: Any = tuple(axis.log for axis in self.axes.values())
        # A grid that ends at 0, and was not widened past it, is that of a state that stays positive.
        floors: Any = tuple(
            0.0 if answer[name][0] == 0 and edges[0].far else -math.inf
            for name, edges in zip(self.axes, self.edges, strict=True)
        )
        return follow_policy(
            times=self.times,
            start={name: float(value[0]) for name, value in today.items()},
            drift=self._drift,
            volatility=lambda t, *states: self._terms(t, *states)[1 if is_single else slice(1, None, 4)],
            observe=self._observe,
            quantities=quantities | {"running": Quantity("not yet stopped")},
            lowest=floors,
            log=logs,
            correlation=None if is_single else self._correlation(),
            on_date=self._on_date,
        )

    def _correlation(self) -> Coefficient:
        given = getattr(self.equation, "correlation")  # noqa: B009
        return (lambda t, *states: self._terms(t, *states)[-1]) if callable(given) else given

    def _states(self, state: State) -> list[Array]:
        return [state[name] for name in self.axes]

    def _controls(self, t: float, *states: Array) -> tuple[Chooser, list[Array]]:
        t = min(t, self.equation.horizon - self.nudge)
        chooser = Chooser.of(self.equation, t, *self._inside(*states))
        stored = (read_surface(self.answer, f"policy_{name}", t, *chooser.states) for name in chooser.names)
        return chooser, [np.clip(chosen, *limits) for chosen, limits in zip(stored, chooser.limits, strict=True)]

    def _terms(self, t: float, *states: Array) -> Array:
        with np.errstate(all="ignore"):
            chooser, chosen = self._controls(t, *states)
            return chooser.terms(chosen, 1)[:, 0]

    def _inside(self, *states: Array) -> list[Array]:
        """The model need not be finite past an edge of its own."""
        kept = []
        for x, name, (lower, upper) in zip(states, self.axes, self.edges, strict=True):
            ends = [
                side * math.inf if edge.far else self.answer[name][inner if isinstance(edge, Dirichlet) else end]
                for edge, side, end, inner in ((lower, -1, 0, 1), (upper, 1, -1, -2))
            ]
            kept.append(np.clip(x, ends[0], ends[1]))
        return kept

    def _drift(self, t: float, state: State) -> dict[str, Any]:
        terms = self._terms(t, *self._states(state))
        earning = state["running"] * np.exp(-state["discounting"]) * terms[3]
        return dict(zip(self.axes, terms[::4], strict=True)) | {"discounting": terms[2], "payoff": earning}

    def _on_date(self, t: float, state: State) -> State:
        for axis, (name, edges) in enumerate(zip(self.axes, self.edges, strict=True)):
            for edge, side, end in zip(edges, (-1, 1), self.answer[name][[0, -1]], strict=True):
                if edge.far:
                    continue
                x = state[name] - side * np.maximum(side * (state[name] - end), 0.0) * (1 + isinstance(edge, Neumann))
                state = state | {name: x}
                if isinstance(edge, Dirichlet):
                    step = t - self.times[self.times.searchsorted(t) - 1]
                    missed = _OVERSHOOT * np.abs(self._terms(t, *self._states(state))[TERM_ROWS[axis][1]]) * step**0.5
                    state = self._paid(state, side * (x - end) + missed >= 0, self._stored(t, state | {name: end}))
        for jump in self.equation.jumps:
            if abs(jump.time - t) < self.nudge:
                state = self._stop(t - self.nudge, state)
                state = state | {"state": evaluate("jump", jump.to, x=state["state"]) + 0 * state["state"]}
        state = self._stop(t, state)
        return state | {name: np.where(state["running"] > 0, state[name], state[f"{name} held"]) for name in self.axes}

    def _stop(self, t: float, state: State) -> State:
        equation, answer, (x, *second) = self.equation, self.answer, self._states(state)
        if equation.obstacle is None or not len(answer["exercise_time"]) or t < equation.exercise_from:
            return state
        times = answer["exercise_time"]
        row = int(np.argmin(np.abs(times - t)))
        if equation.exercise_times is not None and abs(times[row] - t) > 10 * self.nudge:
            return state
        inside = np.zeros(len(x), bool)
        for part in (part for part in ("", "second_") if f"{part}exercise_lower" in answer.data):
            lower, upper = (answer[f"{part}exercise_{end}"][row] for end in ("lower", "upper"))
            if second:
                lower, upper = (np.interp(second[0], answer[list(self.axes)[1]], end) for end in (lower, upper))
            inside |= (lower <= x) & (x <= upper)
        # The nearest time on record may be far off, if there was no region in between.
        reward, value = self._call("obstacle", state, t=np.float64(t)), self._stored(t, state)
        return self._paid(state, inside & (equation.sign * (value - reward) <= 1e-2 * np.abs(reward)), reward)

    def _observe(self, t: float, state: State) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            chooser, chosen = self._controls(t, *self._states(state))
        seen = {name: state[name] for name in (*self.axes, "running")}
        seen |= {name: state["running"] * values for name, values in zip(chooser.names, chosen, strict=True)}
        if t == self.end:
            seen["payoff"] = self._paid(state, True, self._final(state))["payoff"]
        return seen

    def _call(self, name: str, state: State, **time: Any) -> Array:
        states = dict(zip("xy", self._inside(*self._states(state)), strict=False))
        return evaluate(name, getattr(self.equation, name), **time, **states)

    def _stored(self, t: float, state: State) -> Array:
        return read_surface(self.answer, "mean" if "mean" in self.answer.data else "value", t, *self._states(state))

    def _final(self, state: State) -> Array:
        equation, t = self.equation, self.end
        if t < equation.horizon:
            return self._stored(t, state)
        values = self._call("terminal", state)
        if equation.obstacle is None or not (equation.exercise_times is None or t in equation.exercise_times):
            return values
        reward = self._call("obstacle", state, t=np.float64(t))
        return equation.sign * np.maximum(equation.sign * values, equation.sign * reward)

    def _paid(self, state: State, stops: Any, reward: Any) -> State:
        """The state once the running paths among `stops` have taken `reward`."""
        stops = stops & (state["running"] > 0)
        payoff = state["payoff"] + np.where(stops, np.exp(-state["discounting"]) * reward, 0.0)
        held = {f"{name} held": np.where(stops, state[name], state[f"{name} held"]) for name in self.axes}
        return state | held | {"payoff": payoff, "running": state["running"] * ~stops}
