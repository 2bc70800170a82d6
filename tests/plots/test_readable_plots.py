from itertools import pairwise

import numpy as np
import pytest

import pdesolve
from pdesolve import Band, Chart, Line, Surface
from pdesolve.plots.drawing import draw

UNIT = np.linspace(0, 1, 20)


def drawn(*charts):
    figure = draw(charts)
    figure.draw_without_rendering()
    return figure.axes[0]


def legend(panel):
    return [text.get_text() for text in panel.get_legend().get_texts()]


@pytest.mark.parametrize(
    "chart",
    [
        Chart("millions", "x", "y", [Surface(2e6 * UNIT, 1e6 * UNIT, 5e5 * np.outer(UNIT, UNIT), "z")]),
        Chart("a week", "x", "y", [Line(0.02 * UNIT, UNIT)]),
        Chart("few decades", "x", "y", [Line(np.geomspace(0.19, 6.1, 20), UNIT)], log_x=True),
    ],
    ids=lambda chart: chart.title,
)
def test_tick_labels_stand_apart(chart):
    panel = drawn(chart, chart)
    low, high = panel.get_xlim()
    labels = [own for own in panel.get_xticklabels(which="both") if own.get_text()]
    spans = sorted(tuple(own.get_window_extent().intervalx) for own in labels if low <= own.get_position()[0] <= high)
    assert len(spans) >= 2
    assert all(left[1] < right[0] for left, right in pairwise(spans))


def test_a_power_of_ten_is_in_the_axis_label():
    panel = drawn(Chart("", "x", "density", [Line(UNIT, 6e-9 * UNIT)]))
    assert panel.get_ylabel() == "density, in units of $10^{-9}$"
    assert panel.yaxis.get_offset_text().get_text() == ""
    assert panel.yaxis.get_major_formatter()(4e-9) == "4"


def test_a_legend_keeps_the_order_of_the_marks_and_leaves_a_shaded_region():
    marks = [Band(UNIT, 0.5 + 0 * UNIT, np.inf + UNIT, "region"), Line(UNIT, 0.5 + 0 * UNIT, "edge")]
    panel = drawn(Chart("", "x", "y", marks, y_limits=(0, 1)))
    assert legend(panel) == ["region", "edge"]
    assert panel.get_legend().get_window_extent().y1 < panel.transData.transform((0, 0.5))[1]


def test_the_regimes_of_a_fee_are_not_taken_for_a_second_state():
    solution = pdesolve.solve(pdesolve.problem("benchmark-fee"), method="exact")
    assert all(solution.plot(kind).axes for kind in solution.plot_kinds if kind not in ("fan", "density"))


def test_a_share_that_is_zero_but_for_rounding_is_drawn_flat():
    riskless = pdesolve.problem("rate-guarantee", rate=0.02, guaranteed_rate=0.02, drift=0.06, horizon=5)
    assert np.ptp(pdesolve.solve(riskless).simulate(50).plot("fan").axes[1].get_ylim()) > 0.01


def test_a_panel_of_two_savers_is_named_for_what_they_share():
    panel = pdesolve.solve(pdesolve.problem("present-bias"), method="integral").simulate(50).plot("fan").axes[0]
    assert panel.get_title("left") == "Consumption"
    assert {"median in equilibrium", "median with commitment"} < set(legend(panel))


def test_large_amounts_in_a_legend_have_no_exponent():
    panel = pdesolve.solve(pdesolve.problem("withdrawal-guarantee", premium=1e6), tol=1e-3).plot("value").axes[0]
    assert "guarantee account = 1,000,000" in legend(panel)
