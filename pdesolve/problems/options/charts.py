"""The plots of a put or call."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pdesolve import Answer, Chart, InputError, Line, Rule, boundary_chart, interpolate, plot
from pdesolve.problems.options.contract import PutOrCall
from pdesolve.typing import Array, Mark

_SPOT = "stock price (money)"
_FEWEST_FOR_FINDIFF = 12


class OneStateOption(PutOrCall):
    """A put or call whose only state is the stock price."""

    @plot("boundary")
    def _boundary(self, answer: Answer) -> Chart:
        times = np.linspace(0, self.maturity, 1001)
        lines = [Line(times, self.strike(times), "strike", "dashed", "black")]
        lines += [Line(times[[0, -1]], [level] * 2, label, "dotted", 3) for level, label in _barriers(self)]
        return boundary_chart(answer, f"Exercise boundary of the {_name(self)}", _SPOT, lines)

    @plot("value")
    def _value(self, answer: Answer) -> Chart:
        return _value(self, answer)

    @plot("greeks")
    def _greeks(self, answer: Answer) -> list[Chart]:
        return _greeks(self, answer)


def _barriers(option: PutOrCall) -> list[tuple[float, str]]:
    levels = [level for level in option.barriers if np.isfinite(level)]
    return list(zip(levels, (f"knock-{option.knock} barrier", ""), strict=False))


def _value(option: PutOrCall, answer: Answer) -> Chart:
    spots, shown = _window(option, answer)
    payoff = np.maximum(option.sign * (spots - option.strike(0.0)), 0.0)
    marks: list[Mark] = [
        Line(spots[shown], answer["value"][0, shown], "value today"),
        Line(spots[shown], payoff[shown], "payoff", "dashed", "black"),
        Line([option.spot], [answer.results["price"]], "today's spot", "points", 1),
    ]
    marks += [Rule(x=level, label=label, colour=3) for level, label in _barriers(option)]
    return Chart(f"Value of the {_name(option)}", _SPOT, "value (money)", marks + _edges(answer, spots[shown]))


def _greeks(option: PutOrCall, answer: Answer) -> list[Chart]:
    spots, shown = _window(option, answer)
    edges = [answer.results[name] for name in ("boundary", "far_boundary") if name in answer.results]
    delta, gamma = _smooth_derivatives(spots, answer["value"][0], edges)
    return [
        Chart(title, _SPOT, label, [Line(spots[shown], values[shown]), *_edges(answer, spots[shown])])
        for title, label, values in (
            ("Delta today", "delta (shares)", delta),
            ("Gamma today", "gamma (per money)", gamma),
        )
    ]


def _name(option: PutOrCall) -> str:
    return f"{option.exercise.title()} {option.kind}"


def _window(option: PutOrCall, answer: Answer) -> tuple[Array, NDArray[np.bool_]]:
    """The spots, and which of them to show: those around today's spot, the strike and the boundary."""
    if "value" not in answer.data:
        raise InputError("This plot needs the value at every spot, which method pde gives. Solve with that.")
    spots, strike = answer["spot"], float(option.strike(0.0))
    boundary = min(answer.results.get("boundary", strike), 3 * strike)
    points = [option.spot, strike, boundary, *(level for level, _ in _barriers(option))]
    low, high = min(points), max(points)
    margin = 1 + min(2 * float(option.volatility(0.0)) * option.maturity**0.5 + 0.02, 1.0)
    return spots, (spots >= low / margin) & (spots <= (high or spots[-1]) * margin)


def _edges(answer: Answer, spots: Array) -> list[Mark]:
    edges = [answer.results[name] for name in ("boundary", "far_boundary") if name in answer.results]
    return [
        Rule(x=edge, label="" if number else "exercise boundary")
        for number, edge in enumerate(edges)
        if spots.min(initial=np.inf) <= edge <= spots.max(initial=-np.inf)
    ]


def _smooth_derivatives(nodes: Array, values: Array, boundaries: Sequence[float]) -> tuple[Array, Array]:
    """The slope and curvature at every node, by findiff, with no stencil across one of `boundaries`."""
    from findiff import Diff

    slope, curvature = np.zeros(len(nodes)), np.zeros(len(nodes))
    for run in np.split(np.arange(len(nodes)), np.searchsorted(nodes, sorted(boundaries))):
        if len(run) >= _FEWEST_FOR_FINDIFF:
            # In units of the smallest cell, since findiff's weights lose accuracy for very small or large ones.
            cell = np.diff(nodes[run]).min()
            derivative = Diff(0, nodes[run] / cell)
            slope[run], curvature[run] = derivative(values[run]) / cell, (derivative**2)(values[run]) / cell**2
        elif len(run):
            _, slope[run], curvature[run] = interpolate(nodes[run], values[run], nodes[run])
    return slope, curvature
