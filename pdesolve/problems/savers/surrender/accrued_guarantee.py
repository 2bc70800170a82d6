"""The `option` method of surrender-guarantee: a fund, and a put whose strike accrues with the contributions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pdesolve import Answer, ConvergenceError, Estimate, Field, Grid, GridSolution, Resolution, region_fields
from pdesolve.problems.options.accruing_put import AccruingPut, StrikeScale
from pdesolve.problems.savers.guarantee import fund_answer
from pdesolve.problems.savers.guarantee_paths import GuaranteedSaver, Put, hermite, locate
from pdesolve.problems.savers.saver import Saver
from pdesolve.problems.savers.surrender.strategy_worth import wealth_equivalent
from pdesolve.typing import Array
from pdesolve.units import MONEY, YEARS

_GUARANTEE_NODES = 41
_FINEST_DETAIL, _NARROWEST_FOCUS = 0.004, 1e-4
_LEAST_CONTINUOUS = 0.01
# Chosen to cover the scatter seen in the stress study.
_SCATTER = 0.3
_PILOT = Grid(nodes=101, steps=12, path_nodes=31, scheme="bdf2")
# Further steps, in periods from today: the first periods decide where in the tail the boundary lies.
_EARLY_STEPS = np.concatenate([np.arange(1, 8) / 8, 1 + np.arange(1, 6) / 6, 2 + np.arange(1, 4) / 4])
_NO_MARGIN = "guaranteed_rate equals rate, which leaves no margin to pay for a put, so she can hold no stock."
_WORTH_STEPS = 60


@dataclass(frozen=True)
class AccruedGuarantee:
    """A saver whose wealth must cover her contributions at `guaranteed_rate` on `dates`, or always if they are None."""

    saver: Saver
    wealth: float
    guaranteed_rate: float
    dates: Array | None

    @cached_property
    def put(self) -> AccruingPut:
        """The put, with nodes concentrated where two rough solves find today's boundary.

        While the guarantee is small, exercise gains almost nothing, and the boundary lies far out in a tail.
        """
        put, width = self._plain_put, self._layer
        put = replace(put, ratio_details=[(put.size / put.spot, 2 * width, 0.5)])
        for _ in range(2 * self.has_margin):
            if edges := put.boundaries_today(put.solve(Resolution(_PILOT))):
                inside = max(put.size / edges[0] * math.exp(-width), 1.0)
                put = replace(put, ratio_details=[(inside, 2 * width, 1.0)])
        return put

    @property
    def _layer(self) -> float:
        """The fund's standard deviation, in logs, over the first period."""
        return max(abs(self.saver.share) * self.saver.volatility * math.sqrt(self._first_period), _NARROWEST_FOCUS)

    @cached_property
    def _first_period(self) -> float:
        """The time to the first date or, with none, about as long as contributions take to double the guarantee."""
        horizon = self.saver.horizon
        if self.dates is not None:
            return float(self.dates[0])
        return horizon * min(max(self.wealth / self._total, 1 / 256), 1 / 8)

    @cached_property
    def _total(self) -> float:
        return self.wealth + float(self.saver.human_capital(0.0))

    @property
    def _plain_put(self) -> AccruingPut:
        """The strike is the guarantee plus human capital, and so today it is total wealth."""
        saver, total = self.saver, self._total
        early = self._first_period * (_EARLY_STEPS if self.dates is not None else 2.0 ** np.arange(-3, 6, 0.5))
        breaks = np.union1d(saver.breaks, early[early < 0.5 * saver.horizon] if self.dates is None else early)
        detail = max(0.5 * self.wealth / total, _FINEST_DETAIL)
        return AccruingPut(
            spot=total,
            strike=total,
            maturity=saver.horizon,
            rate=lambda t: saver.rate + saver.hazard(t),
            dividend_yield=saver.payout_rate,
            volatility=lambda t: abs(saver.share) * saver.volatility,
            growth=lambda t: self.guaranteed_rate + saver.hazard(t),
            link=lambda t: -saver.payout_rate(t),
            inflow=lambda t: (saver.rate - self.guaranteed_rate) * saver.human_capital(t),
            dates=None if self.dates is None else [0.0, *self.dates.tolist()],
            breaks=breaks[breaks < saver.horizon].tolist(),
            any_spot=True,
            strike_detail=detail,
        )

    @property
    def has_margin(self) -> bool:
        return self.guaranteed_rate < self.saver.rate

    def solve(self, resolution: Resolution) -> Answer:
        """Fund and put cost total wealth, which is the strike, just where the put is worth its payoff."""
        if self.dates is None and self.has_margin and self.wealth < _LEAST_CONTINUOUS * self._total:
            raise ConvergenceError(
                f"Under continuous monitoring, wealth below {_LEAST_CONTINUOUS:.0%} of total wealth leaves today's "
                "boundary too flat to locate. Monitor on dates, such as monitoring = 12."
            )
        put = self.put
        solved = put.solve(resolution)
        fund, exposure, scatter = self._fund_today(solved), 0.0, 0.0
        if self.dates is not None and self.has_margin:
            exposure = 1 + put.in_money(solved.continuation(put.size / fund), fund)[1]
        elif self.has_margin:
            # Where in its cell the boundary falls leaves a scatter of second order, which extrapolation cannot see.
            cell = solved.cell(put.size / fund) * fund / put.size
            scatter = _SCATTER * cell * min(cell / self._layer, 1.0)
        answer = fund_answer(
            self.saver, put.spot, fund * Estimate(1.0, scatter), exposure, partial(self._fields, solved)
        )
        answer.notes += [] if self.has_margin else [_NO_MARGIN]
        return answer

    @cached_property
    def wealth_equivalent(self) -> Estimate:
        """Against the same saver with no guarantee. A rough boundary will do, since errors in its level cancel."""
        if not self.has_margin:
            return Estimate(1.0)
        solved = self.put.solve(Resolution(_PILOT))
        known = AccruedPut(self.put.scale, Answer({}, fields=self._put_fields(solved)))
        follower = GuaranteedSaver(self.saver, self.guaranteed_rate, self.dates, known, _WORTH_STEPS, "pricing")
        return wealth_equivalent(follower, self.wealth, self._fund_today(solved) / self._total)

    def _fund_today(self, solved: GridSolution) -> float:
        edges = self.put.boundaries_today(solved) if self.has_margin else [self._total]
        if not edges:
            raise ConvergenceError(
                "No fund on the grid is small enough to leave money for its put. Lower guaranteed_rate, or "
                "monitor less often."
            )
        return min(edges[0], self._total)

    def _put_fields(self, solved: GridSolution) -> dict[str, Field]:
        put, times, horizon = self.put, solved.region_times, self.saver.horizon
        strikes = put.scale.strike(solved.path_nodes)
        ratios = np.nan_to_num(put.region(solved)[..., 1] / put.scale.size(strikes), posinf=0.0) * self.has_margin
        if not len(times) or times[-1] < horizon:
            times, ratios = np.append(times, horizon), np.vstack([ratios, ratios[-1:]])
        ratios[-1] = np.maximum(strikes, 0.0) / put.scale.size(strikes)
        values = solved.continuation_surface * self.has_margin
        return {
            "time": Field(solved.times, ("time",), "time", YEARS),
            "moneyness": Field(solved.surface_nodes, ("moneyness",), "size of the strike over the fund"),
            "strike": Field(strikes, ("strike",), "guarantee plus human capital", MONEY),
            "put_ratio": Field(values, ("time", "moneyness", "strike"), "put over the fund"),
            "boundary_time": Field(times, ("boundary_time",), "time", YEARS),
            "boundary_ratio": Field(ratios, ("boundary_time", "strike"), "boundary over the size of the strike"),
        }

    def _fields(self, solved: GridSolution) -> dict[str, Field]:
        """With the boundary again, by the guarantee itself, over the range that it is likely to take."""
        put, fields = self.put, self._put_fields(solved)
        times = fields["boundary_time"].values
        likely = np.append(put.scenarios.strikes - self.saver.human_capital(put.scenarios.times)[:, None], self.wealth)
        lowest, highest = max(likely.min(), 0.0), likely.max()
        margin = 0.05 * (highest - lowest) + 0.01 * put.spot
        guarantees = np.linspace(max(lowest - margin, 0.0), highest + margin, _GUARANTEE_NODES)
        known = AccruedPut(put.scale, Answer({}, fields=fields))
        upper = np.array([known.boundary(time, guarantees + self.saver.human_capital(time)) for time in times])
        upper[upper <= 0] = np.nan
        fields["guarantee"] = Field(guarantees, ("guarantee",), "guarantee", MONEY)
        return fields | region_fields(times, upper[..., None] * [0, 1], "fund", MONEY, across="guarantee")


class AccruedPut(Put):
    """Straight lines in time and across the strike nodes, over which both ratios change slowly."""

    def __init__(self, scale: StrikeScale, answer: Answer) -> None:
        self.scale, self.answer, self.times = scale, answer, answer["time"]
        self._lanes = np.log(scale.coordinate(answer["strike"]))

    def _across_lanes(self, strike: Any) -> tuple[Any, Any, Any]:
        # Without softness the scale covers only positive strikes, and no other is worth exercising.
        strike = strike if self.scale.softness else np.maximum(strike, 1e-12 * self.answer["strike"][0])
        lane, across = locate(self._lanes, np.log(self.scale.coordinate(strike)))
        return self.scale.size(strike), lane, np.clip(across, 0.0, 1.0)

    def boundary(self, time: float, strike: Any) -> Any:
        times, ratios = self.answer["boundary_time"], self.answer["boundary_ratio"]
        if time >= times[-1] or math.isclose(time, times[-1], rel_tol=1e-13):
            return np.maximum(strike, 0.0)
        # Near the horizon the boundary moves with the root of the time left.
        row, later = locate(-np.sqrt(times[-1] - times), -math.sqrt(times[-1] - time))
        now = ratios[row] + later * (ratios[row + 1] - ratios[row])
        size, lane, across = self._across_lanes(strike)
        return size * (now[lane] + across * (now[lane + 1] - now[lane]))

    def price(self, row: int, fund: Array, strike: Any) -> tuple[Array, Array]:
        nodes, values = self.answer["moneyness"], self.answer["put_ratio"][row]
        size, lane, across = self._across_lanes(strike)
        fund = np.maximum(fund, 1e-12 * size)
        cell, depth = locate(nodes, size / fund)
        slopes = np.gradient(values, nodes, axis=0)

        def at(table: Array, node: Any) -> Array:
            return table[node, lane] + across * (table[node, lane + 1] - table[node, lane])

        ends = at(values, cell), at(slopes, cell), at(values, cell + 1), at(slopes, cell + 1)
        ratio, slope = hermite(nodes, ends, cell, depth)
        return fund * ratio, ratio - size / fund * slope
