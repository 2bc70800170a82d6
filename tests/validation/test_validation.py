import json
from dataclasses import replace

import numpy as np
import pytest

import pdesolve
from pdesolve.accuracy import refinement
from pdesolve.cli import main
from pdesolve.problems import registry
from pdesolve.solver import timetable
from pdesolve.validation.checks import run
from pdesolve.validation.entry import entries, scopes
from pdesolve.validation.stress import studies
from pdesolve.validation.stress.study import figures


def marked(entry):
    return pytest.param(entry, id=entry.name, marks=() if entry.kind == "case" else pytest.mark.slow)


@pytest.mark.parametrize("entry", [*map(marked, entries())])
def test_entry_passes(entry):
    outcomes = run(entry)
    assert outcomes
    assert [outcome for outcome in outcomes if not outcome.passed] == []


@pytest.mark.parametrize("name", registry.built_in_names())
def test_every_problem_has_cases_an_order_study_and_a_stress_study(name):
    assert {"case", "order"} <= {entry.kind for entry in entries([name])}
    assert name in {study.problem for study in studies()}
    assert all(scopes()[name])


@pytest.mark.slow
@pytest.mark.parametrize("study", studies(), ids=lambda study: study.name)
def test_error_estimates_hold_on_a_few_random_problems(study):
    draws = 60 if study.problem == "american-option" and "barriers" not in study.name else 3
    found = figures(study, [study.trials(number) for number in range(draws)])
    assert [row for row in found if not row.passed] == []


def test_a_scheme_that_is_off_centre_fails_the_order_studies(monkeypatch):
    def off_centre(*args):
        grid = honest(*args)
        return replace(grid, implicit=grid.implicit + 0.2 * grid.explicit, explicit=0.8 * grid.explicit)

    honest = timetable.time_grid
    monkeypatch.setattr(timetable, "time_grid", off_centre)
    european = next(entry for entry in entries(["american-option"]) if entry.kind == "order")
    (outcome,) = run(european)
    assert not outcome.passed
    assert outcome.result < 1.5


def test_a_scheme_with_the_wrong_step_fails_the_command(monkeypatch, capsys):
    def too_long(*args):
        grid = honest(*args)
        return replace(grid, implicit=1.001 * grid.implicit, explicit=1.001 * grid.explicit)

    honest = timetable.time_grid
    monkeypatch.setattr(timetable, "time_grid", too_long)
    monkeypatch.setattr("pdesolve.validation.entry.entries", lambda names: entries(names)[:2])
    assert main(["validate", "american-option", "--json"]) == 1
    report = json.loads(capsys.readouterr().out)
    assert (report["passed"], report["failures"]) == (False, 2)


def test_an_overconfident_estimate_fails_the_stress_study(monkeypatch):
    honest = refinement.limit
    monkeypatch.setattr(
        refinement,
        "limit",
        lambda *args: honest(*args)._replace(estimate=pdesolve.Estimate(honest(*args).estimate.value)),
    )
    study = next(study for study in studies() if study.name == "american-option pde")
    assert not any(row.passed for row in figures(study, [study.trials(number) for number in range(20)]))


def test_validate_from_python_names_an_unknown_problem():
    with pytest.raises(pdesolve.InputError, match="Did you mean 'american-option'"):
        pdesolve.validate("american-opton")


def test_draws_repeat_for_a_seed():
    study = studies()[0]
    assert study.drawn(3, seed=1) == study.drawn(3, seed=1) != study.drawn(3, seed=2)
    assert np.isfinite(study.drawn(3).spot)


@pytest.mark.parametrize(
    "name", ["american-option", "capital-guarantee", "stochastic-strike-put", "surrender-guarantee"]
)
def test_every_problem_with_an_obstacle_is_validated_by_psor(name):
    textbook = {"scheme": "crank-nicolson", "lcp": "psor"}
    entry = next(entry for entry in entries([name]) if entry.settings.get("grid") == textbook)
    stats = pdesolve.solve(entry.build(), grid=textbook | {"nodes": 41}, tol=0.1).stats
    assert {key: stats[key] for key in textbook} == textbook
