"""Running the entries of the validation data."""

from collections.abc import Callable, Iterable, Iterator

from pdesolve.convergence import converge
from pdesolve.core.errors import ConvergenceError, InputError
from pdesolve.solving import solve
from pdesolve.validation import simulated
from pdesolve.validation.entry import Entry, entries
from pdesolve.validation.outcome import Outcome


def validate(*problems: str) -> list[Outcome]:
    """Run the validation suite for the named problems, or for all.

    Returns
    -------
    list of Outcome
        One for each quantity checked. Each says whether it `passed`.

    Examples
    --------
    >>> all(outcome.passed for outcome in pdesolve.validate("guarantee-design"))
    True
    """
    return [outcome for entry in entries(problems) for outcome in run(entry)]


def run(entry: Entry) -> list[Outcome]:
    """A solve that fails is a failed check, and does not stop the suite."""
    try:
        return list(_CHECKS[entry.kind](entry))
    except (InputError, ConvergenceError) as error:
        return [entry.outcome(False, message=str(error))]


def _case(entry: Entry) -> Iterator[Outcome]:
    settings = entry.settings
    solution = solve(entry.build(), method=settings.get("method"), tol=settings.get("tol"), grid=settings.get("grid"))
    for name, (reference, tolerance) in settings["expect"].items():
        if name in solution.results:
            found = {"estimate": solution.errors[name], "method": solution.method}
            yield entry.compare(name, solution.results[name], reference, tolerance, **found)
        else:
            yield entry.outcome(False, quantity=name, reference=reference, message=f"{name} was not computed.")


def _order(entry: Entry) -> Iterator[Outcome]:
    settings = entry.settings
    first, last = settings["levels"]
    chosen = {key: settings.get(key) for key in ("method", "grid", "result")}
    study = converge(entry.build(), skip=first, levels=last - first + 1, **chosen)
    yield entry.outcome(
        study.order is not None and study.order >= settings["min_order"],
        quantity=f"order of {study.result}",
        reference=settings["min_order"],
        result=study.order,
        method=study.method,
        source="least order required",
        convergence=study,
    )


def _agreement(entry: Entry) -> Iterator[Outcome]:
    problem, methods = entry.build(), entry.settings["methods"]
    tol, grids = entry.settings.get("tol"), (entry.settings.get("grid"), None)
    first, second = (solve(problem, method=m, tol=tol, grid=grid) for m, grid in zip(methods, grids, strict=True))
    for name, tolerance in entry.settings["within"].items():
        found = {"estimate": first.errors[name], "method": first.method, "source": f"method {second.method}"}
        yield entry.compare(name, first.results[name], second.results[name], tolerance, **found)


_CHECKS: dict[str, Callable[[Entry], Iterable[Outcome]]] = {
    "case": _case,
    "order": _order,
    "agreement": _agreement,
    "quantiles": simulated.quantiles,
    "budget": simulated.budget,
    "payoff": simulated.payoff,
}
