"""What the savers with a guarantee share: when it applies, and what they report."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from pydantic import field_validator

from pdesolve import Answer, Estimate, Field, InputError, parameter
from pdesolve.finance.dates import regular_dates
from pdesolve.finance.present_value import ACCURACY
from pdesolve.problems.savers.base import SaverProblem
from pdesolve.problems.savers.saver import Saver
from pdesolve.typing import Array

Frequency: TypeAlias = int | Literal["continuous", "terminal"]

_FREQUENCIES = {
    **dict.fromkeys(("yearly", "annual", "annually"), 1),
    **dict.fromkeys(("half-yearly", "semiannual", "semi-annual"), 2),
    **{"quarterly": 4, "monthly": 12, "weekly": 52, "daily": 252},
}

OUTPUTS = {
    "fund_share": "share of total wealth in the fund, the rest being in the put",
    "fund_value": "the fund today",
    "put_value": "the put that insures the guarantee",
    "human_capital": "value of the income still to come",
    "consumption": "consumption today, a year",
    "stock_amount": "money in the stock today",
}


def fund_answer(
    saver: Saver, total: float, fund: Estimate, exposure: float, fields: Callable[[], Mapping[str, Field]]
) -> Answer:
    """The OUTPUTS for a `total` wealth that buys `fund` and its put, and moves by `exposure` with the fund."""
    results = {
        "fund_share": fund / total,
        "fund_value": fund,
        "put_value": total - fund,
        "human_capital": saver.human_capital(0.0),
        "consumption": saver.consumption_rate(0.0) * fund,
        "stock_amount": exposure * saver.share(0.0) * fund,
    }
    # The saver's curves are integrated apart from the grid, so refinement does not see their error.
    integrated = Estimate(1.0, 10 * ACCURACY)
    bounds = {"fund_share": (0.0, 1.0), "fund_value": (0.0, total), "put_value": (0.0, total)}
    return Answer({name: integrated * value for name, value in results.items()}, fields=fields, bounds=bounds)


class GuaranteeProblem(SaverProblem):
    """A saver who holds a fund, and a put on it that insures a guarantee."""

    monitoring: Frequency = parameter(
        12, "how often the guarantee applies: dates a year, yearly to daily (252), continuous or terminal", at_least=1
    )

    @field_validator("monitoring", mode="before")
    @classmethod
    def _known_monitoring(cls, given: Any) -> Any:
        given = _FREQUENCIES.get(given.casefold(), given) if isinstance(given, str) else given
        is_whole = isinstance(given, int | float | np.number) and float(given).is_integer()
        if not is_whole and not (isinstance(given, str) and given in ("continuous", "terminal")):
            raise InputError(
                f'monitoring must be a whole number of dates a year, a word from "yearly" to "daily", "continuous" or '
                f'"terminal"; got {given!r}.'
            )
        return given

    def monitoring_dates(self) -> Array | None:
        """None if the guarantee applies at all times."""
        if isinstance(self.monitoring, int):
            return regular_dates("monitoring", self.monitoring, self.horizon)
        return np.array([self.horizon]) if self.monitoring == "terminal" else None

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        return {"fund_share": 1.0}
