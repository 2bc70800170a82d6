"""The put of surrender-guarantee as fields, and read back from them for simulation and plots."""

import math
from typing import Any

import numpy as np
import scipy

from pdesolve import Answer, Chart, Field, GridSolution, Line
from pdesolve.problems.savers.stored_put import Put, hermite, locate
from pdesolve.problems.savers.surrender.surplus_equation import SurplusEquation
from pdesolve.typing import Array
from pdesolve.units import MONEY, YEARS

_TIME, _PATHS = f"time ({YEARS})", {"likely": 0.0, "low": -0.5, "high": 0.4}
_FIELD_CELLS = 45


def put_fields(model: SurplusEquation, solved: GridSolution, has_margin: bool) -> dict[str, Field]:
    """Each lane is a strike that moves with time. With no margin there is no put."""
    assert solved.path_nodes is not None
    own_lanes, nodes, horizon, times = solved.path_nodes, solved.surface_nodes, model.saver.horizon, solved.times
    # The fields are read along straight lines, which take more lanes than the solver's cubics do.
    parts, numbers = math.ceil(_FIELD_CELLS / (len(own_lanes) - 1)), np.arange(len(own_lanes))
    lanes = np.interp(np.arange(parts * numbers[-1], -1, -1) / parts, numbers, own_lanes)
    spline = scipy.interpolate.CubicSpline(own_lanes, np.eye(len(own_lanes)), axis=1)
    strikes, scales = (own(times[:, None], lanes) for own in (model.strike, model.fund_times_state))
    values = solved.continuation_surface @ spline(lanes) - 1 + nodes[:, None] * (strikes / scales)[:, None]
    # The region that matters is the one that runs up to the smallest funds.
    ends = np.where(np.isnan(solved.regions[..., 2]), solved.regions[..., 0], solved.regions[..., 2])
    when, ratios = model.monitoring.boundary(solved.region_times, np.nan_to_num(1 / np.maximum(ends, nodes[0])))
    ratios = scipy.interpolate.PchipInterpolator(own_lanes, ratios, axis=1)(lanes)
    before = (when > 0) & (when < (1 - 1e-9) * horizon)
    when, ratios = np.array([0.0, *when[before], horizon]), ratios[before]
    today = model.fund_share * np.ones(len(lanes))
    ratios = np.vstack([today, ratios, np.ones(len(lanes))])
    edge_strikes, edge_scales = (own(when[:, None], lanes) for own in (model.strike, model.fund_times_state))
    ratios = np.minimum(ratios * edge_scales / np.maximum(edge_strikes, 1e-9 * edge_scales), 1.0)
    return {
        "time": Field(times, ("time",), "time", YEARS),
        "lane": Field(-lanes, ("lane",), "place of the strike in its likely range"),
        "lane_moneyness": Field(nodes, ("lane_moneyness",), "fund_scale over the fund"),
        "lane_strike": Field(strikes, ("time", "lane"), "guarantee plus human capital", MONEY),
        "fund_scale": Field(scales, ("time", "lane"), "fund at a moneyness of 1", MONEY),
        "lane_put": Field(values * has_margin, ("time", "lane_moneyness", "lane"), "put over the fund"),
        "boundary_time": Field(when, ("boundary_time",), "time", YEARS),
        "boundary_strike": Field(edge_strikes, ("boundary_time", "lane"), "guarantee plus human capital", MONEY),
        "lane_boundary": Field(ratios * has_margin, ("boundary_time", "lane"), "boundary over the strike"),
    }


class AccruedPut(Put):
    """Straight lines in time and across the lanes, over which both ratios change slowly."""

    def __init__(self, answer: Answer) -> None:
        self.answer, self.times = answer, answer["time"]

    def boundary(self, time: float, strike: Any) -> Any:
        times = self.answer["boundary_time"]
        if time >= times[-1] or math.isclose(time, times[-1], rel_tol=1e-13):
            return np.maximum(strike, 0.0)
        # Near the horizon the boundary moves with the root of the time left.
        row, later = locate(-np.sqrt(times[-1] - times), -math.sqrt(times[-1] - time))
        strikes, ratios = (
            self.answer[name][row] + later * (self.answer[name][row + 1] - self.answer[name][row])
            for name in ("boundary_strike", "lane_boundary")
        )
        return np.maximum(strike, 0.0) * np.interp(strike, strikes, ratios)

    def price(self, row: int, fund: Array, strike: Any) -> tuple[Array, Array]:
        nodes, values = self.answer["lane_moneyness"], self.answer["lane_put"][row]
        strikes, scales = self.answer["lane_strike"][row], self.answer["fund_scale"][row]
        lane, across = locate(strikes, strike)
        scale = np.maximum(scales[lane] + across * (scales[lane + 1] - scales[lane]), scales[0])
        fund, across = np.maximum(fund, 1e-12 * scale), np.clip(across, 0.0, 1.0)
        cell, depth = locate(nodes, scale / fund)
        slopes = np.gradient(values, nodes, axis=0)

        def at(table: Array, node: Any) -> Array:
            return table[node, lane] + across * (table[node, lane + 1] - table[node, lane])

        ends = at(values, cell), at(slopes, cell), at(values, cell + 1), at(slopes, cell + 1)
        ratio, slope = hermite(nodes, ends, cell, depth)
        return fund * ratio, ratio - scale / fund * slope

    def on_fixed_strikes(self, strikes: Array) -> dict[str, Field]:
        """For users to read. At a strike that is out of reach at the time, the nearest lane stands in."""
        moneyness, times = self.answer["lane_moneyness"][::2], self.answer["boundary_time"]
        pairs = [own.ravel() for own in np.broadcast_arrays(strikes / moneyness[:, None], strikes)]
        puts = np.array([self.price(row, *pairs)[0] / pairs[0] for row in range(len(self.times))])
        puts = puts.clip(0).reshape(len(puts), len(moneyness), -1)
        ratios = np.array([self.boundary(time, strikes) / strikes for time in times])
        return {
            "moneyness": Field(moneyness, ("moneyness",), "strike over the fund"),
            "strike": Field(strikes, ("strike",), "guarantee plus human capital", MONEY),
            "put_ratio": Field(puts, ("time", "moneyness", "strike"), "put over the fund"),
            "boundary_ratio": Field(ratios, ("boundary_time", "strike"), "boundary over the strike"),
        }


def boundary_charts(answer: Answer, human_capital: Any) -> list[Chart]:
    """The boundary along a low, a likely and a high path of the guarantee: over the strike, and in money."""
    times, ratios, strikes = (answer[name] for name in ("boundary_time", "lane_boundary", "boundary_strike"))
    shares, guarantees = [], []
    for colour, (name, place) in enumerate(_PATHS.items()):
        lane = int(np.argmin(np.abs(answer["lane"] - place)))
        shares.append(Line(times, ratios[:, lane], f"{name} guarantee", colour=colour))
        guarantees.append(Line(times, strikes[:, lane] - human_capital(times), name, colour=colour))
    lane = int(np.argmin(np.abs(answer["lane"])))
    funds = [
        Line(times, (ratios * strikes)[:, lane], "boundary"),
        Line(times, strikes[:, lane], "guarantee plus human capital", "dashed", "black"),
    ]
    remark = "" if ratios.any() else "She holds no stock, so there is no put."
    return [
        Chart(
            "Exercise boundary",
            _TIME,
            "fund over guarantee plus human capital",
            [] if remark else shares,
            remark=remark,
        ),
        Chart("Guarantees that she may reach", _TIME, f"guarantee ({MONEY})", guarantees),
        Chart("On the likely path", _TIME, f"fund ({MONEY})", funds),
    ]
