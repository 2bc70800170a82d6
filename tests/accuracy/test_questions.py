"""Finding a parameter, and sensitivities."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import pdesolve
from pdesolve import Answer, Estimate, InputError, parameter
from pdesolve.cli import main
from pdesolve.problems import AmericanOption, Merton


class Hill(pdesolve.Problem):
    place: float = parameter(1.0, "where to stand", at_least=0)
    wanted: float = parameter(0.5, "a height")

    @pdesolve.direct_method("exact")
    def exact(self, tol):
        heights = {"height": 1 - (self.place - 3) ** 2 / 9, "step": float(self.place > 2), "slope": min(self.place, 2)}
        return Answer({name: Estimate(own, 1e-15) for name, own in heights.items()})

    def scales(self, results):
        return {"height": 1.0}


def test_the_root_is_within_its_error():
    price = pdesolve.solve(AmericanOption(volatility=0.31), method="integral", tol=1e-9).results["price"]
    found = pdesolve.find(AmericanOption(), "volatility", target={"price": price})
    assert abs(found.results["volatility"] - 0.31) <= found.errors["volatility"] < 1e-4
    assert found.params["volatility"] == found.results["volatility"]
    assert found.stats["trials"] < 20


def test_a_salary_curve_is_scaled_and_the_solution_saves(tmp_path):
    today = pdesolve.solve(Merton(), method="exact").results["consumption"]
    found = pdesolve.find(Merton(), "income", {"consumption": 1.5 * today}, method="exact")
    assert found.params["income"] == pytest.approx({"start": 60_000, "step_up": 0.005, "per_year": 12})
    found.save(tmp_path / "found.nc")
    assert pdesolve.load(tmp_path / "found.nc").results == found.results


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"height": 0.99}, "several values of place. It is .* at 1.* between"),
        ({"height": 2}, "no value of place that was tried. It is"),
        ({"step": 0.5}, "jumps past"),
        ({"slope": 2}, "several values"),
        ({"hieght": 1}, "Did you mean 'height'"),
        ({"height": "tall"}, "neither a number nor a parameter"),
        ({}, "one result and its value"),
    ],
)
def test_no_root_or_several_is_said(target, message):
    with pytest.raises(InputError, match=message):
        pdesolve.find(Hill(), "place", target)


def test_between_picks_a_root_and_a_root_beside_a_limit_is_found():
    far = pdesolve.find(Hill(), "place", {"height": "wanted"}, between=(3, 9)).results["place"]
    assert far == pytest.approx(3 + math.sqrt(4.5))
    assert pdesolve.find(Hill(), "place", {"slope": 1e-3}).results["place"] == pytest.approx(1e-3)


@pytest.mark.parametrize("rate", [0.05, {"times": [0, 0.5], "values": [0.03, 0.07]}])
def test_sensitivities_are_within_their_errors_of_the_greeks(rate):
    found = pdesolve.solve(AmericanOption(exercise="european", rate=rate), sensitivity=["volatility", "rate", "spot"])
    greeks = {
        "volatility": 100 * stats.norm.pdf(0.35),
        "rate": -100 * math.exp(-0.05) * stats.norm.cdf(-0.15),
        "spot": -stats.norm.cdf(-0.35),
    }
    for name, exact in greeks.items():
        assert abs(found.results[f"d_price_d_{name}"] - exact) <= found.errors[f"d_price_d_{name}"] < 2e-3 * abs(exact)


@pytest.mark.parametrize(
    "mortality", [{"modal_age": 70, "dispersion": 100, "makeham": 0.02}, {"ages": [0, 100], "qx": [0.9, 0.9]}]
)
def test_mortality_is_scaled(mortality):
    member = Merton(mortality=mortality, income=1, rate=0)
    times = np.linspace(0, 10, 20_001)
    deaths = member.mortality.hazard_curve(50).integral(times)
    found = pdesolve.solve(member, method="exact", sensitivity="mortality").results["d_human_capital_d_mortality"]
    assert found == pytest.approx(-np.trapezoid(deaths * np.exp(-deaths), times), rel=1e-6)


def test_a_limit_gives_one_sided_bumps_and_a_kink_a_wide_error():
    assert pdesolve.solve(Hill(place=0), sensitivity="place").results["d_height_d_place"] == pytest.approx(2 / 3)
    assert pdesolve.solve(Hill(place=2), sensitivity="place").errors["d_slope_d_place"] >= 0.5
    with pytest.raises(InputError, match="kind is 'put', which cannot be moved"):
        pdesolve.solve(AmericanOption(), sensitivity="kind")


def test_the_commands_ask_both(capsys, tmp_path):
    asked = ["--find", "wealth", "--target", "consumption=60000", "--sensitivity", "rate", "--method", "exact"]
    assert main(["solve", "merton", *asked, "--horizon", "10", "--json"]) == 0
    results = json.loads(capsys.readouterr().out)["results"]
    (rows := tmp_path / "rows.csv").write_text("horizon\n10\n20\n")
    assert main(["batch", "merton", str(rows), *asked, "--results", "consumption", "--workers", "1"]) == 0
    header, first, _ = (line.split(",") for line in capsys.readouterr().out.splitlines())
    for name in ("wealth", "d_consumption_d_rate"):
        assert float(first[header.index(name)]) == pytest.approx(results[name])
    assert main(["solve", "merton", "--find", "wealth"]) == 2
