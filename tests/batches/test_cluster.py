import os
import socket
import threading
import time
from pathlib import Path

import psutil
import pytest

import pdesolve
from pdesolve.batches import pools
from pdesolve.cli import main

distributed = pytest.importorskip("distributed")
MODEL = Path(__file__).parents[1] / "files" / "perpetuity.py"


@pytest.fixture(scope="module")
def cluster():
    """A scheduler and two worker processes, on loopback only."""
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    # Even with no dashboard the scheduler serves health checks, by default on a fixed port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **settings) as running:
        yield running


def test_a_worker_killed_part_way_changes_nothing(cluster, tmp_path):
    rows = "".join(f"{row / 100},{'wait' if row == 12 else 'no'}\n" for row in range(1, 31))
    (tmp_path / "rates.csv").write_text("rate,mishap\n" + rows)
    command = ["batch", str(MODEL), str(tmp_path / "rates.csv"), "--folder", str(tmp_path)]

    def solvers_of_the_stalled_row():
        lines = (tmp_path / "marks").read_text().splitlines() if (tmp_path / "marks").exists() else []
        return [int(line.split()[0]) for line in lines if line.endswith(" 0.12")]

    def kill_its_worker():
        deadline = time.monotonic() + 120
        while not solvers_of_the_stalled_row() and time.monotonic() < deadline:
            time.sleep(0.02)
        for worker in psutil.Process(os.getpid()).children():
            if worker.pid in solvers_of_the_stalled_row():
                worker.kill()
                break
        (tmp_path / "go").touch()

    killer = threading.Thread(target=kill_its_worker)
    killer.start()
    assert main([*command, "-o", str(tmp_path / "cluster.csv"), "--scheduler", cluster.scheduler_address]) == 0
    killer.join()
    assert len(set(solvers_of_the_stalled_row())) == 2
    assert main([*command, "-o", str(tmp_path / "local.csv"), "--workers", "1"]) == 0
    assert (tmp_path / "cluster.csv").read_bytes() == (tmp_path / "local.csv").read_bytes()


def test_books_and_sweeps_on_a_client(cluster):
    vary = {"spot": [90, 100, -1], "exercise": ["american", "european"]}
    with distributed.Client(cluster, set_as_default=False) as client:
        for results in ("price", None):
            options = {"tol": 1e-3, "results": results, "progress": False}
            remote = pdesolve.sweep("american-option", vary, scheduler=client, **options)
            assert remote.to_pandas().equals(pdesolve.sweep("american-option", vary, workers=1, **options).to_pandas())
            assert remote.failed == 2


def test_an_address_with_no_scheduler(monkeypatch):
    monkeypatch.setattr(pools, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as closed, pytest.raises(pdesolve.InputError, match="cannot reach"):
        closed.bind(("127.0.0.1", 0))
        pdesolve.batch(MODEL, {"rate": [0.1]}, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}", progress=False)
