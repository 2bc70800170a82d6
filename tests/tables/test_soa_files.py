"""Made-up figures in the layouts of mort.soa.org."""

import math

import pytest

import pdesolve
from pdesolve import InputError
from pdesolve.finance.mortality import as_mortality
from pdesolve.tables import read_life_table

ULTIMATE = ("Minimum Ultimate Age: 60", ["Age"], {age: [(age - 50) / 100] for age in range(60, 65)} | {65: [1]})
SELECT = ("Minimum Select Age: 60", ["Age", "Duration"], {60: [0.01, 0.02], 61: [0.03, 0.04], 62: ["", 0.05]})


def xtbml(*parts, content="Insured Lives Mortality", name="Test", first=1):
    def table(description, axes, rows):
        if len(axes) == 1:
            values = "<Axis>" + "".join(f'<Y t="{age}">{row[0]}</Y>' for age, row in rows.items()) + "</Axis>"
        else:
            cells = {age: "".join(f'<Y t="{t}">{q}</Y>' for t, q in enumerate(row, first)) for age, row in rows.items()}
            values = "".join(f'<Axis t="{age}"><Axis>{row}</Axis></Axis>' for age, row in cells.items())
        about = f"<TableDescription>{description}</TableDescription>" + "".join(f'<AxisDef id="{a}"/>' for a in axes)
        return f"<Table><MetaData>{about}</MetaData><Values>{values}</Values></Table>"

    about = f"<ContentType>{content}</ContentType><TableName>{name}</TableName>"
    tables = "".join(table(*part) for part in parts)
    return f'\ufeff<?xml version="1.0"?><XTbML><ContentClassification>{about}</ContentClassification>{tables}</XTbML>'


def export(*parts, content="Insured Lives Mortality", name="Test", first=1):
    lines = [f'Table Name:,"{name}"', "Table Identity:,1", f"Content Type:,{content}", 'Comments:,"By age, sex"']
    for number, (description, axes, rows) in enumerate(parts, 1):
        lines += ["", f"Table # ,{number}", f"Table Description:,{description}", "Scaling Factor:,0"]
        lines += [f'"Row, Column (if applicable)->id:",{",".join(axes)}', ""]
        columns = range(first, first + max(map(len, rows.values()))) if len(axes) > 1 else [1]
        lines += [",".join(map(str, row)) for row in [["Row\\Column", *columns], *([a, *q] for a, q in rows.items())]]
    return "\n".join(lines)


@pytest.fixture(params=[xtbml, export])
def saved(request, tmp_path):
    def save(*parts, **about):
        (tmp_path / "table").write_text(request.param(*parts, **about), encoding="utf-8")
        return tmp_path / "table"

    return save


def yearly(mortality, age, years):
    return pytest.approx([-math.expm1(-mortality.hazard_curve(age)(year)) for year in range(years)])


def saver(file, age=60, horizon=3, **keys):
    return pdesolve.problem("merton", mortality={"file": file, **keys}, age=age, horizon=horizon)


def test_one_table(saved):
    assert read_life_table(saved(ULTIMATE))[:2] == ([60, 61, 62, 63, 64, 65], [0.1, 0.11, 0.12, 0.13, 0.14, 1])


@pytest.mark.parametrize("first", [0, 1])
def test_select_and_ultimate(saved, first):
    file = saved(SELECT, ULTIMATE, first=first)
    with pytest.raises(InputError, match=r'table = "select" .* or "ultimate"'):
        saver(file)
    assert yearly(saver(file, table="ultimate").mortality, 60, 3) == [0.1, 0.11, 0.12]
    selected = saver(file, table="select")
    assert yearly(selected.mortality, 60, 4) == [0.01, 0.02, 0.12, 0.13]
    assert yearly(selected.mortality, 61, 2) == [0.02, 0.12]  # The same life a year on is not selected again.
    for older in (selected.with_params(age=61), pdesolve.problem("merton", **selected.params | {"age": 61})):
        assert yearly(older.mortality, 61, 3) == [0.03, 0.04, 0.13]
    assert "selected at age 60" in pdesolve.solve(selected, method="exact").stats["notes"][0]
    with pytest.raises(InputError, match="no select rates for age 62; the nearest is 61"):
        selected.with_params(age=62)


def test_select_rates_by_attained_age(saved):
    file = saved(("values of q[x-t]+t", *SELECT[1:]), ULTIMATE)
    assert yearly(saver(file, table="select").mortality, 60, 3) == [0.01, 0.04, 0.12]


def test_ultimate_rates_by_age_at_selection(saved):
    rates = {age: [1e-5 * 1.1 ** (age + year) for year in range(11)] for age in range(30, 60)}
    select = ("", ["Age", "Duration"], {age: row[:10] for age, row in rates.items()})
    file = saved(select, ("", ["Age"], {age: row[10:] for age, row in rates.items()}))
    assert yearly(saver(file, 45, table="select").mortality, 45, 11) == rates[45]


def test_a_choice_of_tables_or_years(saved):
    file = saved(("Employee", ["Age"], {60: [0.01], 61: [0.02]}), ("Healthy Annuitant", *ULTIMATE[1:]))
    with pytest.raises(InputError, match="1, 'Employee'; 2, 'Healthy Annuitant'"):
        read_life_table(file)
    assert (read_life_table(file, table=1).qx[0], read_life_table(file, table="annuitant").qx[0]) == (0.01, 0.1)
    file = saved(("", ["Age", "Year"], {60: [0.1, 0.2], 61: [0.3, 0.4]}), first=2000)
    with pytest.raises(InputError, match="years 2000 to 2001"):
        read_life_table(file)
    assert read_life_table(file, year=2001).qx == [0.2, 0.4]


def test_pieces_survivors_and_padding(saved):
    young, old = ("", ["Age"], {0: [0.1], 1: [0.05]}), ("Minimum Age: 5", ["Age"], {5: [0.02], 10: [1]})
    assert read_life_table(saved(young, old, name="Abridged")).ages == [0, 1, 5, 10]
    assert read_life_table(saved(("", ["Age"], {0: [100], 1: [50], 2: [0]}))).qx == [0.5, 1]
    assert read_life_table(saved(("", ["Age"], {60: [0.1], 61: [0.2], 62: [0]}))).ages == [60, 61]


@pytest.mark.parametrize(
    ("part", "about", "message"),
    [
        (ULTIMATE, {"content": "Projection Scale"}, "a table of 'Projection Scale', not of mortality"),
        (("Monthly rates", *ULTIMATE[1:]), {}, "monthly"),
        (("", ["Duration"], ULTIMATE[2]), {}, "rates by Duration"),
        (("", ["Age"], {20: [0.8], 21: [0.9]}), {}, "holds factors"),
        (("", ["Age"], {age: [2 / age] for age in range(20, 80)}), {}, "falls with age"),
        (("", ["Age"], {22: [0.01], 27: [0.02]}), {}, "jump from 22 to 27"),
        (("", ["Age"], {60: [0.1], 61: [1.2]}), {}, r"(Age 61|row 13, column 2): 1\.2 is not a probability"),
        (("", ["Age"], {60: [0.1], 61: ["n/a"]}), {}, "(Age 61|row 13, column 2): 'n/a' is not a number"),
    ],
)
def test_what_is_no_life_table_is_refused(saved, part, about, message):
    with pytest.raises(InputError, match=message):
        read_life_table(saved(part, **about))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE XTbML [<!ENTITY q "0.1">]><XTbML>&q;</XTbML>', "entities"),
        (xtbml(ULTIMATE)[:-20], "not well-formed"),
        ('<?xml version="1.0"?><html/>', "not XTbML"),
        ("<XTbML>" + " " * 2**23 + "</XTbML>", "limit of 8 MB"),
    ],
    ids=["entities", "cut short", "other XML", "too large"],
)
def test_xml_is_limited(tmp_path, text, message):
    (tmp_path / "t.xml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_life_table(tmp_path / "t.xml")


def test_the_last_age_of_lx_closes_the_table_only_when_it_is_needed():
    survivors = {"ages": list(range(10)), "lx": list(range(1000, 0, -100))}
    closed = pdesolve.problem("merton", mortality=survivors, age=0, horizon=10)
    assert closed.params["mortality"]["qx"][-2:] == [0.5, 1] and "9, closes the table" in closed.mortality.reading
    assert closed.with_params(horizon=9).params["mortality"]["qx"][-1] == 0.5
    with pytest.raises(InputError, match="covers ages 0 to 10"):
        closed.with_params(horizon=10.5)


def test_survivors_at_uneven_ages_are_reproduced():
    table = as_mortality({"ages": [0, 10, 20, 25], "lx": [100, 90, 70, 35]})
    assert table.survival(0, [10, 20, 25]) == pytest.approx([0.9, 0.7, 0.35])
