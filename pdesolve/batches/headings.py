"""Which columns give parameters, and which are the user's own."""

from collections.abc import Collection, Sequence
from difflib import SequenceMatcher

from pdesolve.core.errors import InputError, unknown_name
from pdesolve.core.problem import Problem
from pdesolve.tables.columns import Column, letters
from pdesolve.tables.table import only_column

# Other names for a parameter. They are asked about, not accepted, since each has other meanings too.
_SYNONYMS = {
    "kind": ("type", "optiontype", "putcall", "callput", "cp", "pc", "right"),
    "spot": ("s", "s0", "underlyingprice", "stockprice", "shareprice"),
    "strike": ("k", "exerciseprice"),
    "maturity": ("t", "expiry", "expiration", "expirydate", "timetoexpiry", "tenor", "term", "ttm", "years"),
    "horizon": ("t", "term", "years", "maturity", "yearstoretirement"),
    "rate": ("r", "rf", "interest", "riskfree"),
    "dividend_yield": ("q", "yield", "div", "divyield"),
    "volatility": ("sigma", "σ", "iv", "impliedvol", "impvol"),
    "exercise": ("style",),
    "income": ("salary", "wage", "wages"),
    "wealth": ("savings", "balance"),
    "drift": ("mu", "expectedreturn"),
}
# Everyday headings that lie one letter from a parameter.
_INNOCENT = ("date", "name", "note", "state", "trade", "rating")


def match_columns(
    model: type[Problem], columns: Sequence[Column], keep: Collection[str], source: str
) -> dict[str, Column]:
    """The column of each parameter that has one. A column that looks like a missing parameter is refused."""
    for name in keep:
        if not any(column.called(name) for column in columns):
            raise unknown_name(f"column to keep in {source}", name, [column.heading for column in columns])
    candidates = [column for column in columns if not column.called(*keep)]
    matched = {name: column for name in model.model_fields if (column := only_column(candidates, [name], source))}
    for column in candidates:
        if column not in matched.values() and (meant := _meant(column, list(model.model_fields), matched)):
            raise InputError(
                f"{source}, column {column.label}: {model.name} has no such parameter. Did you mean {meant!r}? "
                f"Rename the column, or if it is your own, pass it through with --keep {column.label}."
            )
    if not matched:
        raise InputError(
            f"{source} has no column for a parameter of {model.name}; its columns are "
            f"{', '.join(column.label for column in columns[:12])}. Name them from: {', '.join(model.model_fields)}."
        )
    return matched


def _meant(column: Column, names: Sequence[str], matched: Collection[str]) -> str | None:
    """The parameter that the heading is nearest to, if it is near and has no column of its own."""
    closeness = {name: _closeness(column, name) for name in names}
    nearest = max(names, key=lambda name: (closeness[name], name not in matched), default=None)
    return nearest if nearest and closeness[nearest] >= 0.75 and nearest not in matched else None


def _closeness(column: Column, name: str) -> float:
    heading, wanted = letters(column.name), letters(name)
    if heading in _INNOCENT or not heading:
        return 0.0
    if heading in _SYNONYMS.get(name, ()):
        return 1.0
    ratio = SequenceMatcher(None, heading, wanted).ratio()
    words = column.name.split("_")
    is_part = (
        (len(heading) >= 3 and wanted.startswith(heading))
        or (len(wanted) >= 4 and (heading.startswith(wanted) or heading.endswith(wanted)))
        or f"_{name}_" in f"_{column.name}_"
        or (name == "volatility" and "vol" in words)
        or sorted(heading) == sorted(wanted)
    )
    return max(ratio, 0.75 + ratio / 10) if is_part else ratio
