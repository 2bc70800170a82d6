"""Telling a table's closing total from its entries."""

import math
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

from pdesolve.batches.job import Row
from pdesolve.tables.limits import BLOCK_ROWS

_LABEL = re.compile(
    r"\W*(grand |sub-?)?(totaa?l(s|e|es|t)?|sum(me|ma|a)?|gesamt\w*|insgesamt|i ?alt|ukupno|celkem|razem|yhteensä"
    r"|összesen|toplam|σύνολο|итого|всего|合计|合計|总计|總計|합계)\b.{0,20}",
    re.IGNORECASE,
)
# Rows of footnotes that may follow a total.
_LAST_ROWS = 6
_ROUNDING = 1e-4
_ADVICE = "Remove it, or if it is an entry, move it up."


def with_total_flagged(rows: Iterator[Row], count: int, read: Collection[int]) -> Iterator[Row]:
    """The rows, of which the last fails if its label and its sums both say total, and is doubted if either does.

    `read` has the places of the parameters' cells. Sums need no word list, so a label may be in any language.
    """
    sums: dict[str, float] = {}
    entries = 0

    def added(block: list[Row]) -> list[Row]:
        nonlocal entries
        given = [row.params for row in block if row.params]
        entries += len(given)
        for name in set().union(*given):
            values: list[Any] = [params.get(name) for params in given]
            if set(map(type, values)) != {float}:
                values = [value for value in values if type(value) in (float, int)]
            sums[name] = sum(values, sums.get(name, 0.0))
        return block

    body = islice(rows, max(count - _LAST_ROWS, 0))
    while block := list(islice(body, BLOCK_ROWS)):
        yield from added(block)
    tail = list(islice(rows, _LAST_ROWS))
    last = max((place for place, row in enumerate(tail) if row.params or _is_labelled(row, read)), default=None)
    if last is not None:
        added(tail[:last])
        tail[last] = _judged(tail[last], sums, entries, read)
    yield from tail
    yield from rows


def _labels(row: Row, read: Collection[int]) -> list[str]:
    own = [cell for place, cell in enumerate(row.cells) if place not in read and isinstance(cell, str)]
    return [cell.strip() for cell in own if any(map(str.isalpha, cell))]


def _is_labelled(row: Row, read: Collection[int]) -> bool:
    return any(map(_LABEL.fullmatch, _labels(row, read)))


def _judged(row: Row, sums: dict[str, float], entries: int, read: Collection[int]) -> Row:
    summed = [
        name
        for name, value in row.params.items()
        if type(value) in (float, int) and value and math.isclose(value, sums.get(name, 0.0), rel_tol=_ROUNDING)
    ]
    is_labelled = _is_labelled(row, read) and entries > 0
    cause = f"its {' and '.join(summed)} add up the rows above" if summed else "it is labelled so"
    if summed and is_labelled:
        return row._replace(failure=f"this row is a total: {cause}. {_ADVICE}")
    # 100, 200, 300 in one column is as likely to be a ladder.
    if is_labelled or (summed and entries > 1 and entries + len(summed) > 3 and _labels(row, read)):
        return row._replace(doubt=f"This row looks like a total, since {cause}. {_ADVICE}")
    return row
