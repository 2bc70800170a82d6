"""The `option` method of surrender-guarantee: a fund, and a put whose strike accrues with the contributions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from pdesolve import (
    Answer,
    ConvergenceError,
    Estimate,
    Field,
    Grid,
    GridSolution,
    Resolution,
    region_fields,
)
from pdesolve.problems.savers.guarantee import fund_answer
from pdesolve.problems.savers.guarantee_paths import GuaranteedSaver
from pdesolve.problems.savers.monitoring import Monitoring
from pdesolve.problems.savers.saver import Saver
from pdesolve.problems.savers.surrender.accrued_put import AccruedPut, put_fields
from pdesolve.problems.savers.surrender.strategy_worth import wealth_equivalent
from pdesolve.problems.savers.surrender.surplus_equation import SurplusEquation
from pdesolve.units import MONEY

_GUARANTEE_NODES, _REACHED_LANES = 41, (1.5, -0.8)
# A quarter of the default tolerance. The lanes may take as much.
_THINNING = 1.25e-5
# Chosen to cover the scatter seen in the stress study.
_SCATTER = 0.3
_PILOT = Grid(nodes=161, steps=24, path_nodes=32, scheme="bdf2")
_NO_MARGIN = "guaranteed_rate equals rate, which leaves no margin to pay for a put, so she can hold no stock."
_WORTH_STEPS, _USUAL_LEVEL = 60, 3


@dataclass(frozen=True)
class AccruedGuarantee:
    """A saver whose wealth must cover her contributions at `guaranteed_rate` on `dates`, or always if they are None."""

    saver: Saver
    wealth: float
    guaranteed_rate: float
    dates: Any

    @cached_property
    def monitoring(self) -> Monitoring:
        return Monitoring(self.saver, self.dates, _THINNING)

    @cached_property
    def _pilot(self) -> tuple[SurplusEquation, GridSolution]:
        """The equation, laid out around the fund that rough solves find, and the last of those."""
        model = SurplusEquation(self.saver, self.wealth, self.guaranteed_rate, self.monitoring, 1.0)
        share = math.exp(-0.7 * self.saver.spread)
        for count in range(7):
            model = replace(model, fund_share=share)
            solved = model.equation().solve(Resolution(_PILOT, int(self.dates is None and count > 1)))
            share = 1 / self._state_today(solved, rough=True)
            if abs(math.log(share / model.fund_share)) < max(
                0.2 * model.layer, 0.003 if self.dates is not None else 1e-4
            ):
                break
        return model, solved

    @property
    def has_margin(self) -> bool:
        return self.saver.rate.constant != self.guaranteed_rate

    def solve(self, resolution: Resolution) -> Answer:
        """Fund and put cost total wealth, which is the strike, just where they leave no surplus."""
        model = replace(self._pilot[0], monitoring=Monitoring(self.saver, self.dates, _THINNING, resolution.level))
        if resolution.grid.lcp in ("psor", "policy"):
            # These place a boundary only to within its cell, so the cells there are made small.
            model = replace(model, fund_share=1 / self._state_today(self._pilot[1]), layer_share=0.02)
        sized, from_lanes = self._sized(resolution)
        solved = resolution.once(model.monitoring.first, model.equation).solve(sized)
        state, exposure, scatter = self._state_today(solved), 0.0, 0.0
        if self.dates is not None and self.has_margin:
            exposure = -state * solved.continuation(state).slope
        elif self.has_margin:
            # Where in its cell the boundary falls leaves a scatter of second order, which extrapolation cannot see.
            cell = solved.cell(state) / state
            scatter = _SCATTER * cell * min(cell / model.layer, 1.0)
        fund = model.total * Estimate(1 / state, scatter / state + model.monitoring.error + from_lanes)
        answer = fund_answer(self.saver, model.total, fund, exposure, partial(self._fields, model, solved))
        answer.notes += [] if self.has_margin else [_NO_MARGIN]
        return answer

    def _sized(self, resolution: Resolution) -> tuple[Resolution, float]:
        """With enough nodes and lanes; and the error of the fund share from the lanes, if refinement cannot see it.

        A few lanes would spoil the coarse grids for extrapolation, so the first four grids all have the same ones.
        """
        if resolution.pinned:
            return resolution, 0.0
        # The shorter the first period, the nearer the fund is to a boundary, which takes more nodes to place.
        nodes = 141 if self.dates is None else 101 if self.monitoring.period < 0.03 else 41 + 25 * self.saver.spread
        nodes *= resolution.grid.lcp != "psor"  # Its sweeps grow with the nodes.
        # Near the lowest state, spending uses the strike up fast.
        pace = 0.25 + 2 * min(float(self.saver.payout_rate(0.0)), 0.06) / self._pilot[0].lowest
        resolution = resolution.at_least(steps=8 + math.ceil(self.saver.horizon * min(pace, 4.0)), nodes=int(nodes))
        level, error = resolution.once("lanes", partial(self._lanes_needed, resolution.grid))
        leads = 0, level - min(resolution.level, _USUAL_LEVEL), 0
        return replace(resolution, leads=leads), error / 4 ** max(resolution.level - _USUAL_LEVEL, 0)

    def _lanes_needed(self, grid: Grid) -> tuple[int, float]:
        def share(level: int) -> float:
            solved = self._pilot[0].equation().solve(Resolution(grid, leads=(1, level, 0)))
            return 1 / self._state_today(solved, rough=True)

        shares = [share(_USUAL_LEVEL - 1)]
        for level in range(_USUAL_LEVEL, _USUAL_LEVEL + 4):
            shares.append(share(level))
            if (error := abs(shares[-1] - shares[-2]) / 3) < _THINNING:
                break
        return level, error

    @cached_property
    def wealth_equivalent(self) -> Estimate:
        """Against the same saver with no guarantee. A rough boundary will do, since errors in its level cancel."""
        if not self.has_margin:
            return Estimate(1.0)
        (model, solved), dates = self._pilot, self.dates
        fields, share = put_fields(model, solved, True), 1 / self._state_today(solved)
        if self.monitoring.is_thinned:  # Watching a lower boundary at all times comes to the same.
            edge, lower = fields["lane_boundary"], self.monitoring.overshoot(fields["boundary_time"].values[:, None])
            fields["lane_boundary"], dates = replace(edge, values=edge.values / lower), None
        known = AccruedPut(Answer({}, fields=fields))
        follower = GuaranteedSaver(self.saver, self.guaranteed_rate, dates, known, _WORTH_STEPS, "pricing")
        return wealth_equivalent(follower, self.wealth, share)

    def _state_today(self, solved: GridSolution, rough: bool = False) -> float:
        """Total wealth over the fund."""
        if not self.has_margin:
            return 1.0
        nodes, empty = solved.nodes, np.flatnonzero((solved.values <= 0) & (solved.nodes > 1 - 1e-9))
        if not len(empty) and rough:
            return float(nodes[-1])
        if not len(empty):
            raise ConvergenceError(
                "No fund on the grid is small enough to leave money for its put. Lower guaranteed_rate, or "
                "monitor less often."
            )
        low, high = nodes[empty[0] - 1 : empty[0] + 1]
        if self.dates is None:
            return max(
                min((edge.value for edge in solved.boundaries if edge.value > nodes[empty[0] - 3]), default=high), 1.0
            )
        if solved.continuation(low).value * solved.continuation(high).value >= 0:
            return max(float(high), 1.0)
        return max(scipy.optimize.brentq(lambda x: solved.continuation(x).value, low, high, xtol=1e-14), 1.0)

    def _fields(self, model: SurplusEquation, solved: GridSolution) -> dict[str, Field]:
        """With the boundary again, by the guarantee itself, which is NaN where she is most unlikely to be."""
        fields = put_fields(model, solved, self.has_margin)
        times = fields["boundary_time"].values
        capital = self.saver.human_capital(times)[:, None]
        likely = model.strike(times[:, None], np.array(_REACHED_LANES)) - capital
        lowest, highest = max(likely.min(), 0.0), likely.max()
        guarantees = np.linspace(lowest, highest, _GUARANTEE_NODES)
        guarantees[np.argmin(np.abs(guarantees - self.wealth))] = self.wealth
        known = AccruedPut(Answer({}, fields=fields))
        upper = np.array([known.boundary(time, guarantees + self.saver.human_capital(time)) for time in times])
        gap = 1.5 * (highest - lowest) / (_GUARANTEE_NODES - 1)
        upper[(upper <= 0) | (guarantees < likely[:, :1] - gap) | (guarantees > likely[:, 1:] + gap)] = np.nan
        strikes = (likely + capital).clip(1e-3 * model.total)
        fields |= known.on_fixed_strikes(np.linspace(strikes.min(), strikes.max(), _GUARANTEE_NODES))
        fields["guarantee"] = Field(guarantees, ("guarantee",), "guarantee", MONEY)
        return fields | region_fields(times, upper[..., None] * [0, 1], "fund", MONEY, across="guarantee")
