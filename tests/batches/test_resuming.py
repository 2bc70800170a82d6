import os
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
from filelock import FileLock

import pdesolve
from pdesolve import InputError
from pdesolve.batches.journal import Journal

MODEL = Path(__file__).parents[1] / "files" / "perpetuity.py"
QUIET = {"progress": False, "workers": 1}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def kept(folder):
    return sum(path.read_bytes().count(b'"ok"') for path in folder.glob("*.partial"))


@contextmanager
def start(folder, *arguments):
    # A test run in the background inherits an ignored SIGINT, which a terminal's command does not.
    launch = (
        "import signal, sys; from pdesolve.cli import main\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    )
    command = [sys.executable, "-c", launch, "batch", *map(str, arguments), "-o", "out.csv", "--workers", "2"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True, start_new_session=True) as run:
        try:
            yield run
        finally:
            run.kill()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def rates_file(folder, stalled=None):
    rows = (f"{row},{row / 100},{'wait' if row == stalled else 'no'}\n" for row in range(1, 41))
    (folder / "rates.csv").write_text("id,rate,mishap\n" + "".join(rows))
    return folder / "rates.csv"


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
def test_a_capital_guarantee_batch_survives_a_kill(tmp_path):
    members = "".join(f"{row},{1000 * row},2\n" for row in range(24))
    (tmp_path / "members.csv").write_text("member,wealth,horizon\n" + members)
    with start(tmp_path, "capital-guarantee", "members.csv") as run:
        wait_until(lambda: kept(tmp_path) >= 3)
        workers = psutil.Process(run.pid).children()
        run.kill()
        wait_until(lambda: all(map(has_ended, workers)))
    assert len(workers) >= 2 and not (tmp_path / "out.csv").exists()
    done = kept(tmp_path)
    resumed = pdesolve.batch("capital-guarantee", tmp_path / "members.csv", tmp_path / "out.csv", **QUIET)
    whole = pdesolve.batch("capital-guarantee", tmp_path / "members.csv", tmp_path / "whole.csv", **QUIET)
    assert (resumed.resumed, resumed.rows, resumed.failed) == (done, 24, 0)
    assert resumed.path.read_bytes() == whole.path.read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["members.csv", "out.csv", "whole.csv"]


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
def test_ctrl_c_stops_a_stuck_run_and_no_finished_row_is_solved_again(tmp_path):
    (tmp_path / "out.csv").write_text("yesterday's results")
    rates = rates_file(tmp_path, stalled=6)
    with start(tmp_path, MODEL, rates, "--folder", tmp_path) as run:
        wait_until(lambda: kept(tmp_path) == 5)
        wait_until(lambda: len(set((tmp_path / "marks").read_text().split()[::2])) == 2)
        os.killpg(run.pid, signal.SIGINT)
        message = run.communicate(timeout=60)[1]
    assert run.returncode == 130 and "again to resume" in message and "Traceback" not in message
    assert (tmp_path / "out.csv").read_text() == "yesterday's results"
    (tmp_path / "go").touch()
    result = pdesolve.batch(MODEL, rates, tmp_path / "out.csv", params={"folder": str(tmp_path)}, **QUIET)
    solves = Counter((tmp_path / "marks").read_text().split()[1::2])
    assert [solves[f"0.0{row}"] for row in range(1, 6)] == [1] * 5
    assert list(result["id"]) == [str(row) for row in range(1, 41)]


@pytest.fixture
def interrupted(tmp_path, monkeypatch):
    """A run that stopped after three rows, and the call that goes on with it."""
    (tmp_path / "income.csv").write_text("time,income\n0,1\n")
    (tmp_path / "model.py").write_text(MODEL.read_text())
    rates, append = rates_file(tmp_path), Journal.append

    def run(**options):
        params = {"income": {"file": str(tmp_path / "income.csv")}}
        return pdesolve.batch(tmp_path / "model.py", rates, tmp_path / "out.csv", params=params, **QUIET, **options)

    def append_three(journal, chunk, solved):
        if chunk[0].cells[0] == "4":
            raise KeyboardInterrupt
        append(journal, chunk, solved)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Journal, "append", append_three)
        run()
    return run


@pytest.mark.parametrize(("cut", "resumed"), [(None, 3), (-1, 2), (-20, 2), (5, 0)])
def test_a_torn_line_is_solved_again(interrupted, tmp_path, cut, resumed):
    (journal,) = tmp_path.glob("*.partial")
    journal.write_bytes(journal.read_bytes()[:cut])
    result = interrupted()
    assert result.resumed == resumed and list(result["worth"]) == [1 / (row / 100) for row in range(1, 41)]


@pytest.mark.parametrize(
    ("name", "old", "new", "resumed", "second"),
    [
        ("rates.csv", "2,0.02", "2,0.5", 1, 2),
        ("rates.csv", "40,0.4", "40,0.5", 3, 50),
        ("income.csv", "0,1", "0,3", 0, 150),
        ("model.py", "/ self.rate", "/ self.rate / 2", 0, 25),
    ],
)
def test_nothing_stale_is_reused(interrupted, tmp_path, name, old, new, resumed, second):
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    result = interrupted()
    assert (result.resumed, result["worth"][1], result.rows) == (resumed, second, 40)
    assert not list(tmp_path.glob("*.partial"))


def test_other_settings_start_afresh(interrupted):
    assert interrupted(tol=1e-3).resumed == 0


def test_two_runs_cannot_share_an_output(interrupted, tmp_path):
    with FileLock(tmp_path / ".out.csv.lock"), pytest.raises(InputError, match="Another run"):
        interrupted()
    assert interrupted().resumed == 3
