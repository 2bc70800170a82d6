import io
import json
import sys
import tomllib

import pytest

from pdesolve.cli import main

MODEL = '''
import pdesolve

class Tagged(pdesolve.Problem):
    """Grows as √t, at most σ − 1."""
    tag: str = pdesolve.parameter("α", "a label ≤ 9 letters")
    hedged: bool = False
    rate: float = 0.04

    @pdesolve.direct_method("exact")
    def exact(self, tol):
        return pdesolve.Answer({"length": len(self.tag)}, {"length": 0.0})
'''


@pytest.fixture
def model(tmp_path):
    (tmp_path / "tagged.py").write_text(MODEL, encoding="utf-8")
    return str(tmp_path / "tagged.py")


def printed_in_cp1252(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(arguments) == 0
    return stream.buffer.getvalue()


def test_an_encoding_without_greek_gets_it_spelled(model, monkeypatch):
    assert b"sqrt t, at most sigma - 1" in printed_in_cp1252(monkeypatch, "describe", model)
    assert b"per sqrt year" in printed_in_cp1252(monkeypatch, "solve", "american-option", "--help")
    problem_file = printed_in_cp1252(monkeypatch, "describe", model, "--toml")
    assert tomllib.loads(problem_file.decode("ascii"))["params"]["tag"] == "α"


@pytest.mark.parametrize(
    "flags",
    [
        "--hedged --rate -0.01 --tag 007 --json",
        "--tag=007 --rate=-1% --hedged --json",
        "--json --tag 007 --rate -1% --hedged",
        "--json --hedged yes --tag 007 --rate -1%",
    ],
)
def test_flags_follow_their_parameters_types(model, capsys, flags):
    assert main(["solve", model, *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["params"] == {"tag": "007", "hedged": True, "rate": -0.01}


def test_a_problem_file_is_described_by_its_models_path(model, tmp_path, capsys):
    (tmp_path / "p.toml").write_text('problem = "tagged.py"', encoding="utf-8")
    assert main(["describe", str(tmp_path / "p.toml"), "--toml"]) == 0
    assert tomllib.loads(capsys.readouterr().out)["problem"] == model


def test_only_a_boolean_flag_may_stand_bare(model, capsys):
    assert main(["solve", model, "--tag", "--hedged"]) == 2
    assert "--tag needs a value" in capsys.readouterr().err


def test_a_sweep_keeps_text_as_text(model, capsys):
    assert main(["sweep", model, "--vary", "tag=007,1", "--workers", "1"]) == 0
    assert "007,3.0" in capsys.readouterr().out


def test_a_problem_is_found_in_any_letter_case(tmp_path, capsys):
    (tmp_path / "p.toml").write_text('problem = "MERTON"\nmethod = "exact"', encoding="utf-8")
    assert main(["solve", str(tmp_path / "p.toml")]) == 0
    assert capsys.readouterr().out.startswith("merton by exact")
