"""Solvers for kinds of equation, and refinement to a tolerance. They know no finance."""
