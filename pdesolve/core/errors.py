"""The exceptions and the warning that pdesolve raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the field and the remedy."""


class IllPosedError(InputError):
    """The model has no finite value or no best control, as far as the grid can tell."""


class ConvergenceError(RuntimeError):
    """The accuracy asked for was not reached. The message names the cause and the remedy."""


class AccuracyWarning(UserWarning):
    """A result was computed, but there is reason to doubt it."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest spelling."""
    choices = list(known)
    nearest = get_close_matches(str(name).lower(), choices, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return InputError(f"Unknown {kind} {name!r}. {hint}Choose from: {', '.join(choices)}.")
