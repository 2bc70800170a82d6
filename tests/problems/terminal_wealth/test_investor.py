"""Method hjb, which is told only the utility."""

import numpy as np
import pytest

import pdesolve
from pdesolve.problems import BenchmarkFee, RateGuarantee
from pdesolve.problems.terminal_wealth import fee_bands


@pytest.mark.parametrize(
    "model",
    [
        RateGuarantee(drift=[0.1, 0.06], volatility=[0.2, 0.3], rate=0.07, risk_aversion=3, pool_risk_aversion=2),
        RateGuarantee(drift=0.05, guaranteed_rate=0.079),
        RateGuarantee(drift=0.08),
        BenchmarkFee(risk_aversion=1, band=0, hurdle=0.05, benchmark_payout=0.02),
        BenchmarkFee(risk_aversion=0.5, fees=(0.01, 0.01, 0.01)),
    ],
)
def test_it_finds_what_the_payoff_gives(model):
    found, exact = (pdesolve.solve(model, method=method) for method in ("hjb", "exact"))
    for name, value in found.results.items():
        assert abs(value - exact.results[name]) <= found.errors[name] + 1e-12 < 1e-3


@pytest.mark.parametrize(
    ("manager", "market"),
    [
        (
            {"fees": (0.0004624, 0.001, 0.001016), "hurdle": 0.021309, "band": 0, "benchmark_share": 0.7393},
            {"risk_aversion": 8.3492, "rate": 0.049643, "drift": 0.11958, "volatility": 0.34162, "horizon": 3.9578},
        ),
        (
            {"fees": (0.0005399, 0.001, 0.001711), "hurdle": -0.051773, "band": 0.10456, "benchmark_share": 1.2003},
            {"risk_aversion": 1, "rate": 0.03405, "drift": 0.057653, "volatility": 0.13683, "horizon": 0.26151},
        ),
    ],
    ids=["far from the benchmark", "near the benchmark"],
)
def test_the_estimate_holds_beside_a_step_and_where_a_gamble_ends(manager, market):
    found, exact = (pdesolve.solve(BenchmarkFee(**manager, **market), method=method) for method in ("hjb", "exact"))
    assert abs(found.results["stock_share"] - exact.results["stock_share"]) <= found.errors["stock_share"]


def test_it_would_see_a_wrong_threshold(monkeypatch):
    switch = fee_bands.FeeBands._switch
    monkeypatch.setattr(fee_bands.FeeBands, "_switch", lambda *arguments: switch(*arguments) + 0.1)
    found, misled = (pdesolve.solve(BenchmarkFee(), method=method) for method in ("hjb", "exact"))
    assert abs(found.results["stock_share"] - misled.results["stock_share"]) > 20 * found.errors["stock_share"]


@pytest.mark.parametrize("model", [RateGuarantee(), BenchmarkFee()])
def test_it_is_not_the_default_and_has_every_plot(model):
    found = pdesolve.solve(model, method="hjb", tol=1e-3)
    paths, statistical = found.simulate(100, steps=20), {"fan", "density"}
    assert model.default_method() == "pde"
    assert statistical < set(found.plot_kinds)
    assert all((paths if kind in statistical else found).plot(kind).axes for kind in found.plot_kinds)
    assert np.isfinite(paths["wealth"].mean).all()


@pytest.mark.parametrize(
    ("model", "field"),
    [
        (RateGuarantee(market="vasicek"), "market"),
        (BenchmarkFee(benefits=1), "benefits"),
        (BenchmarkFee(benchmark_share=BenchmarkFee().merton_share), "benchmark_share"),
    ],
)
def test_what_it_cannot_solve_is_refused(model, field):
    with pytest.raises(pdesolve.InputError, match=f"{field}.*method pde or exact"):
        pdesolve.solve(model, method="hjb")


@pytest.mark.parametrize("method", ["pde", "exact", "hjb"])
def test_a_guarantee_at_the_rate_is_all_in_bonds(method, monkeypatch):
    if method == "hjb":
        monkeypatch.delattr(RateGuarantee, "plan")
    found = pdesolve.solve(RateGuarantee(guaranteed_rate=0.08), method=method).results
    assert (found["stock_share"], found["wealth_equivalent"]) == pytest.approx((0, np.exp(-0.5)))


def test_the_policy_of_a_fund_that_is_all_in_bonds_is_a_sentence():
    (panel,) = pdesolve.solve(RateGuarantee(guaranteed_rate=0.08), method="hjb").plot("policy").axes
    assert "All is in bonds" in panel.texts[0].get_text()


def test_a_low_fee_of_nothing_has_one_answer():
    manager = BenchmarkFee(fees=(0, 0.0005, 0.00055), risk_aversion=0.5)
    found, exact = (pdesolve.solve(manager, method=method) for method in ("hjb", "exact"))
    assert abs(found.results["stock_share"] - exact.results["stock_share"]) <= found.errors["stock_share"]
    with pytest.raises(pdesolve.InputError, match="only the low one may be 0"):
        manager.with_params(risk_aversion=2)
