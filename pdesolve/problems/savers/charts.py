"""A saver's decisions against her wealth, at three times."""

from collections.abc import Callable, Mapping

import numpy as np

from pdesolve import Chart, Line
from pdesolve.typing import Array
from pdesolve.units import MONEY, MONEY_A_YEAR, in_years

POLICIES = {
    "consumption": ("consumption", MONEY_A_YEAR),
    "stock_amount": ("amount in stock", MONEY),
    "sum_insured": ("sum insured", MONEY),
}


def policy_charts(times: Array, plan: Callable[[int], tuple[Array, Mapping[str, Array]]]) -> list[Chart]:
    """`plan` takes a position in `times`, and gives levels of financial wealth and some of POLICIES at them."""
    rows = sorted({int(np.argmin(np.abs(times - share * times[-1]))) for share in (0.0, 0.4, 0.8)})
    plans = {f"t = {in_years(times[row])}": plan(row) for row in rows}
    charts = []
    for name, (label, unit) in POLICIES.items():
        lines = [Line(wealth, chosen[name], when) for when, (wealth, chosen) in plans.items() if name in chosen]
        if lines:
            charts.append(Chart(label.capitalize(), f"financial wealth ({MONEY})", f"{label} ({unit})", lines))
    return charts
