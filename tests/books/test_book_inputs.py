import time
import tracemalloc

import numpy as np
import pytest

from pdesolve import AccuracyWarning, InputError, price_options
from pdesolve.books.threads import in_parts

PUT = {"spot": 100, "strike": 100, "maturity": 1, "rate": 0.05, "volatility": 0.2}


@pytest.mark.parametrize("method", ["pde", "integral"])
@pytest.mark.parametrize(
    ("name", "good", "bad", "message"),
    [
        ("spot", 100, -1, "spot must be at least 0"),
        ("spot", 100, None, "spot must be a finite number"),
        ("spot", 100, "n/a", "spot must be a finite number"),
        ("strike", 100, np.inf, "strike must be a finite number"),
        ("maturity", 1, 365, "maturity must be at most"),
        ("rate", 0.05, np.nan, "rate must be a finite number"),
        ("volatility", 0.2, 20, "Did you mean 20%"),
        ("kind", "put", "straddle", "kind must be 'put' or 'call'"),
        ("exercise", "american", "bermudan", "exercise must be"),
    ],
)
def test_a_bad_row_gets_a_status_and_spoils_nothing(method, name, good, bad, message):
    with pytest.warns(AccuracyWarning, match="1 of 3 rows"):
        book = price_options(**PUT | {name: [good, bad, good]}, method=method)
    assert message in book.status[1]
    assert book.ok.tolist() == (book.status == "ok").tolist() == [True, False, True]
    assert book.method.tolist() == [method, "", method]
    assert np.isnan([book.price[1], book.error[1]]).all()
    assert book.price[0] == book.price[2] == price_options(**PUT, method=method).price


def test_faults_keep_their_rows_across_threads():
    spots = np.ma.masked_array(np.full(2000, 100.0), mask=np.arange(2000) == 1500)
    spots[[3, 1999]] = -5, np.inf
    with pytest.warns(AccuracyWarning, match="3 of 2,000 rows.*Row 3"):
        book = price_options(**PUT | {"spot": spots}, method="integral", threads=4)
    assert np.flatnonzero(~book.ok).tolist() == np.flatnonzero(np.isnan(book.price)).tolist() == [3, 1500, 1999]


@pytest.mark.parametrize("method", ["pde", "integral"])
def test_a_row_that_cannot_reach_the_tolerance_says_so(method):
    terms = PUT | {"rate": [0.05, -0.9], "dividend_yield": [0, -0.5], "maturity": [1, 100]}
    with pytest.warns(AccuracyWarning):
        book = price_options(**terms, method=method)
    assert book.ok.tolist() == [True, False]
    assert "tol" in book.status[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "intergal"}, "Did you mean 'integral'"),
        ({"kind": "putt"}, "Did you mean 'put'"),
        ({"tol": 0}, "tol must be"),
        ({"threads": 0}, "threads must be"),
        ({"threads": 1.5}, "threads must be"),
        ({"greeks": "no"}, "greeks must be"),
        ({"spot": "100"}, "spot must be a number"),
        ({"spot": [True, False]}, "spot must be a number"),
        ({"spot": 1j}, "spot must be a number"),
        ({"spot": lambda time: 100}, "may be curves"),
        ({"maturity": ["2025-06-20"]}, "valuation_date is needed"),
        ({"maturity": ["05/06/2025"], "valuation_date": "2025-03-07"}, "could be 2025-05-06 or 2025-06-05"),
        ({"dividends": [[0.5, -1]]}, "dividends must be at least 0"),
        ({"maturity": np.array([30], dtype="timedelta64[ns]")}, "in years"),
        ({"spot": [[1, 2], [3]]}, "different lengths"),
        ({"spot": [1, 2], "strike": [1, 2, 3]}, r"strike \(3,\)"),
        ({"spot": np.ones((100_000, 1)), "strike": np.ones(100_000)}, "past the limit"),
    ],
)
def test_a_fault_of_the_whole_call_raises(change, message):
    with pytest.raises(InputError, match=message):
        price_options(**PUT | change)


@pytest.mark.parametrize("shape", [(), (0,), (2, 0), (2, 1, 3)])
def test_results_take_the_shape_of_the_inputs(shape):
    book = price_options(**PUT | {"spot": np.full(shape, 100)})
    assert {array.shape for array in (book.price, book.error, book.ok, book.status, book.method)} == {shape}


def test_greeks_must_be_asked_for():
    with pytest.raises(AttributeError, match="greeks=True"):
        _ = price_options(**PUT).delta


def test_memory_grows_by_little_more_than_the_results():
    def peak(rows):
        spots = np.linspace(80, 120, rows)
        tracemalloc.start()
        price_options(**PUT | {"spot": spots}, method="integral", tol=1e-4, threads=1)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    price_options(**PUT, method="integral")
    assert peak(163_840) - peak(16_384) < 60 * 163_840


def test_an_interrupt_stops_the_other_threads():
    finished = []

    def work(part, proceed):
        if part.start == 0:
            raise KeyboardInterrupt
        for _ in range(500):
            proceed()
            time.sleep(0.01)
        finished.append(part)

    with pytest.raises(KeyboardInterrupt):
        in_parts(work, 20_000, 2)
    assert not finished
