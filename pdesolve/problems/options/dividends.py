"""Cash and proportional dividends."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pdesolve.finance.vanilla.options import SAME_TIME


class Dividend(NamedTuple):
    """All that is paid at one time: the stock keeps the share `kept`, and then drops by `cash`, but not below 0."""

    time: float
    kept: float
    cash: float

    def after(self, spot: Any) -> Any:
        return np.maximum(self.kept * spot - self.cash, 0.0)

    def before(self, spot: float) -> float:
        return (spot + self.cash) / self.kept


def schedule(
    cash: Iterable[tuple[float, float]], proportional: Iterable[tuple[float, float]], maturity: float
) -> list[Dividend]:
    """The dividends up to and including `maturity` that are not zero, in order, one for each time."""
    payments = [Dividend(time, 1.0, amount) for time, amount in cash if amount]
    payments += [Dividend(time, 1 - share, 0.0) for time, share in proportional if share]
    same_time = SAME_TIME * maturity
    merged: list[Dividend] = []
    for time, kept, amount in sorted(payments):
        if time > maturity + same_time:
            break
        time = 0.0 if time <= same_time else maturity if time >= maturity - same_time else time
        if merged and time - merged[-1].time <= same_time:
            time, kept_earlier, amount_earlier = merged.pop()
            kept, amount = kept * kept_earlier, amount + amount_earlier
        merged.append(Dividend(time, kept, amount))
    return merged
