import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pdesolve
from pdesolve import Resolution
from pdesolve.cli import main

MODELS = Path(__file__).parents[2] / "problems"
BORROWING, FIRM = str(MODELS / "borrowing_rate.py"), str(MODELS / "firm_investment.py")
COARSE = Resolution(pdesolve.Grid(nodes=81, steps=10))


@pytest.mark.parametrize(("aversion", "share", "rate"), [(0.5, 2.0, 0.04), (1.2, 1.0, 0.02), (3, 0.5, 0.02)])
def test_with_no_contributions_the_saver_borrows_holds_all_or_lends(aversion, share, rate):
    found = pdesolve.solve(pdesolve.problem(BORROWING, contribution=0, risk_aversion=aversion))
    growth = rate + share * (0.08 - rate) - 0.5 * aversion * (0.2 * share) ** 2
    value = (5 * math.exp(10 * growth)) ** (1 - aversion) / (1 - aversion)
    assert abs(found.results["value"] - value) <= found.errors["value"] <= 1e-4 * abs(value)
    assert found.results["share"] == pytest.approx(share, abs=1e-4)


def test_a_search_finds_the_kink_between_borrowing_and_lending():
    equation = pdesolve.problem(BORROWING).equation(COARSE)
    searching, gaps = replace(equation, controls={"share": pdesolve.Control(0, 3)}), []
    for resolution in (COARSE, replace(COARSE, level=1)):
        ruled, searched = (stated.solve(resolution).policy("share")[0] for stated in (equation, searching))
        assert ruled.max() > 1 > ruled.min() and (abs(searched - 1) < 1e-6).sum() > 2
        gaps.append(abs(searched - ruled).mean())
    # The two differ only at upwinded nodes, by the error of the grid.
    assert gaps[1] < gaps[0] / 3 < 1e-3


@pytest.mark.parametrize("capital", [0, 1, 5])
@pytest.mark.parametrize("default_edges", [False, True])
def test_the_firm_has_a_linear_value_up_to_its_edges(capital, default_edges):
    equation = pdesolve.problem(FIRM, capital=capital).equation(COARSE)
    if default_edges:
        equation = replace(equation, edges=pdesolve.ControlEquation.edges, controls={"investment": pdesolve.Control()})
    results = equation.solve(COARSE).answer().results
    assert results["value"] == pytest.approx(4 * capital / 3 + 10 / 9, abs=1e-9)
    assert results["investment"] == pytest.approx(1 / 3, abs=1e-5)


def test_a_firm_at_a_binding_capacity_only_replaces_what_decays():
    results = pdesolve.solve(pdesolve.problem(FIRM, capital=2, capacity=2)).results
    assert (results["investment"], results["value"]) == pytest.approx((0.2, (0.4 - 0.2 - 0.02) / 0.05))


def test_a_model_file_gets_the_command_line(tmp_path, capsys):
    assert main(["solve", FIRM, "--capital", "3", "--json", "--plot", str(tmp_path / "policy.png")]) == 0
    assert json.loads(capsys.readouterr().out)["results"]["value"] == pytest.approx(4 + 10 / 9)
    assert (tmp_path / "policy.png").stat().st_size > 5000
    assert main(["describe", FIRM]) == main(["converge", FIRM, "--capacity", "2"]) == 0
    assert "depreciation" in capsys.readouterr().out


def test_another_package_registers_a_model_through_an_entry_point(tmp_path, monkeypatch, capsys):
    shutil.copy(FIRM, tmp_path / "acme_models.py")
    record = tmp_path / "acme_models-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-models\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[pdesolve.problems]\nfirm-investment = acme_models:FirmInvestment\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert main(["list"]) == 0
    assert "firm-investment" in capsys.readouterr().out
    assert main(["solve", "firm-investment", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["results"]["investment"] == pytest.approx(1 / 3)


def test_predictable_returns_reach_kim_and_ombergs_solution():
    results = pdesolve.solve(pdesolve.problem(str(MODELS / "predictable_returns.py"))).results
    assert results["share"] == pytest.approx(0.46760, abs=2e-5)
    assert (-3 * results["value"]) ** (-1 / 3) == pytest.approx(1.44265, abs=5e-5)


def test_a_method_that_ignores_its_resolution_is_called_once_and_any_other_on_each_grid():
    calls = []

    def heat(name):
        calls.append(name)
        return pdesolve.LinearEquation(horizon=1, axis=pdesolve.Axis(-7, 7), terminal=np.cos, volatility=1, start=0)

    class Heat(pdesolve.Problem):
        @pdesolve.grid_method("ignores")
        def ignores(self, resolution):
            return heat("ignores")

        @pdesolve.grid_method("reads")
        def reads(self, resolution):
            return resolution.grid and heat("reads")

    found = [pdesolve.solve(Heat(), method=method).results for method in ("ignores", "reads")]
    assert found[0] == found[1]
    assert calls.count("ignores") == 1 < calls.count("reads")
