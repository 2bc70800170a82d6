"""Simulating the funds of a terminal-wealth problem."""

from typing import Any

import numpy as np
import scipy

from pdesolve import Answer, Quantity, Strategy
from pdesolve.finance.measures import is_risk_neutral
from pdesolve.problems.terminal_wealth.funds import FundProblem
from pdesolve.typing import Array, State
from pdesolve.units import MONEY, RATE


class FundPaths:
    """Each fund is followed twice: read off its surface, as continuous trading gives it, and as `traded_wealth`.

    Traded wealth starts from the same sum and holds the computed position from one date to the next. It knows
    nothing of the payoff, so its ending close to it checks the policy.
    """

    def __init__(self, problem: FundProblem, answer: Answer, steps: int, measure: str) -> None:
        self.problem, self.answer, self.market = problem, answer, problem.economy()
        self.times = Strategy.dates(self.market.horizon, steps)
        self.clock = self.market.clock(self.times)
        self.is_risk_neutral = is_risk_neutral(measure)
        self.yardsticks = problem.yardsticks()
        rows, bonds = self.market.clock(answer["time"]), self.market.log_bond(answer["time"][:, None])
        self.surfaces = {
            ending: scipy.interpolate.make_interp_spline(
                rows, np.stack([np.log(answer["wealth" + ending]) - bonds, answer["sensitivity" + ending]], 1), k=1
            )
            for ending in problem.funds
        }

    def strategy(self) -> Strategy:
        asset = self.market.asset[0]
        quantities = {}
        for ending, whose in self.problem.funds.items():
            quantities["wealth" + ending] = Quantity(f"wealth{whose}", MONEY)
            quantities["traded_wealth" + ending] = Quantity(f"wealth traded on dates{whose}", MONEY)
            quantities["stock_share" + ending] = Quantity(f"stock share{whose}")
        quantities |= {name: Quantity(yardstick.label, MONEY) for name, yardstick in self.yardsticks.items()}
        quantities["asset_price"] = Quantity(f"{asset} price", "today = 1")
        quantities["state_price"] = Quantity("state-price density ξ")
        if self.market.factors > 1:
            quantities["short_rate"] = Quantity("short rate", RATE)

        funds, risky = self.problem.funds, [name for name, found in self.yardsticks.items() if found.power.slope]
        panels = [["wealth" + key, *self.yardsticks] for key in funds] + [["stock_share" + key] for key in funds]
        in_bonds = {ending: np.exp(self._read(ending, 0, np.zeros(1))[0][0]) for ending in funds}
        return Strategy(
            times=self.times,
            start={"state": 0.0, "short_rate": self.market.rate} | {"traded" + key: x for key, x in in_bonds.items()},
            advance=self.advance,
            observe=self.observe,
            quantities=quantities,
            factors=self.market.factors,
            path_panels=panels,
            fan_panels=panels,
            density_panels=[["wealth" + key, *risky] for key in funds],
        )

    def advance(self, step: int, state: State, increments: Array) -> State:
        market, (start, end) = self.market, self.times[step : step + 2]
        increments = np.atleast_2d(increments)
        if self.is_risk_neutral:
            increments = increments - market.risk_prices_over(start, end)[:, None] * (end - start)
        change, short_rate = market.advance(start, end, state["short_rate"], increments)
        after = {"state": state["state"] + change, "short_rate": short_rate}

        asset, tick = market.asset[1], self.clock[step + 1] - self.clock[step]
        move = change + (market.deviation - 0.5 * asset) * tick
        gain = np.expm1(asset * move) / asset if asset else move
        paid = 0.5 * (end - start) * (self._payout(start, state) + self._payout(end, after))
        for ending in self.problem.funds:
            log, sensitivity = self._read(ending, step, state["state"])
            after["traded" + ending] = state["traded" + ending] + np.exp(log) * sensitivity * gain - paid
        return after

    def observe(self, step: int, state: State) -> dict[str, Any]:
        market, where = self.market, (self.times[step], state["state"], state["short_rate"])
        bond = np.exp(market.log_bond(self.times[step], state["short_rate"]))
        seen = {}
        for ending in self.problem.funds:
            log, sensitivity = self._read(ending, step, state["state"])
            seen["wealth" + ending] = np.exp(log) * bond
            seen["traded_wealth" + ending] = state["traded" + ending] * bond
            seen["stock_share" + ending] = sensitivity * market.stock_weight(self.times[step])
        for name, (_, power) in self.yardsticks.items():
            today = power.level - market.portfolio(power.slope).level
            seen[name] = np.exp(today + market.log_portfolio(power.slope, *where))
        seen["asset_price"] = np.exp(market.log_portfolio(market.asset[1], *where))
        seen["state_price"] = market.state_price(*where)
        return seen | ({"short_rate": state["short_rate"]} if market.factors > 1 else {})

    def _payout(self, time: float, state: State) -> Any:
        payout = self.problem.payout(time, state["state"])
        return payout * np.exp(-self.market.log_bond(time, state["short_rate"])) if np.any(payout) else 0.0

    def _read(self, ending: str, step: int, states: Array) -> tuple[Array, Array]:
        """The log of wealth in bonds, and its sensitivity."""
        if step == len(self.times) - 1:
            return self.problem.terminal_wealth(self.answer, ending).at_horizon(states)
        nodes, (logs, slopes) = self.answer["state"], self.surfaces[ending](self.clock[step])
        position = (states - nodes[0]) / (nodes[1] - nodes[0])
        cell = np.clip(position.astype(int), 0, len(nodes) - 2)
        share = position - cell
        return logs[cell] + share * np.diff(logs)[cell], slopes[cell] + share.clip(0, 1) * np.diff(slopes)[cell]
