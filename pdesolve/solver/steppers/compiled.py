"""Steppers whose kernel takes many stages without returning to Python."""

from abc import abstractmethod
from typing import Any

import numpy as np

from pdesolve.core.arrays import Array, Coefficient
from pdesolve.core.errors import InputError
from pdesolve.solver.steppers.base import Stepper

_MOST_GROWTH = 0.9


class CompiledStepper(Stepper):
    """Coefficients are tabulated for `block` stages at once, which bounds memory and lets Ctrl-C in.

    Kernels only maximise, so they are given the value and its rewards times the equation's sign.
    """

    block: int
    _begin = -1

    def advance(self, first: int, stop: int, constrained: bool) -> None:
        if self.equation.minimise:
            self.functions *= -1
        while first < stop:
            begin = first - first % self.block
            end = min(begin + self.block, len(self.time.implicit))
            if begin != self._begin:
                self._begin, self._arguments = begin, self.prepare(begin, end)
            self.run(begin, first, min(stop, end), constrained, self._arguments)
            first = end
        if self.equation.minimise:
            self.functions *= -1

    def table(self, name: str, function: Coefficient, times: Array, begin: int, end: int) -> Array:
        """A function over these stages. One that ignores time has a single row, and is made only once."""
        made_for, table = self.setting.tables.get(name, (-1, None))
        if table is None or made_for not in (None, begin):
            table = self.tabulate(name, function, times := times[begin:end])
            if self.equation.minimise and name in ("source", "obstacle", "upper_obstacle"):
                table = -table
            self.setting.tables[name] = (None if len(table) == 1 < len(times) else begin), table
        return table

    def stable_discount(self, discount: Array, begin: int, end: int) -> Array:
        """A negative rate can wipe out the diagonal of a long stage. It is cut off, and less so on each finer grid."""
        if (lowest := discount.item(discount.argmin())) >= 0:
            return discount
        if lowest * (implicit := self.time.implicit[begin:end].max()) >= -_MOST_GROWTH:
            return discount
        level = self.setting.level
        if not level.widenings and (level.pinned or not level.surveyed):
            raise InputError("steps: a step is too long for the negative discount rate. Use more steps.")
        return np.maximum(discount, -0.5 / implicit)

    @abstractmethod
    def tabulate(self, name: str, function: Coefficient, times: Array) -> Array:
        """A function at these times, laid out as the kernel reads it."""

    @abstractmethod
    def prepare(self, begin: int, end: int) -> Any:
        """The kernel's arguments for one block."""

    @abstractmethod
    def run(self, begin: int, first: int, stop: int, constrained: bool, arguments: Any) -> None:
        """Take some stages of the block that starts at `begin`."""
