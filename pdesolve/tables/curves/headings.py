"""What the headings of a curve say about how it is quoted."""

import re
from dataclasses import replace

from pdesolve.tables.columns import Column, plain_name

# The first that fits holds. A forward rate may run from its time or up to it, so it names no quote.
_QUOTES = {
    "instantaneous": r"\binstantaneous|\bshort ?rate",
    "": r"\bforward|\bfwd",
    "discount": r"\bdisc(ount)? ?factor|\b(zero|zcb?)( coupon)?( bond)? price",
    "zero": r"\b(zero|spot|zc)( ?coupon)? ?(interest )?(rate|yield|curve)|\bzero ?coupon",
    "par": r"\bpar ?(swap |coupon )?(rate|yield|curve)|\bswap ?rate",
    "implied": r"\b(imp(l|lied)?|atm|black) ?vol|\biv\b",
}
# These say as much only of a curve that is known to hold rates or volatilities.
_SHORT = {
    "discount": r"\bdfs?\b|^discounts?$",
    "zero": r"\b(zeros?|spot|zc)\b(?! vol)",
    "par": r"\bpar\b",
    "implied": r"^(implied|atm)$",
}
_COMPOUNDING = {
    "other": r"\b(quarterly|monthly|daily|simple|simply)\b",
    "semiannual": r"\b(semi ?annual(ly)?|half yearly|bond equivalent|bey)\b",
    "continuous": r"\b(continuous(ly)?|cont|cc)\b",
    "annual": r"\b(annual(ly)?|yearly) comp|\bcomp\w* (annual|yearly)|\beffective\b",
    # A rate that is called annual may be compounded so, or just be given for a year.
    "unclear": r"\b(annual(ly)?|yearly)\b",
}
_CONVENTION = re.compile(
    r"\b(semi[- ]?annual(ly)?|annually|cont(inuous(ly)?)?|cc|comp(ound(ed|ing))?|effective|bond[- ]equivalent|bey"
    r"|zero|spot|par|df|implied|atm|instantaneous)\b\.?|[,;](?!\d)"
)
_TO_MATURITY = re.compile(r"\b(maturity|maturities|tenors?|terms?|expiry|expiries|expiration|ttm|dte|pillar)\b")
_MARKET = re.compile(r"\b(yields?|ytm|swaps?|ois|sofr|sonia|estr|\w+ibor|treasury|bonds?|cmt)\b")


def words(heading: str) -> str:
    """ZeroRate as "zero rate"."""
    return plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)).replace("_", " ")


def quote_in(heading: str, *, short: bool = False) -> str | None:
    """The quote that a heading names. With `short`, a word such as spot or DF is enough."""
    patterns = [*_QUOTES.items(), *(_SHORT.items() if short else ())]
    return next((quote for quote, pattern in patterns if re.search(pattern, words(heading))), None) or None


def compounding_in(text: str) -> str | None:
    """The compounding that is named, which may be "other" or "unclear"."""
    return next((name for name, pattern in _COMPOUNDING.items() if re.search(pattern, words(text))), None)


def without_conventions(column: Column) -> Column:
    """The column with just the % of a unit such as "%, continuously compounded". An amount keeps its whole unit."""
    if not (quote_in(column.heading, short=True) or re.search(r"rate|yield|vol", column.name)):
        return column
    return replace(column, unit=_CONVENTION.sub(" ", column.unit).strip())


def is_maturity(heading: str) -> bool:
    return bool(_TO_MATURITY.search(words(heading)))


def is_market_rate(heading: str) -> bool:
    """Whether it names a rate that runs to a maturity, without saying how."""
    return bool(_MARKET.search(words(heading)))
