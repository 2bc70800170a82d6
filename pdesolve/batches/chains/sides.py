"""Chains that have a call and a put side by side on each row, and giving each option a row of its own."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from pdesolve.batches.chains.symbols import is_symbol, kind_in
from pdesolve.batches.chains.vocabulary import QUOTES, is_usual
from pdesolve.batches.job import Job
from pdesolve.batches.sheet import Sheet
from pdesolve.tables.columns import Column, letters
from pdesolve.tables.layout import filled
from pdesolve.tables.text import Record

_SIDE = r"(?P<side>(?i:calls?|puts?|ce?|pe?))"
# C_BID, Call Bid and callBid; Bid (call) and bidCall.
_MARKED = (
    re.compile(_SIDE + r"(?:[\W_]+|(?<=[a-z])(?=[A-Z])|$)(?P<rest>.*)"),
    re.compile(r"(?P<rest>.+?)(?:[ _(.-]+|(?<=[a-z])(?=[A-Z]))" + _SIDE + r"\)?"),
)
_KINDS = ("call", "put")


@dataclass(frozen=True)
class Sides:
    """The columns of the table with one option to a row, and for each kind the places that its cells come from."""

    columns: list[Column]
    places: dict[str, list[int]]
    paired: list[int]
    width: int

    def stacked(self, rows: Iterator[Record]) -> Iterator[Record]:
        for number, cells in rows:
            for kind, places in self.places.items():
                own = [cells[place] for place in places]
                if filled([own[place] for place in self.paired]):
                    yield number, [*own, kind, *cells[self.width :]]


def find_sides(job: Job, sheet: Sheet, spared: Collection[str]) -> Sides | None:
    """The sides of a chain, if it has two. A column in `spared` is one that the user has named as it stands."""
    marked, repeated = _marked(sheet, set(map(letters, spared))), _repeated(sheet)
    if repeated and (first := _first_side(sheet, marked, repeated)):
        repeated = {heading: pair[:: 1 if first == "call" else -1] for heading, pair in repeated.items()}
    else:
        repeated = {}
    pairs = marked | repeated
    if not pairs:
        return None
    renamed = {min(call.index, put.index): (heading, call, put) for heading, (call, put) in pairs.items()}
    taken = {column.index for pair in pairs.values() for column in pair}
    shared = [column for column in sheet.columns if column.index not in taken]
    if any(sheet.holds(column, kind_in) or column.called("kind") for column in shared):
        return None
    if not _is_chain(job, [Column.from_heading(0, heading) for heading in pairs], shared, bool(repeated)):
        return None
    kept = sorted((renamed | {c.index: (c.heading, c, c) for c in shared}).items())
    columns = [
        Column(index, call.heading, call.name, call.unit) if call is put else Column.from_heading(index, heading)
        for index, (_, (heading, call, put)) in enumerate(kept)
    ]
    places = {kind: [pair[side].index for _, (_, *pair) in kept] for side, kind in enumerate(_KINDS)}
    return Sides(
        [*columns, Column.from_heading(len(columns), "kind")],
        {kind: found for kind, found in places.items() if job.params.get("kind", kind) == kind},
        [index for index, (place, _) in enumerate(kept) if place in renamed],
        len(sheet.columns),
    )


def _is_chain(job: Job, paired: list[Column], shared: list[Column], is_repeated: bool) -> bool:
    """A book may well carry a call's and a put's price as columns of its own."""

    def has(columns: list[Column], *names: str) -> bool:
        return any(is_usual(column, names) for column in columns)

    if "price" in job.parameters:
        return has(paired, *QUOTES, "last")
    if has(paired, "volatility") and "volatility" not in job.params and not has(shared, "volatility"):
        return True
    return has(paired, "bid", "ask", "last") and (is_repeated or "kind" not in job.params)


def _marked(sheet: Sheet, spared: Collection[str]) -> dict[str, list[Column]]:
    """The call's and the put's column under each heading that is left when the side is taken out of it."""
    found: dict[str, dict[str | None, tuple[str, Column]]] = defaultdict(dict)
    for column in sheet.columns:
        heading = re.sub(r"^\[(.*)]$", r"\1", column.heading)
        parts = next(filter(None, (pattern.fullmatch(heading) for pattern in _MARKED)), None)
        if parts and letters(heading) not in spared:
            rest = parts["rest"] or (
                "symbol" if not sheet.numbers(column) or sheet.holds(column, is_symbol) else "price"
            )
            found[letters(rest)][kind_in(parts["side"])] = rest, column
    return {pair["call"][0]: [pair[kind][1] for kind in _KINDS] for pair in found.values() if len(pair) == 2}


def _repeated(sheet: Sheet) -> dict[str, list[Column]]:
    """The headings that stand twice. pandas adds .1 to the second."""
    found = defaultdict(list)
    for column in sheet.columns:
        found[letters(column.heading.removesuffix(".1"))].append(column)
    return {pair[0].heading: pair for key, pair in found.items() if key and len(pair) == 2}


def _first_side(sheet: Sheet, marked: dict[str, list[Column]], repeated: dict[str, list[Column]]) -> str | None:
    """The kind on the left, by the marked headings, the cells or the title."""
    for call, put in marked.values():
        return "call" if call.index < put.index else "put"
    for pair in repeated.values():
        left, right = (set(map(kind_in, sheet.cells(column))) - {None} for column in pair)
        if len(left) == len(right) == 1 and left != right:
            return left.pop()
    named = re.findall(r"\b(call|put)s?\b", " ".join(sheet.title()[-1:]).lower())
    return named[0] if len(set(named)) == 2 else None
