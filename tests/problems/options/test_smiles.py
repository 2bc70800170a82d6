import math

import numpy as np
import pytest

import pdesolve
from pdesolve import InputError
from pdesolve.cli import main

TABLE = {"times": [0.25, 1.0], "spots": [80.0, 100.0, 120.0], "values": [[0.3, 0.2, 0.18], [0.26, 0.21, 0.19]]}


def local(**params):
    return pdesolve.problem("local-volatility-option", **params)


def benchop(t, s):
    return 0.15 + 0.15 * (0.5 + 2 * t) * (s / 100 - 1.2) ** 2 / ((s / 100) ** 2 + 1.44)


@pytest.mark.parametrize(("spot", "expected"), [(90, 2.955168), (100, 7.642170), (110, 14.784251)])
def test_benchops_local_volatility(spot, expected):
    found = pdesolve.solve(local(kind="call", exercise="european", rate=0.03, spot=spot, volatility=benchop))
    assert found.results["price"] == pytest.approx(expected, rel=1e-5)


def test_a_function_is_saved_as_a_table_that_gives_nearly_its_price(tmp_path):
    found = pdesolve.solve(local(volatility=lambda t, s: 0.3 if t < 0.5 else 0.2 * math.sqrt(100 / s)), tol=1e-4)
    found.save(tmp_path / "put.nc")
    again = pdesolve.solve(pdesolve.load(tmp_path / "put.nc").problem, tol=1e-4)
    assert again.results["price"] == pytest.approx(found.results["price"], abs=5e-3)


@pytest.mark.parametrize("volatility", [0.2, {"times": [0, 0.5], "values": [0.3, 0.2]}, lambda t: 0.2 + 0.1 * t])
def test_a_curve_gives_black_and_scholes(volatility):
    found, plain = (
        pdesolve.solve(p)
        for p in (local(volatility=volatility), pdesolve.problem("american-option", volatility=volatility))
    )
    for name in ("price", "delta", "theta"):
        assert abs(found.results[name] - plain.results[name]) <= found.errors[name] + plain.errors[name]


def test_a_table_is_bilinear_and_flat_outside():
    surface = local(volatility=TABLE).volatility
    assert surface.at(np.array([0.625, 0.0, 9.0]), np.array([90, 1, 500])) == pytest.approx([0.2425, 0.3, 0.19])


@pytest.mark.parametrize(
    "text",
    [
        "time,80,100,120\n0.25,0.3,0.2,0.18\n1,0.26,0.21,0.19\n",
        "time,80,100,120,\n0.25,0.3,0.2,0.18,\n1,0.26,0.21,0.19,\n",
        "t\\S,80,100,120\n0.25,0.3,0.2,0.18\n1,0.26,0.21,0.19\n",
        ",120,100,80\n1.0,0.19,0.21,0.26\n0.25,0.18,0.2,0.3\n",
        "Tenor;80,0;100,0;120,0\n3M;30%;20%;18%\n1Y;26%;21%;19%\n",
        "spot,time,volatility (%)\n80,0.25,30\n100,0.25,20\n120,0.25,18\n80,1,26\n120,1,19\n100,1,21\n",
    ],
)
def test_a_table_is_read_from_a_file(text, tmp_path):
    (tmp_path / "surface.csv").write_text(text)
    assert local(volatility={"file": tmp_path / "surface.csv"}).params["volatility"] == TABLE


def test_commands_and_batches_take_the_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "surface.csv").write_text("time,80,100,120\n0.25,0.3,0.2,0.18\n1,0.26,0.21,0.19\n")
    (tmp_path / "rows.csv").write_text("spot,volatility\n100,surface.csv\n")
    digits = f"{pdesolve.solve(local(volatility=TABLE)).results['price']:.8f}"[:5]
    assert main(["solve", "local-volatility-option", "--volatility", "surface.csv"]) == 0
    assert digits in capsys.readouterr().out
    pdesolve.batch("local-volatility-option", "rows.csv", "out.csv")
    assert digits in (tmp_path / "out.csv").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,strike,volatility\n1,90,0.2\n1,100,0.2\n", "implied volatilities, which are not local"),
        ("time,spot,volatility\n1,90,0.2\n2,100,0.2\n", "no row for time 1 and spot 100"),
        ("time,spot,volatility\n1,90,0.2\n1,90,0.3\n", "is in row 2 too"),
        ("time,80,100\n1,0.2,\n", "row 2, column '100'"),
        ("time,80,100\n1,20,25\n", "Did you mean 20%"),
        ("spot,0.5,1\n90,0.2,0.2\n", "spots down its side"),
    ],
)
def test_a_bad_file_is_named(text, message, tmp_path):
    (tmp_path / "surface.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        local(volatility={"file": tmp_path / "surface.csv"})


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        (
            "local-volatility-option",
            {"volatility": TABLE | {"values": [[0.2, 0.2]] * 3}},
            "a row for each of the 2 times",
        ),
        ("local-volatility-option", {"volatility": TABLE | {"spots": [100, 80, 120]}}, "spots must increase"),
        ("jump-option", {"jump_model": "kou", "jump_up_rate": 1}, "jump_up_rate must be above 1"),
        ("heston-option", {"jump_intensity": -1}, "jump_intensity must be at least 0"),
    ],
)
def test_bad_input_is_named(name, params, message):
    with pytest.raises(InputError, match=message):
        pdesolve.problem(name, **params)


def test_a_call_on_a_jumping_stock_with_no_yield_is_never_exercised():
    terms = {"kind": "call", "jump_mean": 0.3, "jump_intensity": 1}
    american = pdesolve.solve(pdesolve.problem("jump-option", **terms))
    exact = pdesolve.solve(pdesolve.problem("jump-option", exercise="european", **terms), method="exact")
    assert abs(american.results["price"] - exact.results["price"]) <= american.errors["price"]
    assert "boundary" not in american.results


def test_jumps_with_curves_agree_with_the_fourier_integral():
    curves = {
        name: {"times": [0, 0.4], "values": [level, 0.5 * level]}
        for name, level in (("rate", 0.06), ("dividend_yield", 0.03), ("volatility", 0.3))
    }
    option = pdesolve.problem("jump-option", exercise="european", **curves)
    grid, exact = (pdesolve.solve(option, method=method) for method in ("pde", "exact"))
    assert grid.results == pytest.approx(exact.results, abs=2e-4)
