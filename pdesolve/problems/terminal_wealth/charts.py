"""Charts that the terminal-wealth problems share."""

from typing import Any

import numpy as np

from pdesolve import Answer, Chart, Line
from pdesolve.problems.terminal_wealth.funds import FundProblem
from pdesolve.problems.terminal_wealth.markets import Market
from pdesolve.typing import Array, Mark
from pdesolve.units import in_years

SHOWN_STATES = np.linspace(-3.0, 3.0, 601)
_SHARES_OF_HORIZON = (0.0, 0.5, 0.9, 0.99)
_WIDEST_LINEAR_RANGE = 30.0


def final_prices(market: Market, states: Any = SHOWN_STATES) -> Array:
    return np.exp(market.portfolio(market.asset[1]).log(states))


def against_price(market: Market, title: str, y_label: str, marks: list[Mark], **options: Any) -> Chart:
    log_x = _is_wide(np.concatenate([np.asarray(mark.x) for mark in marks if isinstance(mark, Line)]))
    return Chart(title, f"{market.asset[0]} price at the horizon (today = 1)", y_label, marks, log_x=log_x, **options)


def profile_chart(problem: FundProblem, answer: Answer) -> Chart:
    """Each fund's wealth at the horizon, beside the yardsticks."""
    market = problem.economy()
    prices = final_prices(market)
    profiles = {
        f"wealth{whose}": problem.terminal_wealth(answer, key)(SHOWN_STATES) for key, whose in problem.funds.items()
    }
    marks: list[Mark] = [Line(prices, values, label) for label, values in profiles.items()]
    for label, power in problem.yardsticks().values():
        marks.append(Line(prices, np.exp(power.log(SHOWN_STATES)), label, "dashed"))
    log_y = _is_wide(np.array(list(profiles.values())))
    return against_price(market, "Wealth at the horizon", "wealth (money)", marks, log_y=log_y)


def slices_chart(answer: Answer, name: str) -> Chart:
    """A surface against the price of the risky asset, at a few times."""
    field, times, prices = answer.data[name], answer["time"], answer.data["asset_price"]
    rows = [int(np.argmin(np.abs(times - share * times[-1]))) for share in _SHARES_OF_HORIZON]
    likely = prices.values[:, np.abs(answer["state"]) <= SHOWN_STATES[-1]]
    shown = (prices.values >= likely.min()) & (prices.values <= likely.max())
    marks = [Line(prices.values[k, shown[k]], field.values[k, shown[k]], f"t = {in_years(times[k])}") for k in rows]
    values = field.values[rows][shown[rows]]
    # A constant share would otherwise be drawn as its rounding errors.
    margin = max(0.05 * np.ptp(values), 0.01)
    options: dict[str, Any] = (
        {"log_y": _is_wide(values)} if field.unit else {"y_limits": (values.min() - margin, values.max() + margin)}
    )
    return Chart(field.label.capitalize(), prices.caption, field.caption, marks, log_x=_is_wide(likely), **options)


def _is_wide(values: Array) -> bool:
    return bool(values.max() > _WIDEST_LINEAR_RANGE * values.min())


def own_policy_chart(answer: Answer) -> Chart:
    """Method hjb's stock share at three times, around the floor or the steps in the fee."""
    times, wealth, shares = answer["time"], answer["relative_wealth"], answer["policy_stock_share"]
    if len(wealth) == 1:
        return Chart("Stock share", "wealth", "stock share", [], remark="All is in bonds, at all times.")
    low, high = np.quantile(wealth, [0.1, 0.75])
    shown = (wealth >= 0.7 * low) & (wealth <= 1.3 * high)
    rows = times.searchsorted(times[-1] * np.array([0.0, 0.5, 0.9]))
    marks = [Line(wealth[shown], shares[row, shown], f"t = {in_years(times[row])}") for row in rows]
    return Chart("Stock share", answer.data["relative_wealth"].caption, "stock share", marks)
