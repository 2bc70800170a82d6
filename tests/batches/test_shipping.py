import threading
from typing import Any

import pdesolve

MODEL = """
import pdesolve

class Base(pdesolve.Problem):
    rate: float = 0.04

    @pdesolve.direct_method("exact")
    def exact(self, tol):
        return pdesolve.Answer({"worth": 1 / self.rate}, {"worth": 0.0})
"""


def test_a_subclass_of_a_model_file_reaches_workers_and_a_row_that_cannot_fails_alone(tmp_path):
    (tmp_path / "base.py").write_text(MODEL, encoding="utf-8")

    class Child(type(pdesolve.problem(str(tmp_path / "base.py")))):
        extra: Any = None

    rows = [{"rate": 0.5}, {"rate": 0.1, "extra": threading.Lock()}, {"rate": 0.25}]
    result = pdesolve.batch(Child, rows, tmp_path / "out.csv", workers=2, progress=False)
    assert result["worth"][[0, 2]].tolist() == [2, 4]
    assert result.failed == 1 and "extra cannot be sent" in result["status"][1]
