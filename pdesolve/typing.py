"""Type aliases, for annotating a model."""

from pdesolve.core.arrays import Array, Coefficient
from pdesolve.core.charts import Mark, Style
from pdesolve.core.strategy import State

__all__ = ["Array", "Coefficient", "Mark", "State", "Style"]
