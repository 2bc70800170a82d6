import pytest

from pdesolve import InputError
from pdesolve.files.problem_file import read_problem_file

TEXT = '# A put in Zürich\nproblem = "american-option"\n\n[params]\nspot = 95.5\n'


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" = ", "\u00a0=\u00a0").encode(),
    ],
)
def test_problem_files_as_editors_save_them(tmp_path, content):
    (tmp_path / "put.toml").write_bytes(content)
    assert read_problem_file(tmp_path / "put.toml")[:2] == ("american-option", {"spot": 95.5})


@pytest.mark.parametrize(
    ("line", "message"), [("rate = 5%", "line 6.*'rate = 5%'"), ('rate = {file = "rente-ø.csv"}', "line 6.*not UTF-8")]
)
def test_the_line_at_fault_is_named(tmp_path, line, message):
    (tmp_path / "put.toml").write_bytes(f"{TEXT}{line}\n".encode("cp1252"))
    with pytest.raises(InputError, match=message):
        read_problem_file(tmp_path / "put.toml")
