"""Checks of a simulated strategy. All take `paths` and `seed`, and may take the strategy's `options`."""

from collections.abc import Iterator
from typing import Any

from pdesolve.plots.labels import percent
from pdesolve.simulation.outcome import Simulation
from pdesolve.solution import Solution
from pdesolve.solving import solve
from pdesolve.validation.entry import Entry
from pdesolve.validation.outcome import Outcome

# Sampling alone passes this many standard errors about once in 2,000 seeds.
_STANDARD_ERRORS = 3.5


def _simulated(entry: Entry, **options: Any) -> tuple[Solution, Simulation]:
    settings = entry.settings
    solution = solve(entry.build(), method=settings.get("method"), tol=settings.get("tol"))
    options |= settings.get("options", {})
    return solution, solution.simulate(settings["paths"], settings["seed"], over_time=False, **options)


def quantiles(entry: Entry) -> Iterator[Outcome]:
    """The terminal quantiles at `levels`, in multiples of `unit`, are `within` or `within_share` of `expect`."""
    settings = entry.settings
    solution, simulation = _simulated(entry, quantiles=settings["levels"])
    unit, method = settings.get("unit", 1.0), solution.method
    for name, references in settings["expect"].items():
        series = simulation[name]
        rows = zip(series.levels, series.quantiles[-1], series.quantile_errors[-1], references, strict=True)
        for level, value, error, reference in rows:
            tolerance = settings["within"] if "within" in settings else settings["within_share"] * reference
            quantity = f"{name} at {percent(level)}"
            yield entry.compare(quantity, value / unit, reference, tolerance, estimate=error / unit, method=method)


def budget(entry: Entry) -> Iterator[Outcome]:
    """Under the pricing measure, what is spent and what is left are worth total wealth today.

    The paths use only today's fund and the boundary, so this tests the grid's price of the put by other means.
    """
    solution, simulation = _simulated(entry, measure="pricing")
    total, spent = solution.params["wealth"] + solution.results["human_capital"], simulation["budget"]
    error = float(spent.mean_error[-1])
    found = {"estimate": error, "method": solution.method, "source": "wealth plus human capital"}
    yield entry.compare("value of spending", spent.mean[-1], total, _STANDARD_ERRORS * error, **found)


def payoff(entry: Entry) -> Iterator[Outcome]:
    """Following the policy earns the value. That shows it can be had, but not that no policy is better.

    `means` and `variances` map quantities to the results that hold their means and standard deviations.
    """
    (solution, simulation), settings = _simulated(entry), entry.settings
    for statistic, usual in (("mean", {"payoff": "value"}), ("variance", {})):
        for quantity, result in settings.get(f"{statistic}s", usual).items():
            seen, error = (float(getattr(simulation[quantity], statistic + part)[-1]) for part in ("", "_error"))
            found = {"estimate": error, "method": solution.method, "source": f"the computed {result}"}
            reference = solution.results[result] ** (2 if statistic == "variance" else 1)
            yield entry.compare(f"{statistic} of {quantity}", seen, reference, _STANDARD_ERRORS * error, **found)
