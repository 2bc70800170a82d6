"""A variable annuity that guarantees to pay the premium back in instalments, however the fund does."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

from pdesolve import (
    Answer,
    Axis,
    Control,
    Field,
    GridSolution,
    Impulse,
    InputError,
    Jump,
    LinearEquation,
    PathEquation,
    Quantity,
    Resolution,
    Strategy,
    grid_method,
    parameter,
    read_surface,
)
from pdesolve.finance.curves import Curve, as_coefficient
from pdesolve.finance.parameters import with_default
from pdesolve.problems.annuities.base import VariableAnnuity
from pdesolve.typing import Array, State
from pdesolve.units import MONEY

_DEVIATIONS, _LONGEST_REACH = 4.0, 12.0
# The work grows as the cube of the number of dates. So many take some minutes.
_MOST_OPTIMAL_DATES, _MOST_DATES = 240, 10_000
_QUANTITIES = {
    "payoff": Quantity("discounted receipts so far", MONEY),
    "fund": Quantity("fund", MONEY),
    "account": Quantity("guarantee account", MONEY),
    "withdrawal": Quantity("withdrawal", MONEY),
}


class WithdrawalGuarantee(VariableAnnuity):
    """A variable annuity with a guaranteed minimum withdrawal benefit."""

    source: ClassVar[str] = "Dai, Kwok and Zong 2008; Chen and Forsyth 2008"
    outputs: ClassVar[Mapping[str, str]] = {
        "value": "of all that the holder gets; tol is relative to the premium, which it equals at the fair fee",
        "delta": "derivative by the fund, with the guarantee account held fixed",
    }

    rate: Curve = with_default(VariableAnnuity, "rate", 0.05)
    fee: float = with_default(VariableAnnuity, "fee", 0.01)
    withdrawals_per_year: float = parameter(1.0, "dates a year on which the holder may withdraw", above=0)
    penalty: float = parameter(0.1, "share kept of a withdrawal beyond the instalment", at_least=0, at_most=1)
    behaviour: Literal["optimal", "contractual"] = parameter("optimal", "withdraw what is best, or the instalment")

    def check(self) -> None:
        count = self.maturity * self.withdrawals_per_year
        if abs(count - round(count)) > 1e-6 * count:
            whole = max(round(count), 1) / self.withdrawals_per_year
            raise InputError(
                f"maturity times withdrawals_per_year is {count:g} and must be whole. Try maturity = {whole:.9g}."
            )
        if round(count) > (most := _MOST_OPTIMAL_DATES if self.behaviour == "optimal" else _MOST_DATES):
            raise InputError(
                f"withdrawals_per_year gives {count:g} dates, and the limit is {most:,} if {self.behaviour}. Use fewer."
            )

    @property
    def _withdrawal_dates(self) -> Array:
        return np.linspace(0, self.maturity, round(self.maturity * self.withdrawals_per_year) + 1)[1:]

    @property
    def _instalment(self) -> float:
        return self.premium / len(self._withdrawal_dates)

    def _received(self, withdrawal: Any) -> Any:
        return withdrawal - self.penalty * np.maximum(withdrawal - self._instalment, 0.0)

    @grid_method("pde", vetted=True, tol=1e-4, nodes=41, path_nodes=5, steps=6, min_levels=3)
    def _pde(self, resolution: Resolution) -> Answer:
        """Finite differences in the fund, for each number of instalments left, with an impulse on each date."""
        solved = resolution.solve(resolution.once("equation", self._equation))
        (value, delta, _), doubt = solved.read(self.premium), solved.doubt(self.premium, self.premium)
        results, errors = {"value": value, "delta": delta}, {"value": doubt.value, "delta": doubt.slope}
        return Answer(results, errors, lambda: self._fields(solved), irregular=True)

    def _equation(self) -> LinearEquation | PathEquation:
        """Between multiples of the instalment the value is convex in the withdrawal, so the best is a multiple."""
        premium, instalment, dates = self.premium, self._instalment, self._withdrawal_dates.tolist()
        rate, volatility = as_coefficient(self.rate), as_coefficient(self.volatility)
        reach = min(_DEVIATIONS * self._spread + max(float(self.rate.integral(self.maturity)), 0.0), _LONGEST_REACH)
        focus = [(0.0, 2 * instalment, 0.4), (0.8 * premium, 0.4 * premium)]
        shared: dict[str, Any] = {
            "horizon": self.maturity,
            "axis": Axis(0, 1.5 * premium * math.exp(reach), focus=focus, label="fund", unit=MONEY),
            "drift": lambda t, fund, *account: (rate(t) - self.fee) * fund,
            "volatility": lambda t, fund, *account: volatility(t) * fund,
            "discount": lambda t, *states: rate(t),
            "kinks": [instalment],
            "breaks": self._breaks,
        }
        if self.behaviour == "contractual":
            paid = [Jump(t, lambda fund: np.maximum(fund - instalment, 0.0), reward=instalment) for t in dates[:-1]]
            return LinearEquation(
                **shared, terminal=lambda fund: np.maximum(fund, instalment), jumps=paid, start=premium
            )
        multiples = (instalment * np.arange(len(dates) + 1)).tolist()

        def withdrawn(t: float, fund: Array, account: Array, size: Array) -> tuple[Array, Array]:
            return np.maximum(fund - size, 0.0), instalment * np.rint((account - size) / instalment)

        size = Control(choices=multiples, label="withdrawal", unit=MONEY)
        return PathEquation(
            **shared,
            terminal=lambda fund, account: np.maximum(fund, self._received(account)),
            impulse=Impulse(size, withdrawn, lambda t, fund, account, size: self._received(size), dates[:-1]),
            path_axis=Axis(0, multiples[-1], label="guarantee account", unit=MONEY, limits=(0, multiples[-1])),
            path_kinks=multiples,
            path_drift=0.0,
            refine_path=False,
            start=(premium, multiples[-1]),
        )

    def _fields(self, solved: GridSolution) -> dict[str, Field]:
        fields = solved.fields()
        if self.behaviour == "contractual":
            return fields
        shown = np.array([[0.0, 1.0, 2.0], [0.0, 1.0, 1.0]]) * self.premium
        return fields | {"withdrawal": fields["impulse_size"], "shown": replace(fields["shown"], values=shown)}

    def strategy(self, answer: Answer) -> Strategy:
        """Follow the withdrawals under the pricing measure. The mean of `payoff` is what they are worth."""
        times, last = np.append(0.0, self._withdrawal_dates), len(self._withdrawal_dates) - 1
        deviations, interest = np.sqrt(np.diff(self._variances(times))), self.rate.integral(times)
        growths = np.diff(interest - self.fee * times) - 0.5 * deviations**2

        def advance(step: int, state: State, increments: Array) -> State:
            normal, account = increments / math.sqrt(times[1]), state["account"]
            fund = state["fund"] * np.exp(growths[step] + deviations[step] * normal)
            size = account if step == last else np.minimum(self._instalment, account)
            if step < last and self.behaviour == "optimal":
                size = np.minimum(read_surface(answer, "withdrawal", times[step + 1], fund, account, width=1), account)
            received = np.maximum(self._received(size), fund * (step == last))
            payoff, left = state["payoff"] + math.exp(-interest[step + 1]) * received, np.maximum(fund - size, 0.0)
            return {"payoff": payoff, "fund": left, "account": account - size, "withdrawal": size}

        return Strategy(
            times=times,
            start={"payoff": 0.0, "fund": self.premium, "account": self.premium, "withdrawal": 0.0},
            advance=advance,
            observe=lambda step, state: state,
            quantities=_QUANTITIES,
        )
