import pytest

from pdesolve import InputError
from pdesolve.tables import read_life_table

# Made-up figures in the layout of the Human Mortality Database.
HMD = """\
Nowhere, Life tables (period 1x1), Females\tLast modified: 01 Jan 2024;  Methods Protocol: v6 (2017)

  Year          Age         mx       qx    ax      lx      dx      Lx       Tx     ex
  2019         108          .        .     .        .       .       .        .      .
  2020         108      0.66667  0.50000  0.50    1000     500     750     1250   1.25
  2020         109      0.85714  0.60000  0.50     500     300     350      500   1.00
  2020         110+     1.33333  1.00000  0.75     200     200     150      150   0.75
  2021         108      0.50000  0.40000  0.50    1000     400     800     1450   1.45
  2021         109      0.66667  0.50000  0.50     600     300     450      650   1.08
  2021         110+     1.50000  1.00000  0.67     300     300     200      200   0.67
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "life.txt").write_text(text, encoding="utf-8")
        return read_life_table(tmp_path / "life.txt", **options)[:2]

    return read


def test_the_human_mortality_database_layout(read):
    assert read(HMD, year=2021) == ([108, 109, 110], [0.4, 0.5, 1])
    assert read(HMD.replace("qx", "zz"), year="2020") == ([108, 109, 110], [0.5, 0.6, 1])
    with pytest.raises(InputError, match=r"tables for 2019, 2020, 2021\. .* year = 2021"):
        read(HMD)
    with pytest.raises(InputError, match="none for 1900"):
        read(HMD, year=1900)
    with pytest.raises(InputError, match=r"row 4, column 'qx': '\.' is not a number"):
        read(HMD, year=2019)


def test_age_groups_and_periods(read):
    text = "Year Age qx\n2010-2014 0 0.003\n2010-2014 1-4 0.001\n2010-2014 5-9 0.002\n2015-2019 0 0.002\n"
    assert read(text, year=2012) == ([0, 1, 5], [0.003, 0.001, 0.002])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,qx\n60,0.25\n61,0.5\n", {}),
        ("Table 2026\n\n X ;q(x)\n61;0,5\n60;0,25\n", {}),
        ("Age,Qx (per 1000)\n60,250\n61,500\n", {}),
        ('age,lx\n60,"100,000"\n61,"75,000"\n62,"37,500.0"\n', {}),
        ("age,sex,qx\n60,M,0.3\n60,F,0.25\n61,M,0.6\n61,F,0.5\n", {"sex": "female"}),
        ("age,qx male,qx female\n60,0.3,0.25\n61,0.6,0.5\n", {"sex": "F"}),
        ("age,men,women\n60,0.3,0.25\n61,0.6,0.5\n", {"column": "women"}),
    ],
)
def test_every_form_gives_the_clean_table(read, text, options):
    assert read(text, **options) == ([60, 61], [0.25, 0.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,qx\n60,8.8\n61,9.7\n", "row 2, column 'qx': 8.8 is not a probability"),
        ("age,lx\n60,100\n61,101\n", "row 3, column 'lx': got 101 after 100"),
        ("age,qx\n60,0.1\n61,0.1\n63,0.1\n64,0.1\n", "jump from 61 to 63"),
        ("age,qx\n60,0.1\n61,0.1\n62,0.1\n64,0.1\n", "jump from 62 to 64"),
        ("age,qx\n60,0.1\n60,0.2\n", "in row 2 too"),
        ("age,qx male,qx female\n60,0.3,0.25\n", "Choose one"),
        ("age,mx\n60,0.1\n", "needs age, and qx or lx"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
