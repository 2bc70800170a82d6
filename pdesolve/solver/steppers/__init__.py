"""The ways to take the stages between two events. The march chooses one from the equation."""
