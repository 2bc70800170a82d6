"""The kind of method that solves on one grid, and leaves the tolerance to refinement."""

import dis
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pdesolve.core.problem import Marked, Method, Problem, marker
from pdesolve.equations.base import Equation
from pdesolve.grids.spec import Grid
from pdesolve.limits import MAX_WORK
from pdesolve.solver.resolution import Resolution


@dataclass(frozen=True, kw_only=True)
class GridMethod(Method):
    """A method with the settings of its coarsest grid."""

    grid: Grid
    min_levels: int
    max_work: float
    vetted: bool

    @cached_property
    def reads_resolution(self) -> bool:
        """If it does not, what it states is the same on every grid, and need be stated and probed only once."""
        code = getattr(self.function, "__code__", None)
        if code is None or code.co_argcount != 2 or {"locals", "vars", "eval"} & {*code.co_names}:
            return True
        # One instruction may name several variables.
        return any(code.co_varnames[1] in str(step.argval) for step in dis.get_instructions(code))


def stated_equation(problem: Problem, name: str) -> Equation | None:
    """The equation of a method that states one and nothing more."""
    if not isinstance(method := problem.methods().get(name), GridMethod):
        return None
    stated = method.function(problem, Resolution(method.grid))
    return stated._normal_form if isinstance(stated, Equation) else None


def grid_method(
    name: str, *, tol: float = 1e-5, min_levels: int = 3, max_work: float = MAX_WORK, vetted: bool = False, **grid: Any
) -> Callable[[Marked], Marked]:
    """Mark `method(self, resolution)` as solving on one grid. pdesolve refines it to the tolerance.

    The method returns an equation, which is then solved and read at its `start`, or an Answer of its own.

    Parameters
    ----------
    name
        What `solve` takes as its `method`.
    tol
        The default tolerance.
    min_levels
        The fewest grids on which an error estimate is trusted.
    max_work
        The most nodes times steps on one grid.
    vetted
        The method declares all its kinks and breaks, and a stress study has shown that its error estimates hold.
        Its equations are then not probed, and it is spared the shifted and the wider grids that check a new model.
    **grid
        The settings of the coarsest grid, such as `nodes` and `steps`.

    Returns
    -------
    callable
        The decorator.

    Examples
    --------
    >>> class Variance(pdesolve.Problem):
    ...     @pdesolve.grid_method("pde", tol=1e-6)
    ...     def equation(self, resolution):
    ...         axis = pdesolve.Axis(-3, 3)
    ...         return pdesolve.LinearEquation(horizon=4, axis=axis, terminal=np.square, volatility=0.2, start=0)
    >>> round(pdesolve.solve(Variance()).results["value"], 5)
    0.16
    """
    settings = Grid(**{"nodes": 41, "steps": 10, **grid})
    return marker(
        "_method",
        lambda function: GridMethod(
            name, function, tol, grid=settings, min_levels=min_levels, max_work=max_work, vetted=vetted
        ),
    )
