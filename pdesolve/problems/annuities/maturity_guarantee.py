"""A variable annuity that guarantees the premium, with interest, on death and at maturity."""

import math
from collections.abc import Mapping
from functools import partial
from typing import ClassVar, Literal

import numpy as np

from pdesolve import (
    Answer,
    Axis,
    Chart,
    Estimate,
    Field,
    GridSolution,
    InputError,
    Line,
    LinearEquation,
    Resolution,
    Shift,
    boundary_chart,
    direct_method,
    grid_method,
    interpolate,
    parameter,
    plot,
    region_fields,
)
from pdesolve.finance.black import black_call
from pdesolve.finance.curves import Curve, as_coefficient
from pdesolve.finance.members import why_sex_is_idle
from pdesolve.finance.mortality import Mortality, hazard_of
from pdesolve.finance.parameters import Sex, age_parameter, mortality_parameter, sex_parameter
from pdesolve.finance.quadrature import gauss_panels
from pdesolve.problems.annuities.base import POINTS_IN_PANEL, VariableAnnuity
from pdesolve.typing import Array
from pdesolve.units import MONEY, RATE, YEARS

_DEVIATIONS, _LONGEST_REACH, _ROUNDING = 5.0, 18.0, 1e-14


class MaturityGuarantee(VariableAnnuity):
    """A variable annuity with a guarantee on death and at maturity, and perhaps the right to surrender."""

    source: ClassVar[str] = "Milevsky and Salisbury 2001; Bernard, MacKay and Muehlbeyer 2014"
    outputs: ClassVar[Mapping[str, str]] = {
        "value": "of all that the holder gets; tol is relative to the premium, which it equals at the fair fee",
        "delta": "derivative by the fund, with the guarantee held fixed",
        "fee_value": "value of the fees collected",
        "guarantee_cost": "value of the insurer's top-ups, less any surrender charges",
        "boundary": "fund above which it is best to surrender today, if there is one",
    }

    guaranteed_rate: float = parameter(0.0, "rate at which the guaranteed sum grows", RATE)
    mortality: Mortality | None = mortality_parameter()
    age: float = age_parameter()
    sex: Sex | None = sex_parameter()
    surrender: Literal["none", "optimal"] = parameter("none", "whether the holder may leave with the fund")
    surrender_charge: float = parameter(0.0, "kept on surrender, for each year left", RATE, at_least=0)

    def check(self) -> None:
        if self.mortality is not None:
            self.mortality.check_ages(self.age, self.maturity)

    def _idle(self) -> dict[str, str]:
        return {"age": "without mortality" if self.mortality is None else "", "sex": why_sex_is_idle(self.mortality)}

    @property
    def _age(self) -> float | None:
        return None if self.mortality is None else self.age

    @property
    def _hazard(self) -> Curve:
        return hazard_of(self.mortality, self.age)

    @property
    def _may_surrender(self) -> bool:
        """With a charge as high as the fee, staying is worth more even without the guarantee."""
        return self.surrender == "optimal" and self.surrender_charge < self.fee

    @grid_method("pde", vetted=True, tol=1e-5, nodes=47, steps=9, min_levels=4)
    def _pde(self, resolution: Resolution) -> Answer:
        """Finite differences in the fund over the guarantee's growth, with the fees as a tangent equation."""
        solved, premium = resolution.once("equation", self._equation).solve(resolution), self.premium
        (value, delta, _), doubt = solved.read(solved.check_holds(premium)), solved.doubt(premium, premium)
        fees = solved.sensitivity("fees", premium)
        results = {"value": value, "delta": delta, "fee_value": fees, "guarantee_cost": value - premium + fees}
        errors = {"value": doubt.value, "delta": doubt.slope, "guarantee_cost": doubt.value}
        answer = Answer(results | dict(zip(["boundary"], solved.boundaries, strict=False)), errors)
        if self.surrender == "optimal" and not solved.boundaries:
            answer.notes.append("It does not pay to surrender today, whatever the fund.")
        answer.fields, answer.bounds = partial(self._fields, solved), {"fee_value": (0.0, premium)}
        return answer

    @direct_method("exact", tol=1e-9)
    def _exact(self, tol: float) -> Answer:
        """Black-Scholes puts, summed over the time of death. There is no surrender."""
        if self._may_surrender:
            raise InputError('Method exact needs surrender = "none". Use method pde.')
        fine, coarse = self._integrals(96), self._integrals(48)
        sizes = _ROUNDING * np.maximum(fine[2], self.premium) * np.array([1, 1 / self.premium, 1, 1])
        fund, delta, puts, fees = map(Estimate, fine, np.abs(fine - coarse) + sizes)
        return Answer({"value": fund + puts, "delta": delta, "fee_value": fees, "guarantee_cost": puts})

    @plot("boundary")
    def _boundary(self, answer: Answer) -> Chart:
        if "exercise_time" not in answer.data:
            raise InputError("This plot needs the surrender region, which method pde gives. Solve with that.")
        times = np.linspace(0, self.maturity, 101)
        line = Line(times, self.premium * np.exp(self.guaranteed_rate * times), "guaranteed sum", "dashed", "black")
        return boundary_chart(answer, "When to surrender", "fund (money)", [line], region="surrender region")

    def _equation(self) -> LinearEquation:
        """The fund and the value are both divided by the guarantee's growth, so that its kink stands still."""
        premium, years, growth, spread = self.premium, self.maturity, self.guaranteed_rate, self._spread
        rate, volatility, hazard = map(as_coefficient, (self.rate, self.volatility, self._hazard))
        carry = float(self.rate.integral(years)) - (growth + self.fee) * years
        reach = min(_DEVIATIONS * spread + abs(carry), _LONGEST_REACH) + 0.01
        focus = [(premium, min(0.5 * spread, 1.0)), (premium * math.exp(-carry / 2), 0.5 * (spread + abs(carry)), 0.5)]
        return LinearEquation(
            horizon=years,
            axis=Axis(premium * math.exp(-reach), premium * math.exp(reach), log=True, focus=focus),
            terminal=lambda x: np.maximum(x, premium),
            drift=lambda t, x: (rate(t) - self.fee - growth) * x,
            volatility=lambda t, x: volatility(t) * x,
            discount=lambda t, x: rate(t) - growth + hazard(t),
            source=lambda t, x: hazard(t) * np.maximum(x, premium),
            obstacle=(lambda t, x: np.exp(self.surrender_charge * (t - years)) * x) if self._may_surrender else None,
            sensitivities={"fees": Shift(source=lambda t, x: self.fee * x)},
            kinks=[premium],
            breaks=[*self._breaks, *self._hazard.breaks(years)],
        )

    def _fields(self, solved: GridSolution) -> dict[str, Field]:
        funds, growths = solved.nodes, np.exp(self.guaranteed_rate * solved.times)
        values = [
            g * interpolate(funds, row, funds / g, 2).value for row, g in zip(solved.surface, growths, strict=True)
        ]
        regions = solved.regions * np.exp(self.guaranteed_rate * solved.region_times)[:, None]
        return {
            "time": Field(solved.times, ("time",), "time", YEARS),
            "fund": Field(funds, ("fund",), "fund", MONEY),
            "value": Field(np.array(values), ("time", "fund"), "value to a living holder", MONEY),
        } | region_fields(solved.region_times, regions, "fund", MONEY)

    def _integrals(self, panels: int) -> Array:
        """The fund that is paid out, delta, the puts and the fees. A put grows as the root of time, so panels do."""
        years, hazard = self.maturity, self._hazard
        knots = np.union1d(years * np.linspace(0, 1, panels + 1) ** 4, [*self._breaks, *hazard.breaks(years)])
        points, weights = gauss_panels(knots, POINTS_IN_PANEL)
        times = np.append(points, years)
        alive, kept = np.exp(-hazard.integral(times)), np.exp(-self.fee * times)
        ending, funds = alive * np.append(hazard(points) * weights, 1.0), self.premium * kept
        sums = self.premium * np.exp(self.guaranteed_rate * times - self.rate.integral(times))
        calls, slopes, _ = black_call(funds, sums, self._variances(times))
        fees = self.fee * (alive * funds)[:-1] @ weights
        return np.array([ending @ funds, ending @ (kept * slopes), ending @ (calls - funds + sums), fees])
