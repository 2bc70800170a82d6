"""The fund along random paths, from the threshold."""

import math
from typing import Any

import numpy as np

from pdesolve import Quantity, Strategy
from pdesolve.finance.dates import nearest_steps
from pdesolve.finance.measures import is_risk_neutral
from pdesolve.problems.with_profits.fund import Fund
from pdesolve.typing import Array, State

_QUANTITIES = {
    "payout": Quantity("worth of 1 paid in"),
    "guaranteed": Quantity("guaranteed benefits, with the bonuses so far"),
    "funding_ratio": Quantity("funding ratio, after any bonus"),
    "bonus": Quantity("latest bonus, as a share of the benefits"),
    "bonuses": Quantity("number of bonuses"),
    "stock_share": Quantity("share of the assets in stocks"),
}


def fund_strategy(fund: Fund, steps: int, measure: str) -> Strategy:
    """The surplus is lognormal between bonus dates, so every step is exact."""
    bonus_dates: Any = fund.interval * np.arange(1, fund.dates + 1)
    times, volatility = Strategy.dates(bonus_dates[-1], steps, bonus_dates), fund.multiplier * fund.volatility
    paying = set(nearest_steps(times, bonus_dates))
    premium = 0.0 if is_risk_neutral(measure) else fund.risk_premium
    trend = fund.multiplier * premium - 0.5 * volatility**2

    def advance(step: int, state: State, increments: Array) -> State:
        ratio = 1 + (state["funding_ratio"] - 1) * np.exp(
            trend * (times[step + 1] - times[step]) + volatility * increments
        )
        if step + 1 not in paying:
            return state | {"funding_ratio": ratio}
        bonus = np.maximum(ratio / fund.threshold - 1, 0.0)
        return {
            "funding_ratio": np.minimum(ratio, fund.threshold),
            "bonus": bonus,
            "bonuses": state["bonuses"] + (bonus > 0),
            "guaranteed": state["guaranteed"] * (1 + bonus),
        }

    def observe(step: int, state: State) -> dict[str, Any]:
        guaranteed, ratio = state["guaranteed"] * math.exp(fund.rate * times[step]), state["funding_ratio"]
        return state | {
            "guaranteed": guaranteed,
            "payout": guaranteed * ratio,
            "stock_share": fund.multiplier * (1 - 1 / ratio),
        }

    panels = [["payout", "guaranteed"], ["funding_ratio"], ["bonuses"], ["stock_share"]]
    return Strategy(
        times=times,
        start={"funding_ratio": fund.threshold, "bonus": 0.0, "bonuses": 0.0, "guaranteed": 1 / fund.threshold},
        advance=advance,
        observe=observe,
        quantities=_QUANTITIES,
        path_panels=panels,
        fan_panels=panels,
        density_panels=[["payout"], ["funding_ratio"]],
    )
