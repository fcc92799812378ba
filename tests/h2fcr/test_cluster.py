"""The same work on a Dask cluster whose workers share no folder with the command."""

import socket
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest

from fcr_core.errors import RunError
from fcr_core.site import load_site
from h2fcr.cli import workers
from h2fcr.cli.workers import open_executor
from scheduler.sweep.cases import make_cases
from scheduler.sweep.run import run_sweep
from scheduler.synthetic import synthetic_prices

ROOT = Path(__file__).parents[2]


@pytest.fixture
def cluster(tmp_path_factory, free_port):
    """A scheduler's address, and its two workers' processes."""
    from distributed import Client

    address, folder = f"tcp://127.0.0.1:{free_port}", tmp_path_factory.mktemp("cluster")

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen(command, cwd=folder, env={"PYTHONPATH": str(ROOT)}, stderr=subprocess.DEVNULL)

    processes = [start("scheduler", "--port", str(free_port))]
    processes += [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_sweep_that_loses_a_worker_equals_the_pools(cluster, tmp_path):
    address, (victim, _) = cluster
    prices = synthetic_prices(datetime(2025, 1, 6, tzinfo=UTC), 8 * 168)
    cases = make_cases(load_site("paper"), {"hydrogen.price_eur_per_kg": [1 + n / 4 for n in range(16)]})

    def kill_a_worker(done, total):
        if done == 3:
            victim.kill()

    with open_executor(None, address) as executor:
        remote = run_sweep(cases, lambda _: prices, executor, tmp_path / "remote", progress=kill_a_worker)
    with open_executor(2, None) as executor:
        local = run_sweep(cases, lambda _: prices, executor, tmp_path / "local")
    assert victim.wait() < 0
    assert all(case.totals for case in remote)
    assert [each.totals for each in remote] == [each.totals for each in local]
    assert remote == local


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with (
            pytest.raises(RunError, match=f"no Dask scheduler answered at {address}"),
            open_executor(None, address),
        ):
            pass
