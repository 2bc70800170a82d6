import json
import tomllib

import numpy as np
import pytest

from pdesolve import converge, problem
from pdesolve.cli import main
from pdesolve.problems import registry


def run_json(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_json_is_one_object_with_the_agreed_keys(capsys):
    printed = run_json(capsys, "solve", "american-option", "--rate", "-1%", "--dividends", "[[0.5, 2]]")
    assert list(printed) == ["problem", "params", "method", "results", "errors", "stats"]
    assert (printed["params"]["rate"], printed["params"]["dividends"]) == (-0.01, [[0.5, 2]])
    assert printed["results"].keys() == printed["errors"].keys()


def test_flags_override_the_file_and_a_grid_file_its_grid(tmp_path, capsys):
    problem, grid = tmp_path / "put.toml", tmp_path / "grid.toml"
    problem.write_text('problem = "american-option"\n[params]\nspot = 90\nrate = 0.01\n[grid]\nnodes = 201\nsteps = 9')
    grid.write_text("steps = 50")
    printed = run_json(capsys, "solve", problem, "--rate=0.03", "--grid", grid)
    assert (printed["params"]["spot"], printed["params"]["rate"]) == (90, 0.03)
    assert (printed["stats"]["nodes"], printed["stats"]["steps"]) == (201, 50)


@pytest.mark.parametrize("name", registry.built_in_names())
def test_describe_prints_a_problem_file_with_the_defaults(name, capsys):
    assert main(["describe", name, "--toml"]) == 0
    stored = tomllib.loads(capsys.readouterr().out)
    model = registry.problem_class(stored["problem"])
    assert model(**stored["params"]).params == model().params


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("solve amercan-option", 2, "Did you mean 'american-option'"),
        ("solve american-option --volatilty 0.2", 2, "Did you mean 'volatility'"),
        ("solve american-option --volatility 20", 2, "Did you mean 20%"),
        ("solve american-option --spot nan", 2, "spot"),
        ("solve american-option --spot abc", 2, "spot"),
        ("solve american-option --dividends [[0.5", 2, "dividends"),
        ("solve american-option --method tree", 2, "pde, integral"),
        ("solve american-option --tol 0", 2, "tol"),
        ("solve american-option --tol 1e-12", 1, "Ask for tol"),
        ("solve american-option --plot put.bmp", 2, ".png, .svg or .pdf"),
        ("solve american-option --plot nowhere/put.png", 2, "folder"),
        ("solve american-option --tol 1e-12 --save put.csv", 2, "End the name with .nc"),
        ("solve missing.toml", 2, "missing.toml"),
        ("solve capital-guarantee --floor 1e6", 2, "floor"),
        ("converge american-option --levels 14", 2, "levels"),
        ("validate nothing", 2, "nothing"),
        ("frobnicate", 2, "frobnicate"),
    ],
)
def test_failures_have_a_status_and_one_message(arguments, status, words, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments.split()) == status
    printed = capsys.readouterr()
    assert words in printed.err
    assert printed.out == ""
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_plots_are_written_in_the_format_named(name, start, tmp_path):
    assert main(["solve", "american-option", "--plot", str(tmp_path / name)]) == 0
    assert (tmp_path / name).read_bytes().startswith(start)


def test_converge_doubles_the_grid_and_fits_the_order(capsys, tmp_path):
    study = run_json(capsys, "converge", "american-option", "--exercise", "european", "--plot", tmp_path / "order.png")
    steps = [row["steps"] for row in study["rows"]]
    assert steps == [steps[0] << level for level in range(5)]
    assert 1.9 < study["rows"][-1]["order"] < 2.2
    assert (tmp_path / "order.png").exists()


def test_a_method_that_refines_only_time_is_plotted_against_its_steps():
    chart = converge(problem("mean-variance"), method="integral").chart()
    assert chart.x_label == "steps"
    assert all(np.isfinite(line.y).all() for line in chart.marks)


def test_a_target_may_be_the_parameter_that_is_found(capsys):
    """Exercised at once, the put is worth 100 less the spot."""
    found = run_json(capsys, "solve", "american-option", "--method=integral", "--find=spot", "--target=price=spot")
    assert found["results"]["spot"] == pytest.approx(50)


def test_help_after_a_problem_lists_its_flags(capsys):
    assert main(["solve", "capital-guarantee", "--help"]) == 0
    assert "--risk-aversion" in capsys.readouterr().out
