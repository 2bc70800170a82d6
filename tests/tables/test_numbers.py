import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdesolve import InputError
from pdesolve.tables.numbers import bare_numbers, decimal_mark, parse_number, respelled

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\u00a0234,5", 1234.5),
        ("1\u202f234\u202f567", 1234567),
        ("1'234.50", 1234.5),
        ("1.234.567", 1234567),
        ("12,34,567", 1234567),
        ("0,125", 0.125),
        ("1234,567", 1234.567),
        ("5.1%", 0.051),
        ("5,1 %", 0.051),
        ("25bp", 0.0025),
        ("1,5E-03", 0.0015),
        ("−0.5", -0.5),
        ("(0.5)", -0.5),
        ("0.5-", -0.5),
        ("-$1,200.00", -1200),
        ("100,00 €", 100),
        ("１００", 100),
        (" .5 ", 0.5),
    ],
)
def test_what_can_be_read_one_way_needs_no_decimal_mark(text, number):
    assert parse_number(text, None) == number


@pytest.mark.parametrize("text", ["nan", "inf", "1_000", "1,2,3", "1.2.2026", "12 34", "--1", "1e999", "5%%", "", "."])
def test_other_text_is_refused(text):
    with pytest.raises(InputError):
        parse_number(text)


def test_three_digits_after_a_mark_follow_the_file():
    assert [parse_number("1,250", mark) for mark in ".,"] == [1250, 1.25]
    assert [parse_number("1.250", mark) for mark in ".,"] == [1.25, 1250]
    assert decimal_mark("1.250") is None
    with pytest.raises(InputError, match=r"could be 1\.25 or 1250"):
        parse_number("1,250", None)


def test_a_percent_sign_is_not_applied_twice():
    assert parse_number("5%", power=-2) == parse_number("5", power=-2) == parse_number(5, power=-2) == 0.05


@seeded
@given(st.floats(-1e9, 1e9), st.integers(0, 6), st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]))
def test_every_locale_gives_the_same_bits(number, places, marks):
    text = f"{number:,.{places}f}".translate(str.maketrans(",.", marks))
    expected, other = float(f"{number:.{places}f}"), "." if marks[1] == "," else ","
    assert parse_number(text, marks[1]) == expected
    assert decimal_mark(text) in (None, marks[1])
    assert parse_number(respelled(text, marks[1], other), other) == expected


@seeded
@given(st.text("0123456789.,-+e%() '$", max_size=9))
def test_any_text_gives_a_finite_number_or_a_message(text):
    try:
        assert abs(parse_number(text, None)) < float("inf")
    except InputError as error:
        assert str(error).endswith(".")


@pytest.mark.parametrize("decimal", [".", ","])
def test_many_cells_at_once_read_as_each_does_alone(decimal):
    plain = [text.replace(".", decimal) for text in ("1.234", "-.5", "+7.", "5.1%", "1E-3", "007")]
    assert bare_numbers(plain, decimal) == [parse_number(text, decimal) for text in plain]
    other_mark = "1,234" if decimal == "." else "1.234"
    for odd in (other_mark, "", "nan", "inf", "1_000", "1e999", "5%3", "1\n2", "1e2%", "5-", 2.5):
        assert bare_numbers([*plain, odd], decimal) is None, odd
