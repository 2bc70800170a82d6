"""The expected rewards that an equilibrium's objective weighs."""

from dataclasses import dataclass

from pdesolve.core.arrays import Coefficient


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """The mean of a discounted `source` up to the horizon, plus a discounted `terminal`.

    Attributes
    ----------
    source, discount
        The reward for each year and the rate of discounting: numbers, or functions of (t, x, *controls).
    terminal
        The reward at the horizon: a number, or a function of x.
    label, unit
        For plots and saved files.

    Examples
    --------
    >>> second_moment = pdesolve.Expectation(terminal=lambda x: x**2)
    >>> second_moment.terminal(3.0)
    9.0
    """

    source: Coefficient = 0.0
    terminal: Coefficient = 0.0
    discount: Coefficient = 0.0
    label: str = ""
    unit: str = ""
