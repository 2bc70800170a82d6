"""How a fee that depends on beating a benchmark bends a fund manager's portfolio."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import scipy

from pdesolve import Answer, Band, Chart, Field, InputError, Line, Resolution, Rule, parameter, plot
from pdesolve.limits import MIN_POSITIVE
from pdesolve.problems.terminal_wealth.base import OptimalFunds, TerminalWealthProblem, pde_method, risk_aversion_of
from pdesolve.problems.terminal_wealth.charts import against_price, final_prices
from pdesolve.problems.terminal_wealth.fee_bands import HIGH, LOW, FeeBands, Regime
from pdesolve.problems.terminal_wealth.funds import Yardstick
from pdesolve.problems.terminal_wealth.investor import NOTE, PaidManager, hjb_method, policy_fields
from pdesolve.problems.terminal_wealth.markets import BlackScholes
from pdesolve.problems.terminal_wealth.piecewise import Claim, Moment, Piece, Power
from pdesolve.problems.terminal_wealth.valuation import Valuer
from pdesolve.typing import Mark
from pdesolve.units import MONEY, MONEY_A_YEAR, RATE, VOLATILITY, YEARS

_BANDS = ("low fee", "middle fee", "high fee")
_EQUALLY_RISKY = 1e-9
# For method hjb. With less reward for risk every gamble is fair, and with more, utility spans too many digits.
_LEAST_PREMIUM, _MOST_PREMIUM = 1e-4, 6.0
_FURTHEST_SHOWN, _MOST_AVERSION_WITH_NO_FEE = 9.0, 0.95
_ONE_OF_MANY = (
    "The benchmark is as risky as the manager, who gambles on a step in the fee and does not mind on which "
    "states. This is one of many best portfolios: the limit of a slightly different benchmark."
)


class BenchmarkFee(TerminalWealthProblem):
    """The portfolio of a manager whose fee steps up or down with her return against a benchmark.

    The steps make her objective non-concave: near a step she gambles, and just above one she copies the benchmark.
    """

    source: ClassVar[str] = "Castañeda (2006), Portfolio choice and benchmarking"
    outputs: ClassVar[Mapping[str, str]] = {
        "stock_share": "share of the fund in stock today",
        "bonus_probability": "probability of the high fee",
        "penalty_probability": "probability of the low fee",
        "merton_share": "stock share at a flat fee with no benefits",
        "benefits_value": "today's price of the benefits",
    }

    wealth: float = parameter(5.0, "the fund, and the benchmark, today", MONEY, above=0)
    fees: tuple[float, float, float] = parameter(
        (0.00045, 0.0005, 0.00055), "low, middle and high fee, as shares of the final fund", at_least=0, at_most=1
    )
    hurdle: float = parameter(0.0, "log return over the benchmark at the band's centre", at_least=-5, at_most=5)
    band: float = parameter(0.1, "half the width of the middle band, as a log return", at_least=0, below=5)
    benchmark_share: float = parameter(0.85, "benchmark's share in stock", at_least=-10, at_most=10)
    benchmark_payout: float = parameter(0.0, "share of the benchmark paid out", RATE, at_least=0)
    risk_aversion: float = risk_aversion_of("the manager", 1.2)
    rate: float = parameter(0.25, "riskless interest rate", RATE)
    drift: float = parameter(0.35, "expected return of the stock", RATE)
    volatility: float = parameter(0.28, "volatility of the stock", VOLATILITY, above=0)
    horizon: float = parameter(1.0, "time until the fee is set", YEARS, above=0)
    benefits: float = parameter(0.0, "benefits that the fund pays today", MONEY_A_YEAR, at_least=0)
    benefit_drift: float = parameter(0.0, "expected growth of the benefits", RATE)
    benefit_volatility: float = parameter(
        0.0, "volatility of the benefits; negative if they rise as the stock falls", VOLATILITY
    )

    def economy(self) -> BlackScholes:
        return BlackScholes.of(self.rate, self.horizon, self.drift, self.volatility)

    @property
    def merton_share(self) -> float:
        return (self.drift - self.rate) / (self.risk_aversion * self.volatility**2)

    @property
    def benchmark(self) -> Power:
        growth = self.economy().constant_mix(self.benchmark_share)
        return growth.scaled(math.log(self.wealth) - self.benchmark_payout * self.horizon)

    def check(self) -> None:
        if list(self.fees) != sorted(self.fees):
            raise InputError(f"fees must be in the order low, middle, high; got {list(self.fees)}. Sort them.")
        if self.fees[0] < MIN_POSITIVE and (
            self.risk_aversion > _MOST_AVERSION_WITH_NO_FEE or self.fees[1] < MIN_POSITIVE
        ):
            raise InputError(
                f"fees: only the low one may be 0, and only at a risk_aversion up to {_MOST_AVERSION_WITH_NO_FEE}. "
                "Raise the fee, or lower risk_aversion."
            )
        self.check_range(
            risk_aversion=self.economy().deviation / self.risk_aversion,
            benchmark_share=self.benchmark.slope,
            benefit_volatility=self.benefit_volatility * math.sqrt(self.horizon),
        )
        if (value := self.benefits_value(0.0, 0.0)) >= self.wealth:
            raise InputError(
                f"benefits of {self.benefits:g} a year are worth {value:.6g} today, so a fund of {self.wealth:g} "
                f"cannot pay its benefits. Set them below {self.benefits * self.wealth / value:.6g}, or raise wealth."
            )

    @property
    def _fees(self) -> tuple[float, float, float]:
        """A fee of 0 becomes one whose utility is lost in rounding."""
        return self.fees[0] or self.fees[1] * 1e-14 ** (1 / (1 - self.risk_aversion)), *self.fees[1:]

    def _idle(self) -> dict[str, str]:
        return dict.fromkeys(("benefit_drift", "benefit_volatility"), "" if self.benefits else "without benefits")

    def payout(self, time: Any, state: Any) -> Any:
        if not self.benefits:
            return 0.0
        growth = (self.benefit_drift - 0.5 * self.benefit_volatility**2) * time
        return self.benefits * np.exp(growth + self.benefit_volatility * math.sqrt(self.horizon) * state)

    def benefits_value(self, time: Any, state: Any) -> Any:
        """The price of the benefits still to be paid."""
        if not self.benefits:
            return 0.0
        growth = self.benefit_drift - self.rate - self.benefit_volatility * (self.drift - self.rate) / self.volatility
        return self.payout(time, state) * (self.horizon - time) * scipy.special.exprel(growth * (self.horizon - time))

    def with_reserve(self, wealth: Moment, time: Any, state: Any) -> Moment:
        with np.errstate(divide="ignore"):
            log = np.log(self.benefits_value(time, state))
        return wealth.plus(Moment(log, self.benefit_volatility * math.sqrt(self.horizon)))

    @pde_method(nodes=61, steps=16)  # Up to four thresholds, two of them jumps, need more nodes than a kink.
    def solve_on_grid(self, resolution: Resolution) -> Answer:
        """Finite differences in log ξ with nodes on the kinks and jumps. The budget is priced on the grid."""
        return super().solve_on_grid(resolution)

    # The methods are listed in the order in which the class names them.
    solve_exactly = TerminalWealthProblem.solve_exactly

    @hjb_method
    def solve_by_hjb(self, resolution: Resolution) -> Answer:
        """The manager's HJB equation in the fund over the benchmark, from her utility alone. Not with benefits."""
        market, copied = self.economy(), self.benchmark.slope
        # Weighting each state by the benchmark's utility takes this much off the reward for risk.
        premium, start = market.deviation - self.risk_aversion * copied, math.exp(self.benchmark_payout * self.horizon)
        if self.benefits:
            raise InputError("benefits: method hjb needs none. Set them to 0, or use method pde or exact.")
        if abs(premium) > _MOST_PREMIUM or (abs(premium) < _LEAST_PREMIUM and self.fees[0] < self.fees[2]):
            raise InputError(
                f"benchmark_share is too {'far from' if abs(premium) > 1 else 'near'} the manager's own share, "
                f"{self.merton_share:.6g}, for method hjb. Use method pde or exact."
            )
        fees, steps = np.array(self._fees) / self.fees[1], np.exp([self.hurdle - self.band, self.hurdle + self.band])
        manager = resolution.once("manager", lambda: PaidManager(premium, self.risk_aversion, fees, steps, start))
        solved = manager.solve(resolution)

        def fields() -> dict[str, Field]:
            wealth = Field(solved.nodes, ("relative_wealth",), "fund over the value of the final benchmark")
            sensitivities = copied + solved.policy("exposure") / solved.nodes
            return policy_fields(solved.times, solved.surface, market, wealth, sensitivities)

        share = (solved.answer().estimates["exposure"] / start + copied) * float(market.stock_weights[0])
        return Answer({"stock_share": share}, fields=fields, notes=[NOTE], irregular=True)

    def plan(self, valuer: Valuer) -> OptimalFunds:
        market, benchmark = valuer.market, self.benchmark
        bands = FeeBands(self._fees, self.hurdle, self.band, self.risk_aversion)
        owed, free_slope = float(self.benefits_value(0.0, 0.0)), market.deviation / self.risk_aversion
        aim = bands.aim_for(math.log1p(-owed / self.wealth) + self.benchmark_payout * self.horizon)

        def fund(offset: float) -> Claim:
            return Claim.of(piece for _, piece in bands.choices(benchmark, free_slope, aim, offset))

        direction = math.copysign(1, free_slope - benchmark.slope)
        guess = -0.5 * direction * (free_slope + benchmark.slope - 2 * market.deviation)
        offset = valuer.multiplier(lambda offset: valuer.price(fund(offset)).log - math.log(self.wealth - owed), guess)
        choices = bands.choices(benchmark, free_slope, aim, offset)

        def probability(band: int) -> float:
            return valuer.mean(Claim.of(Piece(*p[:2], Power(0.0)) for regime, p in choices if regime.band == band))

        results = {
            "stock_share": self.sensitivity(valuer, [fund(offset)]) * float(market.stock_weights[0]),
            "bonus_probability": probability(HIGH),
            "penalty_probability": probability(LOW),
            "merton_share": self.merton_share,
            "benefits_value": owed,
        }
        likely_fees = {self.fees[regime.band] for regime, piece in choices if piece.lower < 6 and piece.upper > -6}
        gambles = abs(free_slope - benchmark.slope) < _EQUALLY_RISKY and len(likely_fees) > 1
        notes = [_ONE_OF_MANY] if gambles else []
        return OptimalFunds([[fund(offset)]], results, fields=self._regime_fields(choices), notes=notes)

    def _regime_fields(self, choices: list[tuple[Regime, Piece]]) -> dict[str, Field]:
        """The thresholds are in order of state, each between the regime of the same number and the next."""
        states = np.array([piece.upper for _, piece in choices[:-1]])
        market, regime, threshold = self.economy(), ("regime",), ("threshold",)
        with np.errstate(over="ignore"):
            prices = market.state_price(self.horizon, states)
        return {
            "regime": Field(np.arange(1.0, len(choices) + 1), regime, "regime, in order of the stock price"),
            "regime_band": Field(np.array([r.band for r, _ in choices], float), regime, "fee: 0 low, 1 middle, 2 high"),
            "regime_on_edge": Field(np.array([r.on_edge for r, _ in choices], float), regime, "1 on the band's edge"),
            "threshold": Field(np.arange(1.0, len(choices)), threshold, "regime below the threshold"),
            "threshold_state": Field(states, threshold, "market state at the threshold"),
            "threshold_state_price": Field(prices, threshold, "state-price density ξ at the threshold"),
        }

    def yardsticks(self) -> Mapping[str, Yardstick]:
        budget = math.log(self.wealth - self.benefits_value(0.0, 0.0))
        return {
            "benchmark": Yardstick("value of the final benchmark", self.benchmark),
            "free_wealth": Yardstick(
                "the same at a flat fee" if self.benefits else "wealth at a flat fee",
                self.economy().free_fund(self.risk_aversion).scaled(budget),
            ),
        }

    @plot("regimes")
    def plot_regimes(self, answer: Answer) -> Chart:
        answer = self.with_payoff(answer)
        market, (lowest, highest) = self.economy(), self._shown_states(answer)
        states = np.linspace(lowest, highest, 1201)
        lead = self.terminal_wealth(answer).at_horizon(states).log - self.benchmark.log(states)
        marks: list[Mark] = [Line(final_prices(market, states), 100 * lead, "fund", colour="black")]
        ends = np.concatenate([[lowest], answer["threshold_state"].clip(lowest, highest), [highest]])
        for number, (band, on_edge) in enumerate(
            zip(answer["regime_band"].astype(int).tolist(), answer["regime_on_edge"], strict=True)
        ):
            if ends[number] < ends[number + 1]:
                label = _BANDS[band] + (", copying the benchmark" if on_edge else "")
                span = final_prices(market, ends[number : number + 2])
                marks.append(Band(span, -np.inf, np.inf, label, (1, 0, 2)[band], 0.3 if on_edge else 0.12))
        marks.append(Rule(y=100 * (self.hurdle - self.band)))
        marks.append(Rule(y=100 * (self.hurdle + self.band), label="steps in the fee"))
        limits = tuple(final_prices(market, ends[[0, -1]]))
        return against_price(
            market, "The manager's regimes", "log return over the benchmark (%)", marks, x_limits=limits
        )

    @plot("trajectory")
    def plot_trajectory(self, answer: Answer) -> Chart:
        """The paper's figure 1: the share while the state moves steadily across the thresholds."""
        answer = self.with_payoff(answer)
        market, fund = self.economy(), self.terminal_wealth(answer)
        clock = np.linspace(0, 1, 401)[:-1]
        times = self.horizon * clock
        marks: list[Mark] = []
        for end in self._shown_states(answer):
            (log, slope), _ = fund.moment(end * clock - market.deviation * (1 - clock), np.sqrt(1 - clock))
            wealth = self.with_reserve(Moment(log + market.log_bond(times), slope), times, end * clock)
            label = f"steadily to a log return of {np.log(final_prices(market, end)):.1%}"
            marks.append(Line(times, wealth.slope * market.stock_weights[0], label))
        marks += [
            Line(times[[0, -1]], [share] * 2, label, "dashed", colour)
            for share, label, colour in (
                (self.merton_share, "Merton's share", "black"),
                (self.benchmark_share, "benchmark's share", "grey"),
            )
        ]
        return Chart("Stock share along two paths", "time (years)", "stock share", marks)

    def _shown_states(self, answer: Answer) -> tuple[float, float]:
        near = [state for state in answer["threshold_state"].tolist() if abs(state) < _FURTHEST_SHOWN]
        return min([-2.0, *near]) - 1, max([2.0, *near]) + 1
