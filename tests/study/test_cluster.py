import json
import socket
import subprocess
import sys

import distributed
import psutil
import pytest
from helpers import TRIANGLE, edited, load, start_cli, wait_for
from test_study import OPF, PGLIB, costs

from otskit.runs.run import Observer
from otskit.study.cluster import run_on_cluster
from otskit.study.single import opf_job


@pytest.fixture
def cluster(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [[*dask, "scheduler", "--port", str(port), *local]]
    commands += 2 * [[*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]]
    (elsewhere := tmp_path / "cluster").mkdir()
    processes = [psutil.Popen(c, cwd=elsewhere, stderr=subprocess.DEVNULL) for c in commands]
    yield address, processes[1:]
    for process in processes:
        if process.poll() is None:
            process.kill()
        process.wait()


@pytest.mark.slow
def test_no_run_is_lost_with_a_killed_worker(tmp_path, cluster):
    address, workers = cluster
    edited(tmp_path, TRIANGLE, name="mine.m")  # a relative path that no worker can see
    client = start_cli(
        "compare", "mine.m", *PGLIB, *OPF, "--scheduler", address, "--json", cwd=tmp_path
    )
    wait_for(lambda: next((worker for worker in workers if worker.children()), None)).kill()
    found = costs(json.loads(client.communicate(timeout=120)[0]))
    assert found.pop("mine") > 1500
    assert found == pytest.approx(PGLIB, rel=1e-4)


def test_the_cluster_forgets_a_run_once_it_is_delivered(cluster):
    """What it still held, it would run again on losing a worker."""
    address, delivered = cluster[0], []
    jobs = [opf_job(load(case), "ac", "ipopt", ()) for case in ("case5_pjm", "case14_ieee")]
    with distributed.Client(address, timeout=60, set_as_default=False) as onlooker:

        def finished(job, result):
            wait_for(lambda: not any(job.key in key for key in onlooker.who_has()), 10)
            delivered.append(result.status)

        run_on_cluster(jobs, address, Observer(), finished)
    assert delivered == ["feasible", "feasible"]


@pytest.mark.slow
def test_no_scenario_is_lost_with_a_killed_worker(tmp_path, cluster):
    address, workers = cluster
    factors = [str(0.5 + k / 1000) for k in range(501)]
    (tmp_path / "h.csv").write_text("\n".join(["load_factor", *factors]))
    with distributed.Client(address, timeout=60, set_as_default=False) as onlooker:
        onlooker.wait_for_workers(2, timeout=60)
    flags = "--scenarios", "h.csv", "--open", 3, "--out", "kept", "--scheduler", address, "--json"
    client = start_cli("opf", "case30_ieee", *flags, cwd=tmp_path)
    wait_for(lambda: all(w.children() for w in workers) and list(tmp_path.glob("kept/*/*.jsonl")))
    workers[0].kill()
    assert not client.children()
    scenarios = json.loads(client.communicate(timeout=120)[0])["scenarios"]
    assert [each["status"] for each in scenarios] == ["feasible"] * len(factors)
    assert scenarios[-1]["baseline_cost"] == pytest.approx(8208.5, rel=1e-4)  # PGLib's
    assert (found := [each["cost"] for each in scenarios]) == sorted(set(found))
