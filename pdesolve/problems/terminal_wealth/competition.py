"""The equilibrium of two managers who care about each other's wealth and must each end above a floor."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

from pdesolve.problems.terminal_wealth.piecewise import FAR, Claim, Piece, Power
from pdesolve.problems.terminal_wealth.valuation import Valuer

BOTH = (0, 1)
# The level of a manager whose floor takes her whole budget.
_NEVER_FREE = -1e5


class Outcome(NamedTuple):
    """Both managers' wealth and floors in one regime."""

    wealth: Sequence[Power]
    floors: Sequence[Power]
    on_floor: Sequence[bool]


@dataclass(frozen=True)
class Equilibrium:
    """The regime for each interval of states."""

    regimes: list[tuple[float, float, Outcome]]

    def wealth(self, manager: int) -> Claim:
        return Claim.of(Piece(lower, upper, found.wealth[manager]) for lower, upper, found in self.regimes)

    def excess(self, manager: int) -> Claim:
        return Claim.of(
            Piece(lower, upper, found.wealth[manager], found.floors[manager])
            for lower, upper, found in self.regimes
            if not found.on_floor[manager]
        )

    def on_floor(self, manager: int) -> Claim:
        return Claim.of(
            Piece(lower, upper, Power(0.0)) for lower, upper, found in self.regimes if found.on_floor[manager]
        )


def reactions(risk_aversion: Sequence[float], envy: Sequence[float]) -> list[float]:
    """The rise in each manager's free log wealth for a unit rise in the other's."""
    return [envy[i] * (1 - 1 / risk_aversion[i]) for i in BOTH]


@dataclass(frozen=True)
class Competition:
    """No floors. Manager i's free response is log X_i = level_i + (s/R_i)·z + reaction_i·log X_j."""

    valuer: Valuer
    risk_aversion: Sequence[float]
    envy: Sequence[float]
    wealth: Sequence[float]

    def solve(self) -> Equilibrium:
        free = self.free_wealth()
        wealth = [
            free[i].scaled(math.log(self.wealth[i]) - self.valuer.price(Claim.everywhere(free[i])).log) for i in BOTH
        ]
        return Equilibrium([(-FAR, FAR, Outcome(wealth, wealth, (False, False)))])

    @property
    def reaction(self) -> list[float]:
        return reactions(self.risk_aversion, self.envy)

    def _own(self, levels: Sequence[float]) -> list[Power]:
        return [Power(levels[i], self.valuer.market.deviation / self.risk_aversion[i]) for i in BOTH]

    def free_wealth(self) -> list[Power]:
        slopes = [power.slope for power in _consistent(self._own((0.0, 0.0)), self.reaction)]
        return [self.valuer.market.portfolio(slopes[i]).scaled(math.log(self.wealth[i])) for i in BOTH]


@dataclass(frozen=True)
class GuaranteedCompetition(Competition, ABC):
    """Each floor is log X_i = base_i + link·log X_j. Budgets are met by the price of wealth above the floor,
    which, unlike the price of wealth, is never flat in the level."""

    shortfall: Sequence[float]

    @abstractmethod
    def _floors(self) -> tuple[list[Power], float]:
        """The bases, and the link."""

    @abstractmethod
    def _slack(self, manager: int) -> float:
        """What is left of the budget once the floor is paid for."""

    @abstractmethod
    def _levels(self, start: list[float]) -> list[float]: ...

    def solve(self) -> Equilibrium:
        free = self.free_wealth()
        start = [free[i].level - self.reaction[i] * free[1 - i].level for i in BOTH]
        return self.respond(self._levels([start[i] if self._slack(i) else _NEVER_FREE for i in BOTH]))

    def respond(self, levels: Sequence[float]) -> Equilibrium:
        """In each state, the regime in which both managers' choices are best responses."""
        own, reaction, (bases, link) = self._own(levels), self.reaction, self._floors()
        candidates: list[tuple[Outcome, list[Power]]] = []
        for on_floor in product((False, True), repeat=2):
            if all(on_floor) and link:
                continue  # Both cannot trail their own average.
            wealth = _consistent(
                [bases[i] if on_floor[i] else own[i] for i in BOTH],
                [link if on_floor[i] else reaction[i] for i in BOTH],
            )
            floors = [bases[i].times(wealth[1 - i].raised(link)) for i in BOTH]
            rejected = [own[i].times(wealth[1 - i].raised(reaction[i])) if on_floor[i] else floors[i] for i in BOTH]
            margins = [wealth[i].times(rejected[i].raised(-1.0)) for i in BOTH]
            candidates.append((Outcome(wealth, floors, on_floor), margins))

        cuts = sorted({-FAR, FAR, *(margin.crossing(Power(0.0)) for _, margins in candidates for margin in margins)})
        regimes: list[tuple[float, float, Outcome]] = []
        for lower, upper in pairwise(cuts):
            worst = [min(margin.log(0.5 * (lower + upper)) for margin in margins) for _, margins in candidates]
            chosen = candidates[worst.index(max(worst))][0]
            # Two regimes give their common threshold with different roundings.
            if regimes and (regimes[-1][2] is chosen or upper - lower < 1e-11):
                regimes[-1] = (regimes[-1][0], upper, regimes[-1][2])
            else:
                regimes.append((lower, upper, chosen))
        return Equilibrium(regimes)

    def _overspend(self, levels: Sequence[float], manager: int) -> float:
        return self.valuer.price(self.respond(levels).excess(manager)).log - math.log(self._slack(manager))


class PeerCompetition(GuaranteedCompetition):
    """Each must match the return on both funds together, less her shortfall."""

    def _ratio(self, manager: int) -> float:
        return self.wealth[manager] / (self.wealth[1 - manager] + self._allowance(manager))

    def _allowance(self, manager: int) -> float:
        return math.expm1(self.shortfall[manager]) * sum(self.wealth)

    def _floors(self) -> tuple[list[Power], float]:
        return [Power(math.log(self._ratio(i))) for i in BOTH], 1.0

    def _slack(self, manager: int) -> float:
        return self._ratio(manager) * self._allowance(manager)

    def _levels(self, start: list[float]) -> list[float]:
        """Scaling both funds keeps an equilibrium, so one root balances the budgets and one scaling meets them."""
        if self._slack(0) and self._slack(1):

            def imbalance(level: float) -> float:
                return self._overspend((level, start[1]), 0) - self._overspend((level, start[1]), 1)

            start = [self.valuer.multiplier(imbalance, start[0]), start[1]]
        overspend = self._overspend(start, max(BOTH, key=self._slack))
        return [start[i] - (1 - self.reaction[i]) * overspend for i in BOTH]


@dataclass(frozen=True)
class IndexCompetition(GuaranteedCompetition):
    """Each must match the growth of `index`, less her shortfall."""

    index: Power

    def _floors(self) -> tuple[list[Power], float]:
        return [self.index.scaled(math.log(self.wealth[i]) - self.shortfall[i]) for i in BOTH], 0.0

    def _slack(self, manager: int) -> float:
        return -self.wealth[manager] * math.expm1(-self.shortfall[manager])

    def _levels(self, start: list[float]) -> list[float]:
        """With the first budget met, the second manager's spending still rises with her level: two nested roots."""
        levels = start.copy()

        def settle_first(second: float) -> list[float]:
            if self._slack(0):
                levels[0] = self.valuer.multiplier(lambda first: self._overspend((first, second), 0), levels[0])
            return [levels[0], second]

        if not self._slack(1):
            return settle_first(start[1])
        return settle_first(self.valuer.multiplier(lambda second: self._overspend(settle_first(second), 1), start[1]))


def _consistent(bases: Sequence[Power], links: Sequence[float]) -> list[Power]:
    """The solution of log X_i = base_i + link_i·log X_j."""
    return [bases[i].times(bases[1 - i].raised(links[i])).raised(1 / (1 - links[0] * links[1])) for i in BOTH]
