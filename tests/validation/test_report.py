import base64
import re
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

import pytest

import pdesolve
from pdesolve.cli import main
from pdesolve.convergence import Convergence, Row
from pdesolve.validation.outcome import Outcome
from pdesolve.validation.report import write_report

ROWS = [
    Row(41, 10, 6.0, None, None, 0.1),
    Row(81, 20, 6.16, 0.16, None, 0.1),
    Row(161, 40, 6.2, 0.04, 2.0, 0.1),
    Row(321, 80, 6.21, 0.01, 2.0, 0.1),
]
STUDY = Convergence("american-option", "pde", "price", ROWS, 2.0, 6.2133)
CASE = Outcome(
    "american-option", "case", "case 1", True, "price", 6.09, 6.0903, 1e-3, 2e-5, "pde", "Castañeda 2006", {"spot": 90}
)
ORDER = Outcome("american-option", "order", "order 1", True, "order of price", 1.8, 2.0, convergence=STUDY)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


def parsed(path):
    """The page as a tree. With its empty elements closed it is XML, so any unbalanced tag fails here."""
    page = path.read_text(encoding="utf-8")
    return ElementTree.fromstring(re.sub(r"<((?:meta|link|img)\b[^>]*)>", r"<\1/>", page))


def report(path, *outcomes):
    write_report(outcomes, path)
    return parsed(path)


def text(element):
    return "".join(element.itertext())


def rows(page):
    return [[text(cell) for cell in line] for line in page.iter("tr")]


def test_a_case_shows_its_source_reference_result_and_error(path):
    page = report(path, CASE, replace(CASE, quantity="delta"))
    assert ["price", "6.09", "6.0903", "3.00e-04", "1.00e-03", "2.00e-05", "passed"] in rows(page)
    assert rows(page).count(["case 1 by pde. Reference: Castañeda 2006. spot = 90"]) == 1
    assert "Passed: 2 of 2 checks" in text(page)
    assert "FAILED" not in text(page)


def test_the_page_says_what_was_run_and_what_was_not(path):
    words = text(report(path, CASE))
    assert f"pdesolve {pdesolve.__version__}" in words
    assert all(f"{name} {metadata.version(name)}" in words for name in ("numpy", "scipy", "numba"))
    assert "volatility = 0.2" in words
    assert re.search("Not checked in this run: (?!american-option).*with-profits-fund", words)


def test_an_order_study_has_its_plot_and_its_grids(path):
    page = report(path, ORDER)
    (image,) = page.iter("img")
    svg = base64.b64decode(image.get("src").removeprefix("data:image/svg+xml;base64,"))
    assert ElementTree.fromstring(svg).tag.endswith("svg")
    assert b"fitted order 2.00" in svg
    assert "fitted order 2.00, at least 1.8 required" in text(page)
    assert ["161", "40", "6.2", "4.00e-02", "2.00"] in rows(page)


def test_failures_of_every_kind_are_listed_first(path):
    still = replace(STUDY, rows=[ROWS[0], replace(ROWS[0], change=0.0)], order=None)
    page = report(
        path,
        CASE,
        replace(CASE, passed=False, label="off", result=7.0),
        replace(CASE, passed=False, label="lost", result=float("nan")),
        replace(ORDER, passed=False, result=None, convergence=still),
        Outcome("american-option", "order", "refused", False, message="No convergence."),
    )
    assert "FAILED: 4 of 5 checks" in text(page)
    assert ["american-option", "5", "4", "FAILED"] in rows(page)
    assert [text(item) for item in page.iter("li")] == [
        "american-option, off: price is 7, and should be 6.09 ± 0.001.",
        "american-option, lost: price is nan, and should be 6.09 ± 0.001.",
        "american-option, order 1: order of price is missing, and should be 1.8 or more.",
        "american-option, refused: No convergence.",
    ]
    assert text(page.find("body/section")).count("FAILED") == 4


def test_users_text_stays_text(path):
    typed = """<b id="typed">R&D</b> 'a' < $5$"""
    fields = dict.fromkeys(("problem", "kind", "label", "quantity", "method", "source", "message"), typed)
    study = replace(STUDY, problem=typed, result=typed)
    page = report(path, Outcome(passed=False, params={typed: [typed]}, **fields), replace(ORDER, convergence=study))
    assert page.find(".//*[@id='typed']") is None
    assert text(page.find("body/section/h2")) == page.find("body/section").get("id") == typed
    assert typed in next(page.iter("img")).get("alt")


def test_the_page_needs_nothing_else(path):
    page = report(path, CASE, ORDER)
    targets = {f"#{element.get('id')}" for element in page.iter()}
    addresses = [element.get(key) for element in page.iter() for key in ("src", "href") if element.get(key)]
    assert addresses and all(address.startswith("data:") or address in targets for address in addresses)
    assert not re.search(r"<script|url\(|@import", path.read_text(encoding="utf-8"))


def test_a_write_that_fails_leaves_the_old_report(path, monkeypatch):
    def fill_the_disk(self, page, **options):
        self.write_bytes(page[:100].encode())
        raise OSError(28, "No space left on device")

    path.write_text("last year's")
    monkeypatch.setattr(Path, "write_text", fill_the_disk)
    with pytest.raises(pdesolve.InputError, match="No space left"):
        write_report([CASE], path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["last year's"]


def test_no_outcomes_are_not_reported_as_a_pass(path):
    with pytest.raises(pdesolve.InputError, match="no outcomes"):
        write_report([], path)


def test_the_command_reports_every_check_that_it_ran(path, capsys):
    assert main(["validate", "with-profits-fund", "--report", str(path)]) == 0
    count = int(re.search(r"(\d+) passed", capsys.readouterr().out)[1])
    section = parsed(path).find("body/section")
    assert len(section.findall(".//span[@class='passed']")) == count
    assert len(section.findall(".//img")) == 2
