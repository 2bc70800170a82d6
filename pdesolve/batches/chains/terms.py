"""Finding an option's terms in a chain: under the usual headings, in its symbols and in its title."""

import re
from collections.abc import Iterator
from contextlib import suppress
from statistics import median
from typing import Any

from pdesolve.batches.chains.cells import is_dated, reading, span_of
from pdesolve.batches.chains.symbols import is_symbol, kind_in, term_in
from pdesolve.batches.chains.title import date_in, spot_in
from pdesolve.batches.chains.vocabulary import QUOTES, USUAL, bare, hinted_by, is_other_date, is_usual
from pdesolve.batches.matching import Matching
from pdesolve.batches.sheet import Match, is_plain_number, map_flag
from pdesolve.batches.values import TRUTHS
from pdesolve.core.errors import InputError
from pdesolve.finance.conventions import DOUBTFUL_RATE
from pdesolve.finance.curves import Quoted
from pdesolve.finance.dates import CALENDAR, has_dates, time_parameters
from pdesolve.tables.columns import Column, letters
from pdesolve.tables.curves.headings import words
from pdesolve.tables.entries import has_unit
from pdesolve.tables.table import only_column
from pdesolve.tables.times import day_count_named, is_date, is_time, parse_tenor

_CONTRACT = ("kind", "strike", "maturity")
_STYLES = ("american", "european", "bermudan", "a", "e")
_OTHER_SYMBOL = re.compile(
    r"\d{6}[CP]\d|\d[-_ ][CP]$|\b(call|put)s?\b.*\d|\d.*\b(call|put)s?\b|\d [CP] ?\d", re.IGNORECASE
)
_IN_COINS = re.compile(r"(BTC|ETH)-\d\d?[A-Z]{3}\d\d-\d+-[CP]$")
# Listed options run for less than this many years, so larger numbers are likely days.
_LONGEST_LISTED = 10
# A chain whose median volatility is above this, and is not plainly in percent, may be either.
_DOUBTFUL_VOLATILITY = 3.0
# OptionMetrics gives strikes times 1,000, and no listed strike is near this multiple of the spot.
_DOUBTFUL_MONEYNESS = 100


class Terms:
    """Adds to a matching what a chain gives under other names, and its doubts about the rest."""

    def __init__(self, found: Matching) -> None:
        self._job, self._sheet, self._found = found.job, found.sheet, found
        self._symbols = next((column for column in found.unused() if self._sheet.holds(column, is_symbol)), None)

    def recognise(self, is_stacked: bool) -> None:
        found, exact = self._found, set(self._found.matches)
        for name in ("kind", "exercise", "spot", "strike", "rate", "dividend_yield", "volatility"):
            self._take(name, next(self._candidates(name), None))
        if "price" in self._job.parameters:
            self._take_quotes()
        self._take_maturity()
        if is_stacked or set(found.matches) > exact or "spot" in self._job.required:
            self._take_index_exercise()
            self._from_title("spot", spot_in(self._sheet.title()))
        if is_stacked or self._symbols in found.columns().values():
            found.required.append("spot")
        self._settle_calendar()
        self._doubt_strikes()

    def doubt_the_rest(self) -> None:
        """Doubt each unused column that looks as if it holds a term that is left at its default."""
        found = self._found
        terms = " and ".join(filter(found.lacks, _CONTRACT))
        for column in found.unused():
            if name := next(filter(found.lacks, self._looks_like(column)), None):
                if name == "maturity" and not self._fits_a_time(column):
                    found.object_to(
                        column, "it seems to hold expiries. Write them as year-month-day, or give --maturity."
                    )
                found.doubt(column, name, f"{name} is not given, and this column looks as if it holds it.")
            elif terms and column != self._symbols and self._describes_options(column):
                found.object_to(column, f"it seems to describe options, not by OCC symbols alone. Give their {terms}.")
            elif "price" in self._job.parameters and self._sheet.holds(column, lambda cell: _IN_COINS.match(str(cell))):
                found.object_to(column, "such options are quoted in coins. Give prices in the currency of the strike.")

    def _describes_options(self, column: Column) -> bool:
        has_symbols = any(map(is_symbol, self._sheet.cells(column)))
        return has_symbols or self._sheet.holds(column, lambda cell: _OTHER_SYMBOL.search(str(cell)[:80]))

    def _fits_a_time(self, column: Column) -> bool:
        return self._sheet.holds(column, lambda cell: is_plain_number(cell) or is_time(cell))

    def _candidates(self, name: str, usual: str = "") -> Iterator[Column]:
        """The unused columns that hold this term under a usual heading, best first, and then any symbols."""
        if name not in self._job.parameters or name in self._found.matches:
            return
        unused = [bare(column) for column in self._found.unused()]
        present = {letters(column.name) for column in unused}
        for heading in filter(present.__contains__, USUAL[usual or name]):
            alike = [column for column in unused if letters(column.name) == heading and self._fits(name, column)]
            if column := only_column(alike, [name, heading], self._sheet.name):
                yield column
        if self._symbols and name in _CONTRACT:
            yield self._symbols

    def _fits(self, name: str, column: Column) -> bool:
        holds = self._sheet.holds
        if not self._sheet.cells(column):
            return self._sheet.is_long and not column.called("type", "style", "right", "underlying", "exdate")
        if name == "kind":
            is_flag = column.called("is call", "is put")
            return holds(column, lambda cell: str(cell).strip().lower() in TRUTHS if is_flag else kind_in(cell))
        if name == "exercise":
            return holds(column, lambda cell: str(cell).strip().lower() in _STYLES)
        if name == "valuation_date":
            return holds(column, is_dated)
        if name == "maturity":
            # Outside OptionMetrics' files, which have a cp_flag, an ex-date is that of a dividend.
            is_dividend = column.called("exdate") and not any(other.called("cp flag") for other in self._sheet.columns)
            return not is_dividend and self._fits_a_time(column)
        if name in (*QUOTES, "volatility"):  # Options that nobody quotes have a dash, and can be most of a chain.
            return any(map(is_plain_number, self._sheet.cells(column)))
        return holds(column, is_plain_number)

    def _read(self, name: str, column: Column) -> Match:
        return reading(self._job, self._sheet, name, column, is_exact=False)

    def _take(self, name: str, column: Column | None) -> None:
        if column is None:
            return
        if name in self._job.params:
            self._give_way(name, column)
        elif doubt := self._doubtful_unit(name, column):
            self._found.doubt(column, name, *doubt)
        else:
            self._found.matches[name] = self._read(name, column)

    def _give_way(self, name: str, column: Column) -> None:
        """A value for all rows comes before a column under another name, unless it would change the contracts."""
        cells = self._sheet.cells(column)
        if column == self._symbols:
            cells = [term_in(name, cell) for cell in cells if is_symbol(cell)]
        values = {*map(kind_in, cells), self._job.params[name]} - {None} if name == "kind" else set(map(str, cells))
        if name in _CONTRACT and len(values) > 1:
            self._found.doubt(column, name, f"{name} is given for all rows, but this column has other values.")
        else:
            self._found.overruled[name] = column

    def _doubtful_unit(self, name: str, column: Column) -> tuple[str, str] | None:
        """The doubt, and the other unit that the numbers may be in."""
        numbers = [abs(number) for number in self._sheet.numbers(column) if number]
        if not numbers or self._sheet.holds(column, is_dated if name == "maturity" else is_symbol):
            return None
        # A time of 1 or 2 is years by the field's custom, while an expiry of 1 or 2 may well be days.
        is_custom = bool(re.search(r"time|^tt", letters(column.heading))) and max(numbers) <= 2
        may_be_days = max(numbers) > _LONGEST_LISTED or (all(map(float.is_integer, numbers)) and not is_custom)
        if name == "maturity" and may_be_days and not span_of(column):
            return "its numbers could be years or days.", "days"
        if has_unit(column, self._sheet.sample):
            return None
        is_high = name == "volatility" and median(numbers) > _DOUBTFUL_VOLATILITY and not self._read(name, column).how
        if is_high or (name in ("rate", "dividend_yield") and max(numbers) >= DOUBTFUL_RATE):
            return "its numbers could be fractions or percentages.", "%"
        return None

    def _take_index_exercise(self) -> None:
        def is_european(cell: Any) -> bool:
            return is_symbol(cell) and term_in("exercise", cell) == "european"

        if self._symbols and self._found.lacks("exercise") and any(map(is_european, self._sheet.cells(self._symbols))):
            match = self._read("exercise", self._symbols)
            self._found.matches["exercise"] = match._replace(how="European for an index")

    def _take_quotes(self) -> None:
        """A price, or else a bid and an ask, or else the last trade."""
        matches = self._found.matches
        if not {"bid", "ask"} & self._found.mapped:
            self._take("price", next(self._candidates("price"), None))
        if "price" not in matches or ({"bid", "ask"} <= self._found.mapped and "price" not in self._found.mapped):
            matches.pop("price", None)
            for name in ("bid", "ask"):
                self._take(name, next(self._candidates(name), None))
        if "price" not in matches and not {"bid", "ask"} <= set(matches):
            for column in self._found.unused():
                side = re.match(r"(bid|ask)\b(?!.*(size|iv|vol|qty|date|time|exch))", words(column.heading))
                if side and side[1] not in matches and self._sheet.numbers(column):
                    self._found.doubt(column, side[1], "it looks like a quote, which is better than a last trade.")
            self._take("price", next(self._candidates("price", "last"), None))
        if "price" in matches:
            self._found.release("bid", "ask")
        if "price" in matches or {"bid", "ask"} <= set(matches):
            self._found.needless.update(QUOTES)

    def _take_maturity(self) -> None:
        """Dates come first if there is a day to count them from, and last if there is not."""
        columns = list(self._candidates("maturity"))
        if len(columns) > 1:
            has_today = not self._found.lacks("valuation_date") or bool(
                self._today_column() or date_in(self._sheet.title())
            )
            columns.sort(
                key=lambda column: has_today != (column == self._symbols or self._sheet.holds(column, is_dated))
            )
        self._take("maturity", next(iter(columns), None))

    def _today_column(self) -> Column | None:
        """A bare date is the day of the quotes in a chain, but in a book it may be that of the trade."""
        has_quotes = any(is_usual(column, ["bid"]) for column in self._sheet.columns)
        plain = [column for column in self._found.unused() if column.called("date") and has_quotes]
        plain = [column for column in plain if self._fits("valuation_date", column)]
        return next(iter([*self._candidates("valuation_date"), *plain]), None)

    def _settle_calendar(self) -> None:
        job, sheet, found = self._job, self._sheet, self._found
        times = time_parameters(job.model)
        dated = [
            f"column {match.column.label}"
            for name, match in found.matches.items()
            if name in times and sheet.holds(match.column, lambda c: is_symbol(c) or is_dated(c) or _lists_dates(c))
        ]
        dated += [name for name in times if has_dates(job.params.get(name)) and name not in found.matches]
        curves = [value.quotes for value in job.params.values() if isinstance(value, Quoted)]
        if not dated and not any(quotes.has_dates or any(quotes.days) for quotes in curves):
            # Where nothing needs them, columns of these names that cannot be read are the user's own.
            found.release(*(name for name in CALENDAR if name not in found.mapped and not self._is_readable(name)))
        elif found.lacks("valuation_date"):
            self._take("valuation_date", self._today_column())
            self._from_title("valuation_date", date_in(self._sheet.title()))
        if match := found.matches.get("valuation_date"):
            found.matches["valuation_date"] = self._read("valuation_date", match.column)
        if dated and found.lacks("valuation_date"):
            others = [column for column in found.unused() if sheet.holds(column, is_date)]
            others = [column for column in others if not re.search("last|expir|matur", words(column.heading))]
            hint = f", or name its column with {map_flag(others[0], 'valuation_date')}" if others else ""
            found.faults.append(f"{dated[0]} has dates. Give the day to count from with --valuation-date{hint}.")

    def _is_readable(self, name: str) -> bool:
        with suppress(InputError, KeyError):
            column = self._found.matches[name].column
            if name == "day_count":
                return all(map(day_count_named, self._sheet.cells(column)))
            return bool(self._read(name, column)) and all(map(is_dated, self._sheet.cells(column)))
        return False

    def _from_title(self, name: str, value: Any) -> None:
        if value is not None and self._found.lacks(name):
            self._found.facts[name] = value

    def _doubt_strikes(self) -> None:
        found, strike, spot = self._found, self._found.matches.get("strike"), self._found.matches.get("spot")
        if strike is None or strike.column.called("strike") or strike.column.unit or "strike" in found.mapped:
            return
        spots = self._sheet.numbers(spot.column) if spot else [(self._job.params | found.facts).get("spot", 100.0)]
        strikes = self._sheet.numbers(strike.column)
        if spots and strikes and median(strikes) > _DOUBTFUL_MONEYNESS * median(spots):
            cause = "its numbers are far above the spot, as if multiplied by 1,000."
            found.doubt(strike.column, "strike", cause, "thousandths")

    def _looks_like(self, column: Column) -> list[str]:
        holds, texts = self._sheet.holds, {str(cell).strip().lower() for cell in self._sheet.cells(column)}
        lacks = self._found.lacks
        if lacks("kind") and holds(column, kind_in) and not holds(column, is_symbol):
            return ["kind"]
        if texts & {"european", "bermudan"} and texts <= set(_STYLES):
            return ["exercise"]
        is_expiry = parse_tenor if is_other_date(column) else is_time
        if lacks("maturity") and holds(column, is_expiry):
            return ["maturity"]
        names = hinted_by(column)
        if not any(map(lacks, names)):
            return []
        if "kind" in names and texts and len(texts) <= 3:
            return ["kind"]
        # An expiry such as JUN25 cannot be read, but must not be passed over.
        if not any(self._sheet.numbers(column)):
            return ["maturity"] * ("maturity" in names and any(re.search("[1-9]", text) for text in texts))
        return [name for name in names if name != "kind" and (name != "dividend_yield" or lacks("dividends"))]


def _lists_dates(cell: Any) -> bool:
    return bool(re.match(r"\s*\[.*\d{4}-\d\d-\d\d", cell)) if isinstance(cell, str) else has_dates(cell)
