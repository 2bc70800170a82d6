"""The `option` method of surrender-guarantee: a fund, and a put whose strike accrues with the contributions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy

from pdesolve import (
    Answer,
    ConvergenceError,
    Estimate,
    Field,
    Grid,
    GridSolution,
    PathEquation,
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
from pdesolve.typing import Array
from pdesolve.units import MONEY

_GUARANTEE_NODES, _REACHED_LANES = 41, (1.5, -0.8)
# Half of the default tolerance goes to errors that refinement cannot see: up to half of that to thinning, and the rest
# to the lanes.
_UNSEEN, _THINNING = 2.5e-5, 1.25e-5
# Chosen to cover the scatter seen in the stress study.
_SCATTER = 0.3
_PILOT = Grid(nodes=161, steps=24, scheme="bdf2")
_NO_MARGIN = "guaranteed_rate equals rate, which leaves no margin to pay for a put, so she can hold no stock."
# Past the first of these levels the lanes' error must fall too, and past the second more dates are kept.
_USUAL_LEVEL, _LAST_USUAL_LEVEL = 3, 4
_WORTH_STEPS = 60
# Whole vectors of lanes. Measured: past this spread of the fund the fewest are too few to judge their own error.
_LANES, _CALM = (16, 32, 48, 64, 96, 128, 192, 256), 0.3


@dataclass(frozen=True)
class AccruedGuarantee:
    """A saver whose wealth must cover her contributions at `guaranteed_rate` on `dates`, or always if they are None."""

    saver: Saver
    wealth: float
    guaranteed_rate: float
    dates: Array | None

    @cached_property
    def monitoring(self) -> Monitoring:
        return Monitoring(self.saver, self.dates, _THINNING)

    @cached_property
    def _pilot(self) -> tuple[SurplusEquation, GridSolution]:
        """The last of some rough solves, each laid out around the fund that the one before found, and its equation."""
        model = SurplusEquation(self.saver, self.wealth, self.guaranteed_rate, self.monitoring, 1.0)
        share, grid = math.exp(-0.7 * self.saver.spread), _PILOT.model_copy(update={"path_nodes": self._lanes[0]})
        for count in range(7):
            model, finer = replace(model, fund_share=share), int(self.dates is None and count > 1)
            solved = model.equation().solve(Resolution(grid, leads=(finer, 0, finer)))
            share = 1 / self._state_today(solved, rough=True)
            if abs(math.log(share / model.fund_share)) < max(0.5 * model.layer, 1e-4 if self.dates is None else 0.01):
                break
        return model, solved

    @cached_property
    def model(self) -> SurplusEquation:
        if not self.has_margin:
            return SurplusEquation(self.saver, self.wealth, self.guaranteed_rate, self.monitoring, 1.0)
        rough, solved = self._pilot
        return replace(rough, fund_share=1 / self._state_today(solved, rough=True))

    @property
    def _lanes(self) -> tuple[int, ...]:
        return _LANES[1:] if self.saver.spread > _CALM else _LANES

    @property
    def has_margin(self) -> bool:
        return self.saver.rate.constant != self.guaranteed_rate

    def solve(self, resolution: Resolution) -> Answer:
        """Fund and put cost total wealth, which is the strike, just where they leave no surplus."""
        level = max(resolution.level, _LAST_USUAL_LEVEL) if self.monitoring.is_thinned else 0
        model, equation = resolution.once(("equation", level), partial(self._stated, resolution.grid, level))
        sized, from_lanes = self._sized(resolution, equation)
        solved = equation.solve(sized)
        state, exposure, scatter = self._state_today(solved), 0.0, 0.0
        if self.dates is not None and self.has_margin:
            exposure = -state * solved.continuation(state).slope
        elif self.has_margin:
            # Where in its cell the boundary falls leaves a scatter of second order, which extrapolation cannot see.
            cell = solved.cell(state) / state
            scatter = _SCATTER * cell * min(cell / model.layer, 1.0)
        share = Estimate(1 / state, scatter / state + model.monitoring.error) + from_lanes
        fund = model.total * share * (model.without_top_up if self.has_margin else 1.0)
        answer = fund_answer(self.saver, model.total, fund, exposure, partial(self._fields, model, solved))
        if not self.has_margin:
            answer.notes.append(_NO_MARGIN)
        return answer

    def _stated(self, grid: Grid, level: int) -> tuple[SurplusEquation, PathEquation]:
        model, monitoring = self.model, Monitoring(self.saver, self.dates, _THINNING, level)
        if monitoring.first != self.monitoring.first:
            model = replace(model, monitoring=monitoring)
        if grid.lcp in ("psor", "policy"):
            # These place a boundary only to within its cell, so the cells there are made small.
            model = replace(model, layer_share=0.02)
        return model, model.equation()

    def _sized(self, resolution: Resolution, equation: PathEquation) -> tuple[Resolution, Estimate]:
        """With enough nodes, steps and lanes; and what more lanes would add to the fund share.

        A few lanes would spoil the coarse grids for extrapolation, so the first grids all have the same ones.
        """
        if resolution.pinned:
            return resolution, Estimate(0.0)
        if not self.has_margin:  # There is no put, so only the fields' axes come from the grid.
            return replace(resolution, level=0), Estimate(0.0)
        # The shorter the first period, the nearer the fund is to a boundary, which takes more nodes to place. So does
        # a small guarantee, whose boundary lies far out in a tail.
        nodes = 25 + 25 * self.saver.spread + 16 * max(1 - 3 * self.wealth / self.model.total, 0.0)
        nodes = 141 if self.dates is None else 101 if self.monitoring.period < 0.03 else nodes
        nodes = 41 if resolution.grid.lcp == "psor" else nodes  # Its sweeps grow with the nodes.
        # Near the lowest state, spending uses the strike up fast.
        pace = 0.25 + 2 * min(self.model.payout_today, 0.06) / self.model.lowest
        resolution = resolution.at_least(steps=8 + math.ceil(self.saver.horizon * min(pace, 4.0)), nodes=int(nodes))
        # Steps that grow as fast as the first ones do have a large error of third order, so those are halved.
        halved = int(self.dates is None or (self.monitoring.is_thinned and self.model.is_saving_little))

        def on_lanes(base: Resolution, lanes: int, more_nodes: int) -> Resolution:
            grid = base.grid.model_copy(update={"path_nodes": lanes})
            return replace(base, grid=grid, leads=(more_nodes, -base.level, halved))

        def share(lanes: int) -> float:
            coarse = on_lanes(Resolution(resolution.grid), lanes, 1)
            return resolution.once(
                (id(equation), lanes), lambda: 1 / self._state_today(equation.solve(coarse), rough=True)
            )

        allowed = (_UNSEEN - self.monitoring.error) / 4 ** max(resolution.level - _USUAL_LEVEL, 0)
        more = 4 if self.model.is_saving_little else 2  # Across a sharp bend, twice as many can agree by chance.
        least = resolution.grid.path_nodes or 0
        for lanes in [own for own in self._lanes if own >= least] or [least]:
            if abs(missed := share(more * lanes) - share(lanes)) < allowed:
                break
        return on_lanes(resolution, lanes, 0), Estimate(missed, abs(missed))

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
