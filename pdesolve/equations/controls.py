"""The decisions in a control problem."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdesolve.core.arrays import Coefficient
from pdesolve.core.errors import InputError


@dataclass(frozen=True)
class Control:
    """One decision, made at every time and state.

    Attributes
    ----------
    lower, upper
        Its limits, each a number or a function of (t, x).
    best
        Its first-order condition: a function of (t, x, V, V_x, V_xx), which is clipped to the limits.
        With two states it takes (t, x, y, V, V_x, V_y, V_xx, V_xy, V_yy), and the limits take (t, x, y).
        Without one the best value is searched for, which takes about ten times as long.
    choices
        The only values that it can take, in place of limits.
    opponent
        It is set against the objective, as in robust control. It needs `best`.
    label, unit
        For plots and saved files.
    """

    lower: Coefficient = -math.inf
    upper: Coefficient = math.inf
    best: Callable[..., Any] | None = None
    choices: Sequence[float] | None = None
    opponent: bool = False
    label: str = ""
    unit: str = ""

    def __post_init__(self) -> None:
        if self.best is not None and not callable(self.best):
            raise InputError(f"best must be a function of (t, x, V, V_x, V_xx); got {self.best!r}.")
        if self.opponent and self.best is None:
            raise InputError("An opponent's control needs its first-order condition. Give it as `best`.")
        if self.choices is not None:
            if not len(self.choices) or not np.isfinite(self.choices).all():
                raise InputError("choices must be one or more finite numbers, or there is no feasible control.")
            if (self.lower, self.upper, self.best) != (-math.inf, math.inf, None):
                raise InputError("A control with choices takes no lower, upper or best. Give one or the other.")

    @property
    def _is_searched(self) -> bool:
        return self.best is None and self.choices is None
