from datetime import date, datetime, timedelta

import numpy as np
import pytest
import QuantLib as ql

from pdesolve import InputError
from pdesolve.tables.times import date_orders, day_count_named, is_time, parse_date, parse_tenor, years_between


@pytest.mark.parametrize(
    "cell",
    [
        *("2025-03-07", "2025/3/7", "2025.03.07", "20250307", 20250307, "2025-03-07 16:00:00", "2025-03-07T16:00:00Z"),
        *("7 March 2025", "07-Mar-25", "07MAR2025", "Mar 7, 2025", "March 7th 2025", "Fri Mar 07 2025", "2025-Mar-07"),
        *("March 7, 2025 at 4:15 PM EST", " '2025-03-07 ", date(2025, 3, 7), datetime(2025, 3, 7, 16)),
    ],
)
def test_spellings_that_leave_no_doubt(cell):
    assert parse_date(cell) == date(2025, 3, 7)


def test_day_and_month_are_settled_by_the_column_or_refused():
    assert parse_date("07/03/2025", date_orders(["07/03/2025", "14/03/2025"])) == date(2025, 3, 7)
    assert parse_date("7/3/25", date_orders(["7/3/25", "", "7/14/25"])) == date(2025, 7, 3)
    assert parse_date("03.03.2025") == date(2025, 3, 3)
    with pytest.raises(InputError, match="could be 2025-03-07 or 2025-07-03"):
        parse_date("07/03/2025", date_orders(["07/03/2025", "01/02/2025", "2025-12-31"]))
    with pytest.raises(InputError, match="another order"):
        parse_date("03/14/2025", date_orders(["14/03/2025", "03/14/2025"]))


@pytest.mark.parametrize(
    "cell", ["2025-02-30", "Mar 2025", "2025", "1.5", "1,234,56", "1.234.567", "7 Ju 2025", "", "M"]
)
def test_nothing_is_filled_in_or_bent_to_fit(cell):
    assert not is_time(cell)


def test_tenors():
    spelled = {"3M": 0.25, "2 Yr": 2, "1.5 Month": 0.125, "1Y6M": 1.5, "2w": 14 / 365, "O/N": 1 / 365, "10-year": 10}
    assert {text: parse_tenor(text) for text in spelled} == spelled


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("ACT/365F", ql.Actual365Fixed()),
        ("Actual/360", ql.Actual360()),
        ("Act/Act (ISDA)", ql.ActualActual(ql.ActualActual.ISDA)),
        ("30/360", ql.Thirty360(ql.Thirty360.BondBasis)),
        ("30E/360", ql.Thirty360(ql.Thirty360.European)),
    ],
)
def test_day_counts_agree_with_quantlib(name, theirs):
    for first, span in np.random.default_rng(0).integers(0, 3000, (1500, 2)).tolist():
        start = date(2020, 1, 1) + timedelta(first)
        end = start + timedelta(span)
        expected = theirs.yearFraction(ql.Date.from_date(start), ql.Date.from_date(end))
        assert years_between(start, end, name) == pytest.approx(expected, abs=1e-13)


def test_an_unknown_day_count_lists_the_known():
    with pytest.raises(InputError, match="actual/365, actual/360"):
        day_count_named("business/252")
