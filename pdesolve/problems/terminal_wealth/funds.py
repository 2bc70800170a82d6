"""What plots and simulations need to know of a problem's funds."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from pdesolve import Answer, Problem
from pdesolve.problems.terminal_wealth.markets import Market
from pdesolve.problems.terminal_wealth.piecewise import Claim, Moment, Piece, Power
from pdesolve.typing import Array

PIECE_COLUMNS = {
    "lower": "lowest state of the piece",
    "upper": "highest state of the piece",
    "level": "log of the piece in state 0",
    "slope": "rise in the piece's log for each unit of state",
}


class Yardstick(NamedTuple):
    """A payoff that plots and simulations show beside the fund."""

    label: str
    power: Power


class FundProblem(Problem):
    """One or more funds in a complete market."""

    # The ending of each fund's field names, and of its labels.
    funds: ClassVar[Mapping[str, str]] = {"": ""}

    @abstractmethod
    def economy(self) -> Market: ...

    def yardsticks(self) -> Mapping[str, Yardstick]:
        return {}

    def with_reserve(self, wealth: Moment, time: Any, state: Any) -> Moment:
        """A fund's wealth, from the value of what it holds at the horizon. It may hold more, to pay out before."""
        return wealth

    def payout(self, time: float, state: Array) -> Any:
        """What the fund pays out in a year."""
        return 0.0

    def terminal_wealth(self, answer: Answer, ending: str = "") -> Claim:
        """A fund's wealth at the horizon, from a solution or a saved file."""
        columns = (answer[f"piece_{name}{ending}"].tolist() for name in PIECE_COLUMNS)
        return Claim(tuple(Piece(lower, upper, Power(*power)) for lower, upper, *power in zip(*columns, strict=True)))
