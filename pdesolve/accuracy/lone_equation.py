"""An equation as a problem with no parameters, so that it can be solved by itself."""

from typing import Self

from pydantic import PrivateAttr

from pdesolve.accuracy.methods import grid_method
from pdesolve.core.problem import Problem
from pdesolve.equations.base import Equation
from pdesolve.solver.resolution import Resolution


class LoneEquation(Problem):
    """An equation, solved by itself."""

    name = "equation"
    _equation: Equation = PrivateAttr()

    @classmethod
    def of(cls, equation: Equation) -> Self:
        problem = cls()
        problem._equation = equation
        return problem

    @grid_method("pde")
    def _pde(self, resolution: Resolution) -> Equation:
        """Finite differences."""
        return self._equation
