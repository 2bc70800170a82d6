"""`pdesolve validate`."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from pdesolve.cli.arguments import JsonOption
from pdesolve.cli.output import DONE, FAILED, print_json, print_table, with_progress
from pdesolve.core.atomic import check_writable
from pdesolve.core.errors import InputError, unknown_name

if TYPE_CHECKING:
    from pdesolve.validation.outcome import Outcome
    from pdesolve.validation.stress.study import Figures

_MOST_DRAWS = 100_000


def validate(
    *problems: str, report: Path | None = None, stress: int | None = None, seed: int = 0, as_json: JsonOption = False
) -> int:
    """Recompute reference values and orders of convergence. Exits with 1 if a check fails.

    Parameters
    ----------
    problems
        The problems to check. By default all.
    report
        Write one self-contained HTML page to this file.
    stress
        Instead, test the error estimates on this many random problems for each method.
    seed
        The seed of the random problems.
    """
    if stress is not None:
        if report:
            raise InputError("--report covers the validation suite, not --stress. Use --json with --stress.")
        return _stress(problems, stress, seed, as_json)
    from pdesolve.validation.checks import run
    from pdesolve.validation.entry import entries

    if report:
        check_writable(report)
    chosen = entries(problems)
    outcomes = [outcome for entry in with_progress(chosen, "Validating", len(chosen)) for outcome in run(entry)]
    failed = sum(not outcome.passed for outcome in outcomes)
    if as_json:
        checks = [outcome.to_dict() for outcome in outcomes]
        print_json({"passed": not failed, "failures": failed, "checks": checks})
    else:
        numbers = ("reference", "result", "error", "allowed")
        for name, own in groupby(outcomes, lambda outcome: outcome.problem):
            print_table((name, *numbers, "status"), _rows(own), numbers)
            print()
        print(f"{len(outcomes) - failed} passed, {failed} failed")
    if report:
        from pdesolve.validation.report import write_report

        write_report(outcomes, report)
    return FAILED if failed else DONE


def _shown(number: float | None, form: str) -> str:
    return "" if number is None else format(number, form)


def _rows(outcomes: Iterable["Outcome"]) -> Iterator[tuple[str, ...]]:
    """Each check is named once, above its quantities, so that the table fits a terminal."""
    for (label, method), own in groupby(outcomes, lambda outcome: (outcome.label, outcome.method)):
        yield (f"{label}, by {method}" if method else label,)
        yield from map(_row, own)


def _row(outcome: "Outcome") -> tuple[str, ...]:
    is_order = outcome.kind == "order"
    return (
        f"  {outcome.quantity}",
        ("≥ " if is_order else "") + _shown(outcome.reference, ".8g"),
        _shown(outcome.result, ".2f" if is_order else ".8g"),
        _shown(outcome.error, ".1e"),
        _shown(outcome.tolerance, ".1e"),
        "ok" if outcome.passed else f"FAILED {outcome.message}",
    )


def _stress(problems: tuple[str, ...], draws: int, seed: int, as_json: bool) -> int:
    from pdesolve.validation.stress import studies
    from pdesolve.validation.stress.study import figures

    if not 1 <= draws <= _MOST_DRAWS or seed < 0:
        raise InputError(f"--stress must be from 1 to {_MOST_DRAWS:,} and --seed at least 0; got {draws} and {seed}.")
    known = studies()
    for name in problems:
        if name not in (names := dict.fromkeys(study.problem for study in known)):
            raise unknown_name("problem to stress", name, names)
    found: list[Figures] = []
    for study in known:
        if study.problem in problems or not problems:
            numbers = with_progress(range(draws), study.name, draws)
            found += figures(study, [study.trials(number, seed) for number in numbers])
    passed = all(row.passed for row in found)
    if as_json:
        print_json({"passed": passed, "seed": seed, "studies": [row.to_dict() for row in found]})
    else:
        columns = ("tol", "draws", "no reference", "refused", "covered", "worst / tol", "median estimate / error")
        print_table(("study", *columns, "status"), map(_stress_row, found), columns)
    return DONE if passed else FAILED


def _stress_row(row: "Figures") -> tuple[str, ...]:
    counts = map(str, (row.draws, row.unreferenced, row.refused))
    measures = f"{row.coverage:.1%}", f"{row.worst:.2f}", _shown(row.median_ratio, ".1f")
    return row.study, f"{row.tol:.0e}", *counts, *measures, "ok" if row.passed else "FAILED"
