"""The plots of a put or call."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.answer import Answer
from pdesolve.core.arrays import Array
from pdesolve.core.charts import Chart, Line, Mark, Rule
from pdesolve.core.errors import InputError
from pdesolve.plots.boundary import boundary_chart
from pdesolve.solvers.reading import smooth_derivatives

if TYPE_CHECKING:
    from pdesolve.problems.options.american_option import AmericanOption

_SPOT = "stock price (money)"


def boundary(option: "AmericanOption", answer: Answer) -> Chart:
    times = np.linspace(0, option.maturity, 1001)
    strike = Line(times, option.strike(times), "strike", "dashed", "black")
    return boundary_chart(answer, f"Exercise boundary of the {_name(option)}", _SPOT, [strike])


def value(option: "AmericanOption", answer: Answer) -> Chart:
    spots, shown = _window(option, answer)
    payoff = np.maximum(option.sign * (spots - option.strike(0.0)), 0.0)
    marks: list[Mark] = [
        Line(spots[shown], answer["value"][0, shown], "value today"),
        Line(spots[shown], payoff[shown], "payoff", "dashed", "black"),
        Line([option.spot], [answer.results["price"]], "today's spot", "points", 1),
    ]
    return Chart(f"Value of the {_name(option)}", _SPOT, "value (money)", marks + _edges(answer, spots[shown]))


def greeks(option: "AmericanOption", answer: Answer) -> list[Chart]:
    spots, shown = _window(option, answer)
    edges = [answer.results[name] for name in ("boundary", "far_boundary") if name in answer.results]
    delta, gamma = smooth_derivatives(spots, answer["value"][0], edges)
    return [
        Chart(title, _SPOT, label, [Line(spots[shown], values[shown]), *_edges(answer, spots[shown])])
        for title, label, values in (
            ("Delta today", "delta (shares)", delta),
            ("Gamma today", "gamma (per money)", gamma),
        )
    ]


def _name(option: "AmericanOption") -> str:
    return f"{option.exercise.title()} {option.kind}"


def _window(option: "AmericanOption", answer: Answer) -> tuple[Array, NDArray[np.bool_]]:
    """The spots, and which of them to show: those around today's spot, the strike and the boundary."""
    if "value" not in answer.data:
        raise InputError("This plot needs the value at every spot, which method pde gives. Solve with that.")
    spots, strike = answer["spot"], float(option.strike(0.0))
    boundary = min(answer.results.get("boundary", strike), 3 * strike)
    low, high = min(option.spot, strike, boundary), max(option.spot, strike, boundary)
    margin = 1 + min(2 * float(option.volatility(0.0)) * option.maturity**0.5 + 0.02, 1.0)
    return spots, (spots >= low / margin) & (spots <= (high or spots[-1]) * margin)


def _edges(answer: Answer, spots: Array) -> list[Mark]:
    edges = [answer.results[name] for name in ("boundary", "far_boundary") if name in answer.results]
    return [
        Rule(x=edge, label="" if number else "exercise boundary")
        for number, edge in enumerate(edges)
        if spots.min(initial=np.inf) <= edge <= spots.max(initial=-np.inf)
    ]
