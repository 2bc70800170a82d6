"""Implied volatilities against the strike, with a panel for each expiry."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from pdesolve.core.charts import Chart, Line, Mark, Rule

_MOST_PANELS = 12


class Point(NamedTuple):
    maturity: date | float
    kind: str
    spot: float
    strike: float
    volatility: float
    is_doubtful: bool


def smile_charts(points: Iterable[Point]) -> list[Chart]:
    """Of many expiries, some spread evenly from the first to the last are shown, and the titles say so."""
    smiles: dict[Any, list[Point]] = defaultdict(list)
    for point in points:
        smiles[point.maturity].append(point)
    expiries = sorted(smiles, key=lambda maturity: (isinstance(maturity, date), maturity))
    shown = np.linspace(0, len(expiries) - 1, min(len(expiries), _MOST_PANELS)).round().astype(int)
    counts = [f" (expiry {place + 1} of {len(expiries)})" * (len(shown) < len(expiries)) for place in shown]
    return [_chart(smiles[expiries[place]], count) for place, count in zip(shown, counts, strict=True)]


def _chart(points: list[Point], count: str) -> Chart:
    groups: dict[tuple[str, int | str], list[Point]] = {
        ("calls", 0): [point for point in points if point.kind == "call" and not point.is_doubtful],
        ("puts", 1): [point for point in points if point.kind == "put" and not point.is_doubtful],
        ("with a warning", "#BBBBBB"): [point for point in points if point.is_doubtful],
    }
    marks: list[Mark] = [
        Line([point.strike for point in group], [100 * point.volatility for point in group], label, "points", colour)
        for (label, colour), group in groups.items()
        if group
    ]
    marks.append(Rule(x=median(point.spot for point in points), label="spot"))
    volatilities = [100 * point.volatility for point in points]
    # A flat smile would otherwise show nothing but rounding.
    limits = (min(volatilities) - 1, max(volatilities) + 1) if np.ptp(volatilities) < 1 else None
    title = f"Expiry {_named(points[0].maturity)}{count}"
    return Chart(title, "strike (money)", "implied volatility (%)", marks, y_limits=limits)


def _named(maturity: date | float) -> str:
    if isinstance(maturity, date):
        return f"on {maturity}"
    number, unit = (365 * maturity, "day") if maturity < 1 else (maturity, "year")
    return f"in {number:.4g} {unit}{'s' * (f'{number:.4g}' != '1')}"
