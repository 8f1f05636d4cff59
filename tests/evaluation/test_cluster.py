"""Workers of a Dask cluster die, and the analysis that uses them ends."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing

import distributed
import psutil
import pytest
from test_processes import DETACHED, model, outcomes, running, wait_for

from surrel.evaluation.cluster import Cluster

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="setsid and signals")


def local(**workers):
    return distributed.LocalCluster(
        host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50,
        scheduler_kwargs={"dashboard": False, "allowed_failures": 1}, **workers,
    )  # fmt: skip


@pytest.fixture(scope="module")
def address():
    """One worker with two threads, so that all runs queue on it. A loop replaces it when it dies.

    Dask's own nanny gives up on a worker that dies just after its start.
    """
    with local(n_workers=0) as cluster:
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        worker += ["--no-nanny", "--no-dashboard", "--nthreads", "2", "--host", "127.0.0.1"]
        keeper = subprocess.Popen(
            ["sh", "-c", 'while :; do "$@"; done', "sh", *worker],
            stderr=subprocess.DEVNULL, start_new_session=True,
        )  # fmt: skip
        try:
            wait_for(lambda: cluster.scheduler.workers)
            yield cluster.scheduler_address
        finally:
            os.killpg(keeper.pid, signal.SIGKILL)
            keeper.wait()


@pytest.mark.slow
def test_only_the_point_that_kills_its_worker_fails(address, tmp_path):
    pids = tmp_path / "pids"

    def g(x):
        if x == 0:
            subprocess.run(DETACHED.format(pids, 0), shell=True)
            os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(0.2)
        return x

    with closing(Cluster(model(g), address)) as cluster:
        killer, *others = outcomes(cluster, *range(6))
    assert "every worker that tried it died" in killer.cause
    assert killer.interrupted
    assert [other.values.item() for other in others] == [1, 2, 3, 4, 5]
    wait_for(lambda: not running(pids), 10)


def test_a_function_may_crash_or_time_out_and_is_repeated_if_ended_from_outside(address, tmp_path):
    def g(x):
        if x == 0:
            os._exit(1)
        if x == 1 and not (tmp_path / "ended").exists():
            (tmp_path / "ended").touch()
            os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(60 * (x == 2))
        return x

    with closing(Cluster(model(g), address, timeout=0.5)) as cluster:
        crashed, repeated, slow = outcomes(cluster, 0, 1, 2)
    assert (crashed.cause, crashed.interrupted) == ("its process died with status 1", False)
    assert repeated.values.item() == 1
    assert slow.cause == "it ran past the timeout of 0.5 s"


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_solver_outlives_the_client(address, outside, tmp_path, ending):
    pids = tmp_path / "pids"
    outside.solver_also(f"os.system({DETACHED.format(pids, 60)!r})")
    command = [sys.executable, "-m", "surrel", "run", outside.path, "--scheduler", address]
    command.append("--no-report")
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: pids.exists() and len(running(pids)) == 2)
        process.send_signal(ending)
    wait_for(lambda: not running(pids), 10 if ending == signal.SIGKILL else 0)
    time.sleep(0.3)
    assert len(outside.calls) == 2  # the queued runs never start


def test_a_cluster_without_workers_is_named(monkeypatch, caplog):
    monkeypatch.setattr("surrel.evaluation.cluster._EMPTY_SECONDS", 0.05)
    with (
        local(n_workers=0) as empty,
        closing(Cluster(model(lambda x: x), empty.scheduler_address)),
    ):
        wait_for(lambda: "has no workers" in caplog.text, 10)
