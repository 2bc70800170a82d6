"""The saver with a floor, following the policy that her own HJB equation gave."""

from dataclasses import replace
from typing import Any

import numpy as np

from pdesolve import Answer, Field, Strategy, follow_policy
from pdesolve.finance.curves import Curve
from pdesolve.finance.measures import is_risk_neutral
from pdesolve.problems.savers.effective_floor import EffectiveFloor
from pdesolve.problems.savers.equation import SaverEquation
from pdesolve.problems.savers.guarantee_paths import GUARANTEE_QUANTITIES, guarantee_panels
from pdesolve.problems.savers.paths import FundSchedule, premium_under, read_policy
from pdesolve.problems.savers.saver import Saver
from pdesolve.typing import Array, State


def floor_strategy(
    saver: Saver, wealth: float, floor: Curve, continuous: bool, answer: Answer, steps: int, measure: str
) -> Strategy:
    """The state is the cushion above the least wealth. The fund and the put are those that the policy implies."""
    least = EffectiveFloor(saver, floor, continuous, answer.stats.get("income_lived_on", 0.0))
    times = Strategy.dates(saver.horizon, steps, [*least.breaks, *least.drops])
    free, premium = FundSchedule(saver, times, measure), premium_under(saver, measure)
    model, slopes = SaverEquation(saver), np.gradient(answer["value"], answer["cushion"], axis=1)
    funds = [model.equivalent_fund(*row) for row in zip(answer["time"], answer["value"], slopes, strict=True)]
    policies = Answer({}, fields={**answer.data, "policy_fund": Field(np.array(funds), ("time", "cushion"))})

    def chosen(name: str, t: float, cushion: Any) -> Any:
        return read_policy(policies, name, min(t, answer["time"][-1]), cushion)

    def consumption(t: float, cushion: Array) -> Any:
        return np.minimum(chosen("consumption", t, cushion), np.where(cushion > 0, np.inf, least.slack(t)))

    def drift(t: float, state: State) -> dict[str, Any]:
        cushion, spending = state["cushion"], consumption(t, state["cushion"])
        earning = saver.interest(t) * cushion + least.slack(t) + premium(t) * chosen("stock_amount", t, cushion)
        return {"cushion": earning - spending, "spent": np.exp(-saver.rate.integral(t)) * spending}

    def observe(t: float, state: State) -> dict[str, Any]:
        step, cushion = int(times.searchsorted(t)), state["cushion"]
        held = (least.final if t == saver.horizon else least(t)) + cushion
        total, strike = held + free.human_capital[step], floor(t) + free.human_capital[step]
        fund, stock = np.minimum(chosen("fund", t, cushion), total), chosen("stock_amount", t, cushion)
        seen = {f"free_{name}": value for name, value in free.observe(step, state["free"], state["free"]).items()}
        seen |= {"wealth": held, "consumption": consumption(t, cushion), "stock_amount": stock, "fund": fund}
        seen |= {"guarantee": floor(t), "income": free.income[step], "strike": strike, "put": total - fund}
        seen |= {"payoff": np.maximum(strike - fund, 0.0)}
        seen |= {"stock_share": stock / total} if np.min(total) > 0 else {}
        seen |= {"fund_share": fund / state["free"]} if np.min(state["free"]) > 0 else {}
        if continuous or t == saver.horizon:
            seen |= {"surplus": held - floor(t), "boundary": strike if t == saver.horizon else chosen("fund", t, 0.0)}
            seen["boundary_consumption"] = chosen("consumption", t, 0.0)
        return seen | ({"budget": state["spent"] + free.deflator[step] * total} if is_risk_neutral(measure) else {})

    def on_date(t: float, state: State) -> State:
        fall = sum(fall for date, fall in least.drops.items() if abs(date - t) < 1e-9 and date < saver.horizon)
        return state | {"cushion": state["cushion"] + fall}

    alone = follow_policy(
        times=times,
        start={"cushion": wealth - least(0.0), "spent": 0.0, "free": wealth + free.human_capital[0]},
        drift=drift,
        volatility=lambda t, cushion: saver.volatility * chosen("stock_amount", t, cushion),
        observe=observe,
        quantities=GUARANTEE_QUANTITIES,
        lowest=0.0,
        on_date=on_date,
        **guarantee_panels("consumption", "stock_amount"),
    )

    def advance(step: int, state: State, increments: Array) -> State:
        """A saver with no floor meets the same shocks, for comparison."""
        grown = state["free"] * free.gross_return(step, increments) * free.kept[step]
        return alone.advance(step, state, increments) | {"free": grown}

    return replace(alone, advance=advance)
