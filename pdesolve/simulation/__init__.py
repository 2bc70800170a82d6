"""Following a computed strategy along random paths."""

from pdesolve.simulation.engine import simulate
from pdesolve.simulation.outcome import Series, Simulation

__all__ = ["Series", "Simulation", "simulate"]
