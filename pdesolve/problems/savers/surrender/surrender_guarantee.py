"""A pension saver who may leave at any time with her contributions and a guaranteed return on them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import ClassVar, Literal

from pdesolve import (
    Answer,
    Chart,
    Estimate,
    Grid,
    InputError,
    Resolution,
    Strategy,
    grid_method,
    parameter,
    plot,
)
from pdesolve.finance.curves import Constant, Curve, NumberOrCurve, as_curve
from pdesolve.finance.mortality import Mortality, annuity_certain, hazard_of
from pdesolve.finance.parameters import Sex, mortality_parameter, sex_parameter, with_default
from pdesolve.finance.present_value import ACCURACY
from pdesolve.problems.savers.guarantee import OUTPUTS, Frequency, GuaranteeProblem
from pdesolve.problems.savers.guarantee_paths import GuaranteedSaver
from pdesolve.problems.savers.insured_fund import InsuredFund
from pdesolve.problems.savers.surrender import accrued_hjb
from pdesolve.problems.savers.surrender.accrued_guarantee import AccruedGuarantee
from pdesolve.problems.savers.surrender.accrued_paths import optimal_strategy
from pdesolve.problems.savers.surrender.accrued_put import AccruedPut, boundary_charts
from pdesolve.units import RATE, YEARS

# Past this hazard, per year, nobody saves for the horizon.
_HIGHEST_HAZARD = 10.0
_PUT_GRID = Grid(nodes=51, steps=12, path_nodes=8, scheme="bdf2")


class SurrenderGuarantee(GuaranteeProblem):
    """Consumption, investment and life insurance with a guaranteed return on contributions."""

    source: ClassVar[str] = "Kronborg 2014, chapter 3"
    outputs: ClassVar[Mapping[str, str]] = {
        **OUTPUTS,
        "sum_insured": "sum paid on death today",
        "wealth_equivalent": "share of total wealth at which a saver with no guarantee is as well off",
        "bequest_weight_root": "bequest_weight to the power 1/risk_aversion",
        "terminal_weight_root": "terminal_weight to the power 1/risk_aversion",
    }

    wealth: float = with_default(GuaranteeProblem, "wealth", 200_000.0)
    horizon: float = with_default(GuaranteeProblem, "horizon", 15.0)
    rate: NumberOrCurve = with_default(GuaranteeProblem, "rate", 0.01885)
    drift: float = with_default(GuaranteeProblem, "drift", 0.05885)
    risk_aversion: float = with_default(GuaranteeProblem, "risk_aversion", 5.0)
    discount: Curve = with_default(GuaranteeProblem, "discount", 0.01885)
    income: Curve = with_default(GuaranteeProblem, "income", 30_000.0)
    terminal_weight: float | None = parameter(  # type: ignore[assignment]
        None, "weight on the utility of wealth at the horizon; by default that of a life annuity", at_least=0
    )
    monitoring: Frequency = with_default(GuaranteeProblem, "monitoring", 4)
    guarantee: Literal["return", "zero"] = parameter("return", "contributions with interest, or only no debt")
    guaranteed_rate: float = parameter(0.009425, "interest guaranteed on contributions, at most rate", RATE)
    age: float = parameter(50.0, "age today", YEARS, at_least=0)
    mortality: Mortality | None = mortality_parameter("gompertz")
    sex: Sex | None = sex_parameter()
    bequest_weight: float | None = parameter(
        None, "weight on the utility of a bequest; by default that of an annuity certain", at_least=0
    )
    bequest_years: float = parameter(10.0, "years for which a bequest is paid out", YEARS, above=0)
    annuity_rate: float = parameter(0.02685, "interest rate of the life annuity bought at the horizon", RATE)

    def check(self) -> None:
        if self.mortality is not None:
            self.mortality.check_ages(self.age, self.horizon)
            if self.mortality.hazard_curve(self.age).samples(self.horizon).max() > _HIGHEST_HAZARD:
                raise InputError("mortality: hardly anyone of this age lives to the horizon. Lower age or horizon.")
        elif self.terminal_weight is None:
            raise InputError("terminal_weight must be given when there is no mortality to value a life annuity with.")
        lowest = as_curve(self.rate).extremes(self.horizon)[0]
        if self.guarantee == "return" and self.guaranteed_rate >= lowest and self.guaranteed_rate != self.rate:
            raise InputError(
                f"guaranteed_rate is {self.guaranteed_rate:g}, at or above the "
                f"{'lowest forward' if isinstance(self.rate, Curve) else 'riskless'} rate of {lowest:g}, so no "
                "strategy can be sure to earn it. Lower guaranteed_rate."
            )
        if self.guarantee == "return" and self.wealth < 0:
            raise InputError(f"wealth is the guarantee today, so it must be at least 0; got {self.wealth:g}.")
        fund = _fund(self)
        self.total_wealth(fund.saver)
        if isinstance(fund, InsuredFund):
            fund.check_affordable()

    def _idle(self) -> dict[str, str]:
        return super()._idle() | {
            "guaranteed_rate": 'with guarantee = "zero"' if self.guarantee == "zero" else "",
            "bequest_years": "once bequest_weight is given" if self.bequest_weight is not None else "",
            "bequest_weight": "without mortality, except on sum_insured" if self.mortality is None else "",
            "annuity_rate": "once terminal_weight is given" if self.terminal_weight is not None else "",
        }

    @grid_method(
        "option", vetted=True, tol=5e-5, nodes=25, steps=12, path_nodes=8, scheme="bdf2", min_levels=4, max_work=3e9
    )
    def _option(self, resolution: Resolution) -> Answer:
        """A fund run as if there were no guarantee, and a put on it whose strike follows the contributions."""
        fund = _fund(self)
        answer = fund.solve(resolution)
        if isinstance(fund, AccruedGuarantee):
            answer = replace(
                answer, results=answer.estimates | {"wealth_equivalent": fund.wealth_equivalent}, errors={}
            )
        return self._completed(answer)

    @grid_method("hjb", **accrued_hjb.SETTINGS)
    def _hjb(self, resolution: Resolution) -> Answer:
        """The true optimum, from the saver's own HJB equation in her surplus and her guarantee."""
        if self.monitoring != "continuous" or self.guarantee != "return":
            raise InputError(
                'Method hjb needs monitoring = "continuous" and guarantee = "return". Set those, or use method option.'
            )
        return self._completed(
            accrued_hjb.solve_on_grid(_fund(self).saver, self.wealth, self.guaranteed_rate, resolution)
        )

    def _completed(self, answer: Answer) -> Answer:
        saver, found, integrated = _fund(self).saver, answer.estimates, Estimate(1.0, 10 * ACCURACY)
        if saver.max_share == 0:
            free = replace(saver, min_share=None, max_share=None)
            found["wealth_equivalent"] *= saver.equivalent_ratio(0.0) / free.equivalent_ratio(0.0)
        found["sum_insured"] = integrated * float(saver.insurance_rate(0.0)) * found["fund_value"]
        found["bequest_weight_root"] = integrated * saver.bequest_root
        found["terminal_weight_root"] = integrated * saver.terminal_root
        results = {name: found[name] for name in self.outputs}
        return replace(answer, results=results, errors={}, bounds=answer.bounds | {"wealth_equivalent": (0.0, 1.0)})

    def strategy(self, answer: Answer, *, steps: int = 240, measure: str = "real") -> Strategy:
        """Hold the fund and the put, and raise the fund to the boundary whenever it is below it on a date.

        Method hjb has no put, and its own policy is followed.
        """
        fund = _fund(self)
        if "surplus" in answer.data:
            return optimal_strategy(fund.saver, self.wealth, self.guaranteed_rate, answer, steps, measure)
        if isinstance(fund, InsuredFund):
            return fund.strategy(answer, steps, measure)
        put = AccruedPut(_with_put(fund, answer))
        saver = GuaranteedSaver(fund.saver, self.guaranteed_rate, fund.dates, put, steps, measure)
        return saver.strategy(self.wealth, answer.results["fund_share"])

    @plot("boundary")
    def _boundary(self, answer: Answer) -> Chart | list[Chart]:
        fund = _fund(self)
        if isinstance(fund, InsuredFund):
            return fund.boundary_chart(answer)
        return boundary_charts(_with_put(fund, answer), fund.saver.human_capital)

    def _weights(self) -> dict[str, float]:
        """The utility of a sum that is spent as an annuity: certain for a bequest, and for life at the horizon."""
        weights = {"bequest_weight": self.bequest_weight, "terminal_weight": self.terminal_weight}
        annuities = {}
        if self.bequest_weight is None:
            rates = float(self.discount(0.0)), as_curve(self.rate).integral(self.bequest_years) / self.bequest_years
            annuities["bequest_weight"] = [annuity_certain(self.bequest_years, rate) for rate in rates]
        if self.terminal_weight is None and self.mortality is not None:
            rates = float(self.discount(self.horizon)), self.annuity_rate
            annuities["terminal_weight"] = [self.mortality.annuity(self.age + self.horizon, rate) for rate in rates]
        try:
            weights |= {name: felt * cost ** (self.risk_aversion - 1) for name, (felt, cost) in annuities.items()}
        except OverflowError:
            raise InputError(
                "risk_aversion is too high for the annuities' weights. Give the weights outright."
            ) from None
        return {name: float(weight or 0.0) for name, weight in weights.items()}


def _with_put(fund: AccruedGuarantee, answer: Answer) -> Answer:
    """Method hjb has no put, and that in a file of format 1 lies on other axes, so for those it is priced here."""
    return answer if "lane" in answer.data else fund.solve(Resolution(_PUT_GRID, level=2))


@lru_cache(maxsize=8)
def _fund(problem: SurrenderGuarantee) -> AccruedGuarantee | InsuredFund:
    """Cached, so that the grids of one solve share the saver's curves."""
    saver = problem.saver(hazard=hazard_of(problem.mortality, problem.age), **problem._weights())
    if problem.guarantee == "zero":
        return InsuredFund(saver, problem.wealth, Constant(0.0), problem.monitoring_dates())
    if problem.guaranteed_rate == problem.rate:
        saver = replace(saver, min_share=0.0, max_share=0.0)
    return AccruedGuarantee(saver, problem.wealth, problem.guaranteed_rate, problem.monitoring_dates())
