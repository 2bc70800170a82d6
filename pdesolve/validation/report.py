"""The validation suite's outcomes as one HTML page that needs no other file and runs no script."""

import base64
import io
import json
import platform
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from datetime import UTC, datetime
from importlib import metadata
from os import PathLike
from typing import Any, TypeVar

from matplotlib.figure import Figure

from pdesolve import __version__
from pdesolve.convergence import Convergence
from pdesolve.core.atomic import atomic_path
from pdesolve.core.errors import InputError
from pdesolve.files.description import parameter_rows
from pdesolve.problems import registry
from pdesolve.validation.entry import SCOPE_HEADINGS, scopes
from pdesolve.validation.markup import Markup, row, table, tag
from pdesolve.validation.outcome import Outcome

Key = TypeVar("Key", bound=Hashable)

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "findiff", "pydantic", "matplotlib")
_HEADINGS = {
    "payoff": "The policy, simulated",
    "quantiles": "Simulated quantiles",
    "budget": "The budget, simulated",
    "case": "Reference values",
    "agreement": "One method against another",
    "order": "Orders of convergence",
}
_COLUMNS = ("Quantity", "Reference", "Result", "Error", "Allowed", "Own estimate", "Status")
_NUMBERS = range(1, 6)
_KEY = (
    "A check passes when its error, the distance from result to reference, is no more than allowed. The own estimate "
    "is what the solver reports as its numerical error; the error can exceed it where the reference is rounded or "
    "simulated. An order of convergence is fitted to the changes between successively halved grids, and passes at or "
    "above the least order required. Parameters not shown with a check are at the defaults listed under its problem."
)
_HEAD = Markup("""
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 64rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word; print-color-adjust: exact }
h2 { margin-top: 2.5rem; border-bottom: 2px solid #1c1c1c }
h2, h3, thead, .about { break-after: avoid }
a { color: #005a8e }
.wide { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: 0.88rem; font-variant-numeric: tabular-nums }
th, td { padding: 0.2rem 0.5rem; text-align: left; vertical-align: top; border-bottom: 1px solid #e2e2e2 }
th { border-bottom-color: #777 }
tr, figure { break-inside: avoid }
.number { text-align: right; white-space: nowrap }
.about { background: #f3f5f7; margin: 0; padding: 0.2rem 0.5rem; font-size: 0.88rem }
code { font-size: 0.92em; color: #444 }
code span { display: inline-block; max-width: 100% }
td > a { white-space: nowrap }
.verdict { padding: 0.7rem 1rem; font-size: 1.15rem; border-left: 5px solid }
.passed { color: #0b6238 }
.failed { color: #a3120a; font-weight: bold }
.verdict.passed { background: #e9f6ef }
.verdict.failed, tr.failing { background: #fdecea }
figure { margin: 1rem 0; display: flex; flex-wrap: wrap; gap: 0.5rem 1rem; align-items: start }
figcaption { width: 100%; box-sizing: border-box }
figure img, figure .wide { flex: 1 1 20rem; min-width: 0; max-width: 32rem }
@media print {
  html, body { font-size: 12px; margin: 0; max-width: none }
  .wide { overflow: visible }
}
</style>
""")


def write_report(outcomes: Iterable[Outcome], path: str | PathLike[str]) -> None:
    """Write every check with its source, reference, result and error, the convergence plots, and the versions used."""
    checks = list(outcomes)
    if not checks:
        raise InputError("There are no outcomes to report. Run the validation suite first.")
    with atomic_path(path) as temporary:
        temporary.write_text(_page(checks), encoding="utf-8", errors="backslashreplace")


def _page(checks: list[Outcome]) -> str:
    problems = _grouped(checks, lambda check: check.problem)
    failures = [check for check in checks if not check.passed]
    verdict = f"FAILED: {len(failures)} of {len(checks)}" if failures else f"Passed: {len(checks)} of {len(checks)}"
    title = f"Validation of pdesolve {__version__}"
    body = [
        tag("h1", title),
        tag("p", verdict, " checks", class_=f"verdict {'failed' if failures else 'passed'}"),
        tag("p", f"Written on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC. {_KEY}"),
        *_summary(problems),
        *([tag("h2", "Failures"), tag("ul", *map(_failure, failures))] if failures else []),
        tag("h2", "What the checks cover"),
        _scope(problems),
        tag("h2", "Versions"),
        tag("p", "; ".join(_versions()), "."),
        *(tag("section", *_problem(name, own), id=name) for name, own in problems.items()),
    ]
    return "<!DOCTYPE html>\n" + tag("html", tag("head", _HEAD, tag("title", title)), tag("body", *body), lang="en")


def _summary(problems: Mapping[str, list[Outcome]]) -> Iterator[Markup]:
    rows = []
    for name, own in problems.items():
        failed = sum(not check.passed for check in own)
        rows.append(row((_link(name), len(own), failed, _status(not failed)), (1, 2)))
    yield table(("Problem", "Checks", "Failed", "Status"), tag("tbody", *rows), numbers=(1, 2))
    if left_out := [name for name in registry.built_in_names() if name not in problems]:
        yield tag("p", f"Not checked in this run: {', '.join(left_out)}.")


def _scope(problems: Mapping[str, list[Outcome]]) -> Markup:
    def with_code(text: str) -> Markup:
        return tag("span", *(tag("code", part) if k % 2 else part for k, part in enumerate(text.split("`"))))

    known = scopes()
    rows = (row((_link(name), *map(with_code, known[name]))) for name in problems if name in known)
    return table(("Problem", *SCOPE_HEADINGS), tag("tbody", *rows))


def _failure(check: Outcome) -> Markup:
    reason = check.message or f"{check.quantity} is {_number(check.result, '.10g') or 'missing'}"
    if not check.message and check.reference is not None:
        margin = "or more" if check.tolerance is None else f"± {check.tolerance:.2g}"
        reason += f", and should be {check.reference:.10g} {margin}."
    return tag("li", _link(check.problem), f", {check.label}: {reason}")


def _versions() -> Iterator[str]:
    yield f"pdesolve {__version__}"
    yield f"{platform.python_implementation()} {platform.python_version()} on {platform.system()} {platform.machine()}"
    for library in _LIBRARIES:
        try:
            yield f"{library} {metadata.version(library)}"
        except metadata.PackageNotFoundError:
            yield f"{library} of unknown version"


def _problem(name: str, checks: list[Outcome]) -> Iterator[Markup]:
    yield tag("h2", name)
    if name in registry.built_in_names():
        model = registry.problem_class(name)
        yield tag("p", model.summary(), f" Source: {model.source}." if model.source else "")
        yield tag("p", "Defaults: ", _settings({name: default for name, default, *_ in parameter_rows(model)}))
    for kind, own in _grouped(checks, lambda check: check.kind).items():
        yield tag("h3", _HEADINGS.get(kind, kind.capitalize()))
        entries = _grouped((check for check in own if not check.convergence), _caption)
        if entries:
            yield table(_COLUMNS, *(_entry(*entry) for entry in entries.items()), numbers=_NUMBERS)
        yield from (_order(check, check.convergence) for check in own if check.convergence)


def _caption(check: Outcome) -> Markup:
    """What was solved, how, and where the reference comes from."""
    params = _settings({name: _plain(value) for name, value in check.params.items()})
    method = f" by {check.method}" if check.method else ""
    source = f". Reference: {check.source}" if check.source and not check.convergence else ""
    return tag("span", tag("b", check.label), method, source, ". ", params)


def _settings(values: Mapping[str, str]) -> Markup:
    """A line breaks between two parameters, and not inside one."""
    commas = [","] * (len(values) - 1) + [""]
    each = " ".join(tag("span", f"{name} = {values[name]}{end}") for name, end in zip(values, commas, strict=False))
    return tag("code", Markup(each) or "default parameters")


def _entry(caption: Markup, checks: list[Outcome]) -> Markup:
    rows = [tag("tr", tag("td", caption, colspan=str(len(_COLUMNS))), class_="about")]
    for check in checks:
        values = (_number(value, ".10g") for value in (check.reference, check.result))
        errors = (_number(error, ".2e") for error in (check.error, check.tolerance, check.estimate))
        quantity = " ".join(filter(None, (check.quantity, check.message)))
        rows.append(
            row((quantity, *values, *errors, _status(check.passed)), _NUMBERS, class_="" if check.passed else "failing")
        )
    return tag("tbody", *rows)


def _order(check: Outcome, study: Convergence) -> Markup:
    fitted = "no order could be fitted" if check.result is None else f"fitted order {check.result:.2f}"
    finding = f"{study.result}: {fitted}, at least {_number(check.reference, 'g')} required"
    columns = ("Nodes", "Steps", "Value", "Change", "Order")
    numbers = range(len(columns))
    rows = (
        row(
            (grid.nodes, grid.steps, f"{grid.value:.10g}", _number(grid.change, ".2e"), _number(grid.order, ".2f")),
            numbers,
        )
        for grid in study.rows
    )
    return tag(
        "figure",
        tag("figcaption", _caption(check), tag("div", finding, ". ", _status(check.passed)), class_="about"),
        tag("img", src=_picture(study), alt=f"Error against grid size for {finding}"),
        table(columns, tag("tbody", *rows), numbers=numbers),
    )


def _picture(study: Convergence) -> str:
    """The plot as an address that holds its own SVG. Inline, the plots' element ids would collide."""
    figure = Figure(figsize=(5.6, 3.2), layout="constrained")
    study.plot(figure.add_subplot())
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode("ascii")


def _status(passed: bool) -> Markup:
    return tag("span", "passed" if passed else "FAILED", class_="passed" if passed else "failed")


def _link(problem: str) -> Markup:
    return tag("a", problem, href=f"#{problem}")


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _plain(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)


def _grouped(checks: Iterable[Outcome], key: Callable[[Outcome], Key]) -> dict[Key, list[Outcome]]:
    groups: dict[Key, list[Outcome]] = {}
    for check in checks:
        groups.setdefault(key(check), []).append(check)
    return groups
