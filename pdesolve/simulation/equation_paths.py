"""The strategy of a model that states an equation and nothing more."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from pdesolve.core.answer import Answer
from pdesolve.core.arrays import Array, Coefficient, evaluate
from pdesolve.core.errors import InputError
from pdesolve.core.strategy import Quantity, State, Strategy
from pdesolve.equations.base import Equation, Party
from pdesolve.equations.hamiltonian import TERM_ROWS, Chooser
from pdesolve.equations.moves import Jump, landed
from pdesolve.equations.two_states import RegimeEquation, TwoStateEquation
from pdesolve.finance.curves import checked_number
from pdesolve.finance.random_walks import OVERSHOOT
from pdesolve.grids.edges import Dirichlet, Neumann
from pdesolve.grids.time import SAME_TIME
from pdesolve.limits import MAX_DATES
from pdesolve.plots.boundary import other_party
from pdesolve.simulation.following import follow_policy
from pdesolve.solver.couplings.averages import paid_past
from pdesolve.solver.couplings.jumps import steps_needed
from pdesolve.solver.surfaces import read_impulse, read_surface, reading_width

_YEARS_WITH_NO_HORIZON = 20.0
# A step holds a tenth of a jump at most, on average. More than this many then have a chance below 4e-6.
_JUMPS_IN_A_STEP, _MOST_JUMPS = 0.1, 3


class EquationPaths:
    """Stops, impulses, jumps and switches fall on the simulation's dates. Absorbing edges are corrected for that."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.starts = equation, [equation.start]
        self.axes, self.edges = {"state": equation.axis}, [equation.edges]
        if isinstance(equation, TwoStateEquation):
            self.axes[equation._second_names[1]], self.starts = equation.path_axis, list(equation.start)
            self.edges.append(equation.path_edges)
        # Where `_followed` was last asked for, and so what `_found` is for.
        self._asked: tuple[float, tuple[Array, ...]] = (math.nan, ())
        # The length of a step, and its chances of ending in each regime or an earlier one.
        self._switching: tuple[float, Any] = 0.0, ()
        # By the name of each quantity that is earned: its rewards, and the field that holds its mean.
        self.accounts: dict[str, tuple[Any, str]] = {name: (own, name) for name, own in equation.expectations.items()}
        self.accounts = self.accounts or {"payoff": (equation, "mean" if equation._has_variance else "value")}

    def strategy(self, answer: Answer, *, steps: int = 200, years: float | None = None) -> Strategy:
        """Follow the computed policy for `years`. The mean of the quantity `payoff` is what it earns.

        Each of an equilibrium's `expectations` has a quantity of its own name instead.
        """
        equation, is_single = self.equation, len(self.axes) == 1
        self.answer, self.nudge = answer, 1e-10 * min(equation.horizon, 1.0)
        usual = equation.horizon if equation.horizon < math.inf else _YEARS_WITH_NO_HORIZON
        self.end = usual if years is None else checked_number("years", years)
        if not 0 < self.end <= equation.horizon:
            raise InputError(f"years must be above 0 and at most the horizon, {equation.horizon:g}; got {years}.")
        dates = () if equation.exercise_times is None else equation.exercise_times
        moves = [*(jump.time for jump in equation.jumps), *(barrier.time for barrier in equation.knock_outs)]
        events = [*equation.breaks, *dates, *moves, *equation._impulse_times, equation.exercise_from]
        self.regions = {"obstacle": answer, "upper_obstacle": other_party(answer)}
        # Lines are quicker to read than cubics. A policy that takes only a few values is not blended at all.
        self.widths = {f"policy_{name}": min(reading_width(answer, f"policy_{name}"), 2) for name in equation.controls}
        start = dict(zip(self.axes, self.starts, strict=True))
        start |= {f"{name} held": own for name, own in start.items()} | {"running": 1}
        start |= {name + part: 0 for name in self.accounts for part in ("", " discounting")}
        today = self._at_edges(0.0, 0.0, {name: np.array([float(value)]) for name, value in start.items()})
        today = self._intervene(0.0, self._stop(0.0, today))
        quantities = {name: Quantity(own.label or name, own.unit) for name, own in equation.expectations.items()}
        quantities = quantities or {"payoff": Quantity("discounted payoff")}
        quantities |= {name: Quantity(answer.data[name].label, axis.unit) for name, axis in self.axes.items()}
        quantities |= {name: Quantity(c.label or name, c.unit) for name, c in equation.controls.items()}
        self.times = Strategy.dates(self.end, self._enough(steps), events)
        logs: Any = tuple(axis.log for axis in self.axes.values())
        # A grid that ends at 0, and was not widened past it, is that of a state that stays positive.
        floors: Any = tuple(
            0.0 if answer[name][0] == 0 and edges[0].far and name != "regime" else -math.inf
            for name, edges in zip(self.axes, self.edges, strict=True)
        )
        diffusing = follow_policy(
            times=self.times,
            start={name: float(value[0]) for name, value in today.items()},
            drift=self._drift,
            volatility=lambda t, *states: self._terms(t, *states)[1 if is_single else slice(1, None, 4)],
            observe=self._observe,
            quantities=quantities | {"running": Quantity("not yet stopped")},
            lowest=floors,
            log=logs,
            correlation=None if is_single else self._correlation(),
        )
        diffusions = diffusing.factors
        extra = isinstance(equation, RegimeEquation) + (1 + _MOST_JUMPS) * (equation.poisson is not None)

        def advance(step: int, state: State, increments: Array) -> State:
            """Further Brownian increments serve as uniform draws."""
            rows, length = np.atleast_2d(increments), self.times[step + 1] - self.times[step]
            t, draws = float(self.times[step + 1]), scipy.special.ndtr(rows[diffusions:] / math.sqrt(length))
            state = diffusing.advance(step, state, rows[0] if diffusions == 1 else rows[:diffusions])
            if isinstance(equation, RegimeEquation):
                state = state | {"regime": self._switched(equation.regimes._rates, length, state["regime"], draws[-1])}
            return self._on_date(t, self._jump_at_random(t, length, self._at_edges(t, length, state), draws))

        return replace(diffusing, advance=advance, factors=diffusions + extra)

    def _enough(self, steps: int) -> int:
        """Steps are added if random jumps are frequent."""
        needed = steps_needed(self.equation, self.end, _JUMPS_IN_A_STEP) // 2
        return max(steps, min(needed, MAX_DATES)) if needed and isinstance(steps, int) and steps > 0 else steps

    def _correlation(self) -> Coefficient:
        given = getattr(self.equation, "correlation")  # noqa: B009
        return (lambda t, *states: self._terms(t, *states)[-1]) if callable(given) else given

    def _states(self, state: State) -> list[Array]:
        return [state[name] for name in self.axes]

    def _controls(self, t: float, *states: Array) -> tuple[Chooser, list[Array]]:
        t = min(t, self.equation.horizon - self.nudge)
        chooser = Chooser.of(self.equation, t, *self._inside(*states))
        stored = (read_surface(self.answer, name, t, *chooser.states, width=own) for name, own in self.widths.items())
        return chooser, [np.clip(chosen, *limits) for chosen, limits in zip(stored, chooser.limits, strict=True)]

    def _terms(self, t: float, *states: Array) -> Array:
        return self._followed(t, *states)[0]

    def _followed(self, t: float, *states: Array) -> tuple[Array, Chooser, list[Array]]:
        """The terms under the policy. A step asks for the drift, the noise and the correlation at one place in turn."""
        if t != self._asked[0] or any(new is not old for new, old in zip(states, self._asked[1], strict=True)):
            with np.errstate(all="ignore"):
                chooser, chosen = self._controls(t, *states)
                terms = chooser.terms(chosen, 1)[:, 0]
            terms = np.pad(terms, ((0, 3), (0, 0))) if isinstance(self.equation, RegimeEquation) else terms
            self._asked, self._found = (t, states), (terms, chooser, chosen)
        return self._found

    def _inside(self, *states: Array) -> list[Array]:
        """The model need not be finite past an edge of its own."""
        kept = []
        for x, name, (lower, upper) in zip(states, self.axes, self.edges, strict=True):
            ends = [
                side * math.inf if edge.far else self.answer[name][inner if isinstance(edge, Dirichlet) else end]
                for edge, side, end, inner in ((lower, -1, 0, 1), (upper, 1, -1, -2))
            ]
            kept.append(x if lower.far and upper.far else np.clip(x, ends[0], ends[1]))
        return kept

    def _drift(self, t: float, state: State) -> dict[str, Any]:
        terms, chooser, chosen = self._followed(t, *self._states(state))
        rates = dict(zip(self.axes, terms[::4], strict=True))
        for name, (rewards, _) in self.accounts.items():
            discount, source = terms[2:4]
            if rewards is not self.equation:
                discount, source = (
                    chooser.evaluate(own, getattr(rewards, own), chosen) for own in ("discount", "source")
                )
            rates |= {f"{name} discounting": discount, name: self._discounted(name, state, source)}
        return rates

    def _at_edges(self, t: float, length: float, state: State) -> State:
        """After a step of this `length`, the model's own edges reflect, absorb or hold back what has passed them."""
        for axis, (name, edges) in enumerate(zip(self.axes, self.edges, strict=True)):
            nodes = self.answer[name]
            for edge, side, end, inner in zip(edges, (-1, 1), nodes[[0, -1]], nodes[[1, -2]], strict=True):
                if edge.far:
                    continue
                past, on_edge = side * np.maximum(side * (state[name] - end), 0.0), np.full_like(state[name], end)
                if isinstance(edge, Neumann):  # Being pushed back earns the value that it takes away.
                    state = self._earn(state, 2 * past * self._slope(edge, t, state | {name: on_edge}, name, inner))
                state = state | {name: state[name] - past * (1 + isinstance(edge, Neumann))}
                if isinstance(edge, Dirichlet):
                    noise = np.abs(self._terms(t, *self._states(state))[TERM_ROWS[axis][1]])
                    absorbed = side * (state[name] - end) + OVERSHOOT * noise * length**0.5 >= 0
                    absorbed &= (length > 0) | (noise > 0)  # With no noise, a start on the edge may drift off it.
                    state = self._paid(state, absorbed, self._stored(t, state | {name: on_edge}))
        return state

    def _slope(self, edge: Neumann, t: float, on_edge: State, name: str, inner: float) -> Array:
        """That which the edge gives, or else the one that it holds from the horizon."""
        if edge.slope is not None:
            return evaluate("an edge's slope", edge.slope, t=np.float64(t), **self._named(on_edge))
        last, beside = self.answer["time"][-1], on_edge | {name: np.full_like(on_edge[name], inner)}
        return (self._stored(last, beside) - self._stored(last, on_edge)) / (inner - on_edge[name])

    def _switched(self, rates: Array, length: float, regimes: Array, draws: Array) -> Array:
        if abs(length - self._switching[0]) > 1e-9 * length:
            self._switching = length, scipy.linalg.expm(length * rates).cumsum(axis=1).T[:-1]
        before = regimes.astype(int)
        return sum((draws > odds[before] for odds in self._switching[1]), np.zeros(len(draws)))

    def _jump_at_random(self, t: float, length: float, state: State, draws: Array) -> State:
        if (poisson := self.equation.poisson) is None:
            return state
        expected = length * evaluate("intensity", poisson.intensity, t=np.float64(t - length / 2), **self._named(state))
        for count, draw in enumerate(draws[1 : 1 + _MOST_JUMPS]):
            if (hit := draws[0] > scipy.special.pdtr(count, expected)).any():
                sizes = np.full(len(hit), poisson._law.points[0][0])
                sizes[hit] = poisson._law.drawn(draw[hit])
                state = self._land(t, state, hit, landed("poisson", poisson.to, t, self._states(state), sizes))
        return state

    def _land(self, t: float, state: State, moves: Any, ends: list[Array]) -> State:
        """A move past an absorbing edge is paid there, and one past any other edge of the model's own ends on it."""
        state = state | {name: np.where(moves, end, state[name]) for name, end in zip(self.axes, ends, strict=False)}
        for side, (edge, end) in enumerate(zip(self.edges[0], self.answer["state"][[0, -1]], strict=True)):
            if not edge.far and (past := (2 * side - 1) * (state["state"] - end) > 0).any():
                if isinstance(edge, Dirichlet):
                    places = dict(zip("xy", self._states(state), strict=False)) | {
                        "x": np.where(past, state["state"], end)
                    }
                    state = self._paid(state, past, paid_past(self.equation, side, edge, np.float64(t), places))
                state = state | {"state": np.where(past, end, state["state"])}
        return state

    def _on_date(self, t: float, state: State) -> State:
        equation = self.equation
        for date, lower, upper, value in equation.knock_outs:
            if abs(date - t) < self.nudge:
                paid = evaluate("a knock-out's value", value, t=np.float64(t), **self._named(state))
                state = self._paid(state, (state["state"] <= lower) | (upper <= state["state"]), paid)
        if jumps := [jump for jump in equation.jumps if abs(jump.time - t) < self.nudge]:
            state = self._through_jumps(t, self._stop_before_jumps(t, state, jumps), jumps)
        else:
            state = self._intervene(t, self._stop(t, state))
        return state | {name: np.where(state["running"] > 0, state[name], state[f"{name} held"]) for name in self.axes}

    def _stop_before_jumps(self, t: float, state: State, jumps: list[Jump]) -> State:
        """One stored region cannot tell stopping before a jump from stopping after it, so here values decide."""
        if not self._may_stop_at(t):
            return state
        after = self._through_jumps(t, state, jumps)
        earned = self._paid(after, True, self._going_on(t, after))["payoff"] - state["payoff"]
        return self._stop_if_better(t, state, earned * np.exp(state["payoff discounting"]))

    def _through_jumps(self, t: float, state: State, jumps: list[Jump]) -> State:
        """Any impulse, the jumps, and any stopping just after them."""
        state = self._intervene(t, state)
        for jump in jumps:
            state = self._earn(state, evaluate("a jump's reward", jump.reward, x=state["state"]))
            state = self._land(t, state, True, [evaluate("jump", jump.to, x=state["state"])])
        return self._stop_if_better(t, state, self._going_on(t, state)[0]) if self._may_stop_at(t) else state

    def _may_stop_at(self, t: float) -> bool:
        equation, dates = self.equation, self.equation.exercise_times
        is_date = dates is None or any(abs(date - t) < self.nudge for date in dates)
        return equation._may_stop and is_date and t > equation.exercise_from - self.nudge

    def _with_stopping(self, t: float, state: State, worth: Array) -> Array:
        """The `worth` of going on, once each party has taken any better reward."""
        for name, _, sign in self.equation._parties if self._may_stop_at(t) else ():
            worth = sign * np.maximum(sign * worth, sign * self._call(name, state, t=np.float64(t)))
        return worth

    def _stop_if_better(self, t: float, state: State, worth: Array) -> State:
        best = self._with_stopping(t, state, worth)
        return self._paid(state, best != worth, best)

    def _intervene(self, t: float, state: State) -> State:
        if (impulse := self.equation.impulse) is None or (t == self.equation.horizon and impulse.times is None):
            return state
        states = self._states(state)
        taken, size = read_impulse(self.answer, t, *states)
        with np.errstate(all="ignore"):
            reward = impulse.reward(t, *states, size) if callable(impulse.reward) else impulse.reward
        state = self._earn(state, np.where(taken, reward, 0.0))
        return self._land(t, state, taken, landed("impulse", impulse.to, t, states, size))

    def _discounted(self, account: str, state: State, amount: Any) -> Array:
        return state["running"] * np.exp(-state[f"{account} discounting"]) * amount

    def _earn(self, state: State, amount: Any) -> State:
        """The `amount` may have a row for each account."""
        amounts = zip(self.accounts, np.broadcast_to(amount, (len(self.accounts), len(state["running"]))), strict=True)
        return state | {name: state[name] + self._discounted(name, state, own) for name, own in amounts}

    def _stop(self, t: float, state: State) -> State:
        for party in reversed(self.equation._parties) if t >= self.equation.exercise_from else ():
            state = self._stop_for(party, t, state) if len(self.regions[party.name]["exercise_time"]) else state
        return state

    def _stop_for(self, party: Party, t: float, state: State) -> State:
        equation, answer, (x, *second) = self.equation, self.regions[party.name], self._states(state)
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
        if not (inside := inside & (state["running"] > 0)).any():
            return state
        # The nearest time on record may be far off, if there was no region in between.
        reward = np.broadcast_to(self._call(party.name, state, t=np.float64(t)), x.shape)
        value = self._stored(t, {name: state[name][inside] for name in self.axes})[0]
        inside[inside] = party.sign * (value - reward[inside]) <= 1e-2 * np.abs(reward[inside])
        return self._paid(state, inside, reward)

    def _observe(self, t: float, state: State) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            chooser, chosen = self._controls(t, *self._states(state))
        seen = {name: state[name] for name in (*self.axes, "running")}
        seen |= {name: state["running"] * values for name, values in zip(chooser.names, chosen, strict=True)}
        if t == self.end:
            ended = self._paid(state, True, self._with_stopping(t, state, self._going_on(t, state)))
            seen |= {name: ended[name] for name in self.accounts}
        return seen

    def _call(self, name: str, state: State, **time: Any) -> Array:
        return evaluate(name, getattr(self.equation, name), **time, **self._named(state))

    def _named(self, state: State) -> dict[str, Array]:
        return dict(zip("xy", self._inside(*self._states(state)), strict=False))

    def _stored(self, t: float, state: State) -> Array:
        return np.array(
            [read_surface(self.answer, name, t, *self._states(state)) for _, name in self.accounts.values()]
        )

    def _going_on(self, t: float, state: State) -> Array:
        """What each account is worth once all that happens at `t` is past."""
        if t < self.equation.horizon:  # On a date itself a surface has the value before that date's events.
            return self._stored(t + SAME_TIME * self.answer["time"][-1], state)
        paid = (evaluate("terminal", own.terminal, **self._named(state)) for own, _ in self.accounts.values())
        return np.array(np.broadcast_arrays(state["running"], *paid)[1:])

    def _paid(self, state: State, stops: Any, reward: Any) -> State:
        """The state once the running paths among `stops` have taken `reward`."""
        stops = stops & (state["running"] > 0)
        state = self._earn(state, np.where(stops, reward, 0.0))
        held = {f"{name} held": np.where(stops, state[name], state[f"{name} held"]) for name in self.axes}
        return state | held | {"running": state["running"] * ~stops}
