"""What a minimum interest rate guarantee costs the members of a pension fund."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from pdesolve import Answer, Chart, Estimate, Field, InputError, Line, Resolution, Rule, parameter, plot
from pdesolve.finance.curves import Curve, NumberOrCurve, as_curve
from pdesolve.finance.utility import utility_of
from pdesolve.problems.terminal_wealth.base import (
    OptimalFunds,
    TerminalWealthProblem,
    risk_aversion_of,
    stock_shares,
)
from pdesolve.problems.terminal_wealth.funds import Yardstick
from pdesolve.problems.terminal_wealth.investor import NOTE, InsuredInvestor, hjb_method, policy_fields
from pdesolve.problems.terminal_wealth.markets import BlackScholes, Market
from pdesolve.problems.terminal_wealth.moving_rates import CurveMarket, Vasicek
from pdesolve.problems.terminal_wealth.piecewise import Claim, Power
from pdesolve.problems.terminal_wealth.valuation import ExactValuer, Valuer
from pdesolve.typing import Array, Mark
from pdesolve.units import RATE, VOLATILITY, YEARS

_VASICEK = ("mean_reversion", "long_rate", "rate_volatility", "correlation", "rate_risk_price")
_ROUNDING = 1e-14
_ALL_IN_BONDS = "guaranteed_rate is the zero yield, so all the wealth goes into the bond."
_PLOTTED_MEMBERS = (0.5, 1.0, 2.0, 4.0)
_PLOTTED_POOLS = (0.5, 1.0, 2.0)
_EQUIVALENT = "wealth equivalent (free optimum = 1)"


class RateGuarantee(TerminalWealthProblem):
    """The cost to a fund's member of a guaranteed minimum rate of return.

    The fund invests 1 so as to end with at least e^(gT). It keeps a share in the portfolio that it would hold
    freely, and spends the rest on a put.
    """

    source: ClassVar[str] = "Jensen and Sørensen (2000), Paying for minimum interest rate guarantees"
    outputs: ClassVar[Mapping[str, str]] = {
        "fund_share": "share of wealth in the free fund; the rest buys the guarantee",
        "wealth_equivalent": "member's certainty equivalent over that of her own free optimum",
        "stock_share": "share of wealth in stock today; with several stocks also stock_share_1 and so on",
        "bond_share": "share of wealth in the bond that matures at the horizon",
        "cash_share": "share of wealth in the bank account",
        "floor_probability": "probability of ending on the guarantee",
        "kernel_variance": "variance of the log state-price density at the horizon",
        "zero_yield": "yield of the bond that matures at the horizon",
    }

    guaranteed_rate: float = parameter(0.04, "guaranteed rate of return; at most the zero yield", RATE)
    risk_aversion: float = risk_aversion_of("the member", 1.0)
    pool_risk_aversion: float | None = risk_aversion_of("the fund, if it is not the member's", None)
    rate: NumberOrCurve = parameter(0.08, "interest rate or yield curve; under vasicek, today's short rate", RATE)
    drift: float | tuple[float, ...] = parameter(0.13, "expected return of the stock, or of each of several", RATE)
    volatility: float | tuple[float, ...] | tuple[tuple[float, ...], ...] = parameter(
        0.25, "volatility of the stock, or a matrix with a row for each stock", VOLATILITY
    )
    horizon: float = parameter(25.0, "time to retirement", YEARS, above=0)
    market: Literal["black-scholes", "vasicek"] = parameter("black-scholes", "constant or random interest rate")
    mean_reversion: float = parameter(
        0.2, "vasicek: speed of the short rate's reversion", "1/year", above=0, at_most=100
    )
    long_rate: float = parameter(0.08, "vasicek: level that the short rate reverts to", RATE)
    rate_volatility: float = parameter(0.0228, "vasicek: volatility of the short rate", VOLATILITY, above=0, below=1)
    correlation: float = parameter(0.25, "vasicek: correlation of stock and bond returns", above=-1, below=1)
    rate_risk_price: float = parameter(
        0.0, "vasicek: market price of the rate risk that the stock does not carry", at_least=-5, at_most=5
    )

    @property
    def pool(self) -> float:
        return self.pool_risk_aversion or self.risk_aversion

    def economy(self) -> Market:
        today = float(as_curve(self.rate)(0.0))
        stocks = BlackScholes.of(today, self.horizon, self.drift, self.volatility)
        if self.market == "black-scholes":
            return CurveMarket(today, self.horizon, self.rate, stocks) if isinstance(self.rate, Curve) else stocks
        if isinstance(self.rate, Curve):
            raise InputError(
                "rate: the vasicek market makes its own yield curve. Give today's short rate, as a number."
            )
        if len(stocks.drift) > 1:
            raise InputError("drift: the vasicek market has one stock. Give one drift and one volatility.")
        volatility = float(np.linalg.norm(stocks.volatility))
        rates = (getattr(self, name) for name in _VASICEK)
        return Vasicek(today, self.horizon, float(stocks.risk_prices[0]), volatility, *rates)

    def check(self) -> None:
        market = self.economy()
        self.check_range(
            **{"pool_risk_aversion" if self.pool_risk_aversion else "risk_aversion": market.deviation / self.pool}
        )
        if self.guaranteed_rate > market.zero_yield + _ROUNDING:
            raise InputError(
                f"guaranteed_rate is {self.guaranteed_rate:g}, above the zero yield of {market.zero_yield:.6g}, "
                "so the guarantee alone costs more than all the wealth. Set it to the zero yield or less."
            )

    def _idle(self) -> dict[str, str]:
        return dict.fromkeys(_VASICEK, 'unless market is "vasicek"' if self.market != "vasicek" else "")

    def plan(self, valuer: Valuer) -> OptimalFunds:
        market = valuer.market
        log_share, wealth = _insured_fund(valuer, self.pool, self.guaranteed_rate)
        sensitivity = self.sensitivity(valuer, [wealth])
        stocks, bonds = stock_shares(market, sensitivity), float(self._bond_share(market, 0.0, sensitivity))
        floor = Power(self.guaranteed_rate * self.horizon)
        results = {
            "fund_share": math.exp(log_share),
            "wealth_equivalent": _wealth_equivalent(valuer, wealth, self.risk_aversion),
            **stocks,
            "bond_share": bonds,
            "cash_share": 1 - stocks["stock_share"] - bonds,
            "floor_probability": valuer.mean(wealth.where(lambda piece: piece.power == floor)),
            "kernel_variance": market.deviation**2,
            "zero_yield": market.zero_yield,
        }
        notes = [_ALL_IN_BONDS] if log_share == -math.inf else []
        return OptimalFunds([[wealth]], results, notes=notes, ceilings={"fund_share": 1.0, "wealth_equivalent": 1.0})

    # The method that is named first is the default.
    solve_on_grid, solve_exactly = TerminalWealthProblem.solve_on_grid, TerminalWealthProblem.solve_exactly

    @hjb_method
    def solve_by_hjb(self, resolution: Resolution) -> Answer:
        """The fund's HJB equation in wealth above the guarantee's value, from its utility alone. Not for vasicek."""
        if self.market != "black-scholes":
            raise InputError('market: method hjb needs "black-scholes". Set that, or use method pde or exact.')
        market = self.economy()
        floor = math.exp((self.guaranteed_rate - market.zero_yield) * self.horizon)

        def answer(exposure: Estimate, equivalent: Estimate, fields: Any, *notes: str) -> Answer:
            results = Estimate.each(partial(stock_shares, market), exposure)
            results["wealth_equivalent"] = equivalent / math.exp(0.5 * market.deviation**2 / self.risk_aversion)
            return Answer(results, fields=fields, bounds={"wealth_equivalent": (0.0, 1.0)}, notes=[*notes, NOTE])

        def fields(times: Array, above: Array, values: Array, exposures: Array) -> dict[str, Field]:
            wealth = Field(1 + above / floor, ("relative_wealth",), "wealth over the guarantee's value")
            return policy_fields(times, values, market, wealth, exposures / (floor + above))

        if self.guaranteed_rate >= market.zero_yield - _ROUNDING:
            # She starts on the equation's edge, where she holds only bonds and her wealth stays as it is.
            clock = np.linspace(0, 1, 11)
            on_edge = fields(clock, np.zeros(1), np.full((11, 1), utility_of(self.pool)[0](1.0)), np.zeros((11, 1)))
            found = answer(Estimate(0.0), Estimate(1.0, _ROUNDING * self.horizon), on_edge, _ALL_IN_BONDS)
            return replace(found, stats={"nodes": 0, "steps": 0})
        investor = InsuredInvestor(market.deviation, floor, self.pool, self.risk_aversion)
        solved, exposure, equivalent = investor.solve(resolution)
        return answer(
            exposure, equivalent, lambda: fields(solved.times, solved.nodes, solved.surface, solved.policy("exposure"))
        )

    def _bond_share(self, market: Market, time: Any, sensitivity: Any) -> Any:
        # With no premium the growth portfolio is as safe as the bond, and the free fund's split is the limit.
        growth_share = sensitivity / market.deviation if market.deviation else np.full_like(sensitivity, 1 / self.pool)
        return market.bond_share(time, growth_share)

    def yardsticks(self) -> Mapping[str, Yardstick]:
        return {
            "free_wealth": Yardstick("wealth without the guarantee", self.economy().free_fund(self.pool)),
            "guarantee": Yardstick("value of the guarantee", Power(self.guaranteed_rate * self.horizon)),
        }

    def more_fields(self, fields: Mapping[str, Field]) -> dict[str, Field]:
        # The bond has no risk left at the horizon, so the last row repeats the time before it.
        times = np.minimum(fields["time"].values, fields["time"].values[-2])[:, None]
        shares = self._bond_share(self.economy(), times, fields["sensitivity"].values)
        return {"policy_bond_share": Field(shares, ("time", "state"), "bond share")}

    @plot("profile")
    def plot_profile(self, answer: Answer) -> Chart:
        """The paper's figure 1."""
        floor, share = math.exp(self.guaranteed_rate * self.horizon), self.with_payoff(answer).results["fund_share"]
        typical = math.exp(self.economy().free_fund(self.pool).level)
        kink = floor / share if share else floor
        free = np.array([0.0, kink, max(2.5 * kink, typical)])
        marks: list[Mark] = [
            Line(free, np.maximum(share * free, floor), f"with the guarantee (slope {share:.3g})"),
            Line(free, free, "without it (slope 1)", "dashed"),
            Rule(y=floor, label="guarantee"),
        ]
        return Chart("Wealth at the horizon", "free fund at the horizon (today = 1)", "wealth (today = 1)", marks)

    @plot("cost")
    def plot_cost(self, answer: Answer) -> Chart:
        """Figure 2."""
        return self._against_rate("Each member has her own fund", None)

    @plot("pool")
    def plot_pool(self, answer: Answer) -> Chart:
        """Figure 3."""
        valuer, members = ExactValuer(self.economy()), np.linspace(0.1, max(5.0, self.risk_aversion), 197).tolist()
        marks = []
        for pool in sorted({*_PLOTTED_POOLS, self.pool}):
            fund = Claim.everywhere(valuer.market.free_fund(pool))
            equivalents = [_wealth_equivalent(valuer, fund, member) for member in members]
            marks.append(Line(members, equivalents, f"pool's risk aversion {pool:g}"))
        return Chart("A pool with no guarantee", "member's risk aversion", _EQUIVALENT, marks, y_limits=(0, 1.02))

    @plot("pooled-cost")
    def plot_pooled_cost(self, answer: Answer) -> Chart:
        """Figure 4."""
        return self._against_rate(f"All share a pool with risk aversion {self.pool:g}", self.pool)

    def _against_rate(self, title: str, pool: float | None) -> Chart:
        valuer = ExactValuer(self.economy())
        highest = valuer.market.zero_yield
        lowest = min(0.0, self.guaranteed_rate, highest - 0.04)
        rates = highest - (highest - lowest) * np.linspace(1, 1e-3, 50) ** 2
        marks: list[Mark] = []
        for member in sorted({*_PLOTTED_MEMBERS, self.risk_aversion}):
            funds = (_insured_fund(valuer, pool or member, rate)[1] for rate in rates.tolist())
            equivalents = [_wealth_equivalent(valuer, fund, member) for fund in funds]
            marks.append(Line(100 * rates, equivalents, f"risk aversion {member:g}"))
        marks.append(Rule(x=100 * self.guaranteed_rate, label="this guarantee"))
        return Chart(title, "guaranteed rate (% a year)", _EQUIVALENT, marks, y_limits=(0, 1.02))


def _insured_fund(valuer: Valuer, risk_aversion: float, guaranteed_rate: float) -> tuple[float, Claim]:
    """The log fund share, and final wealth. What the bond for the guarantee leaves over buys a call on the fund."""
    market = valuer.market
    free, floor = market.free_fund(risk_aversion), Power(guaranteed_rate * market.horizon)
    if guaranteed_rate >= market.zero_yield - _ROUNDING:
        return -math.inf, Claim.everywhere(floor)
    left_over = -math.expm1((guaranteed_rate - market.zero_yield) * market.horizon)
    return valuer.call_worth(left_over, free, floor)


def _wealth_equivalent(valuer: Valuer, wealth: Claim, risk_aversion: float) -> float:
    market = valuer.market
    best = 0.5 * market.deviation**2 / risk_aversion - market.log_discount
    return math.exp(valuer.log_certainty_equivalent(wealth, risk_aversion) - best)
