"""No solver is left running, no half-written output is read, and no stranger is signalled."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest

from surrel.evaluation.backends import Inline, in_processes
from surrel.models.function import FunctionModel
from surrel.models.solver import processes
from surrel.models.solver.processes import Programs

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="setsid and signals")

LAUNCHERS = {
    "ampersand": "sh solver.sh &",
    "nohup": "nohup sh solver.sh >/dev/null 2>&1 &",
    "setsid": "setsid sh solver.sh &",
    "double fork": "(setsid sh -c 'sh solver.sh &' &) &",
    "no environment": "env -i sh solver.sh &",
}
# The solver leaves its parent and its session, and the launcher goes on.
DETACHED = "setsid sh -c 'sleep 60 & echo $! >> {}'; sleep {}"


def running(file):
    found = []
    for pid in file.read_text().split():
        with suppress(psutil.NoSuchProcess):
            found += [pid] * (psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE)
    return found


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def outcomes(backend, *points):
    done = dict(backend.map((i, np.array([[x]], float)) for i, x in enumerate(points)))
    return [done[i] for i in range(len(points))]


def model(function):
    return FunctionModel(function, ["x"], {}, False)


@pytest.mark.parametrize("launcher", [*LAUNCHERS.values(), "setsid env -i sh solver.sh &"])
def test_a_solver_in_the_background_is_waited_for(tmp_path, launcher):
    (tmp_path / "solver.sh").write_text("printf 1 > out; sleep 0.3; printf 23 >> out")
    warnings = []
    assert Programs().run(["sh", "-c", launcher], tmp_path, None, warn=warnings.append) == 0
    assert (tmp_path / "out").read_text() == "123"
    assert "cannot see its exit status" in warnings[0]


@pytest.mark.parametrize("launcher", LAUNCHERS.values(), ids=LAUNCHERS)
@pytest.mark.parametrize(("then", "status"), [("", None), ("sleep 60", None), ("exit 3", 3)])
def test_a_failed_run_leaves_no_solver(tmp_path, launcher, then, status):
    (tmp_path / "solver.sh").write_text("echo $$ > pid; exec sleep 60")
    script = f"{launcher}\nuntil [ -s pid ]; do sleep 0.01; done\n{then}"
    assert Programs().run(["sh", "-c", script], tmp_path, 0.3 if status is None else 30) == status
    assert not running(tmp_path / "pid")


def test_a_daemon_serves_later_runs_and_ends_with_the_analysis(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "_IDLE_SECONDS", 0.3)
    programs, warnings, pids = Programs(), [], tmp_path / "pids"
    command = ["sh", "-c", DETACHED.format(pids, 0)]
    assert programs.run(command, tmp_path, None, warn=warnings.append) == 0
    assert "'sleep' running but idle" in warnings[0]
    monkeypatch.setattr(processes, "_IDLE_SECONDS", 60)
    assert programs.run(command, tmp_path, 5) == 0
    assert len(running(pids)) == 2
    programs.abort()
    assert not running(pids)


def test_an_idle_solver_that_holds_its_output_open_is_no_daemon(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "_IDLE_SECONDS", 0.1)
    command = ["sh", "-c", "(printf 1; sleep 0.6; printf 23) > out &"]
    assert Programs().run(command, tmp_path, None, ["out"]) == 0
    assert (tmp_path / "out").read_text() == "123"


def test_a_stranger_in_the_folder_and_another_analysis_are_not_signalled(tmp_path):
    other, strangers = Programs(), []
    (tmp_path / "other").mkdir()

    def start():
        strangers.append(subprocess.Popen(["sleep", "60"], cwd=tmp_path))
        strangers.append(other.run(["sleep", "0.6"], tmp_path / "other", None))

    (thread := threading.Timer(0.1, start)).start()
    programs = Programs()
    assert programs.run(["sleep", "60"], tmp_path, 0.4) is None
    programs.abort()
    thread.join()
    with strangers[0] as stranger:
        alive = stranger.poll() is None
        stranger.kill()
    assert alive
    assert strangers[1] == 0


def test_a_worker_may_grow_and_is_replaced_however_it_ends(tmp_path):
    held, pids = [], tmp_path / "pids"

    def g(x):
        if x == 1:
            held.append(np.ones(50_000_000))
            time.sleep(1.1)
        if x in (2, 3):
            subprocess.run(DETACHED.format(pids, 60 * (x == 3)), shell=True)
            os._exit(0)
        if x == 4:
            os.kill(os.getpid(), signal.SIGTERM)
        return os.getpid()

    with closing(in_processes(model(g), 1, 30)) as backend:
        first, grown, later, left, killed, last = outcomes(backend, 0, 1, 0, 2, 4, 0)
        assert first.values == grown.values == later.values != last.values
        assert (left.cause, left.interrupted) == ("its process died with status 0", False)
        assert killed.interrupted
        assert not running(pids)
        psutil.Process(pid := int(last.values[0, 0])).kill()
        wait_for(lambda: psutil.Process(pid).status() == psutil.STATUS_ZOMBIE)
        wait_for(lambda: psutil.Process(pid).num_threads() == 1)
        assert outcomes(backend, 0)[0].cause is None
    with closing(in_processes(model(g), 1, 0.5)) as backend:
        assert outcomes(backend, 3)[0].cause == "it ran past the timeout of 0.5 s"
        assert not running(pids)


SCRIPT = """
import signal, subprocess, sys
from contextlib import closing
from pathlib import Path
import numpy as np
from surrel._util.threads import Ahead
from surrel.evaluation.backends import Inline, in_processes
from surrel.models.function import FunctionModel
from surrel.models.solver.processes import Programs

Ahead(str, [0], 2)  # the surrogate's spare thread must not hide what a run starts
signal.signal(signal.SIGINT, signal.default_int_handler)
kind, line = sys.argv[1:]
if kind == "command":
    Programs().run(["sh", "-c", line], Path(), None)
else:
    model = FunctionModel(lambda x: subprocess.call(line, shell=True), ["x"], {}, False)
    with closing(Inline(model) if kind == "inline" else in_processes(model, 1, None)) as backend:
        list(backend.map([(0, np.zeros((1, 1)))]))
"""


@pytest.mark.parametrize("kind", ["command", "inline", "worker"])
@pytest.mark.parametrize("ending", [None, signal.SIGINT, signal.SIGKILL])
def test_no_solver_outlives_surrel(tmp_path, kind, ending):
    if kind == "command" and not ending:
        ending = signal.SIGTERM
    pids = tmp_path / "pids"
    line = f"echo $$ >> {pids}; " + DETACHED.format(pids, 60 if ending else 0)
    command = [sys.executable, "-c", SCRIPT, kind, line]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: pids.exists() and len(pids.read_text().split()) == 2)
        if ending:
            process.send_signal(ending)
    wait_for(lambda: not running(pids), 10 if ending in (signal.SIGKILL, signal.SIGTERM) else 0)


def test_what_another_thread_starts_gets_no_mark():
    done = threading.Event()
    (thread := threading.Thread(target=done.wait)).start()
    backend = Inline(model(lambda x: float(os.environ.get("SURREL_RUN") is None)))
    (outcome,) = outcomes(backend, 0)
    done.set()
    thread.join()
    assert outcome.values == 1


def test_a_solver_that_was_ended_from_outside_is_run_again_next_time(outside):
    outside.solver_also(
        "if a > 3.9 and not os.path.exists(sys.argv[1] + '.ended'):\n"
        "    open(sys.argv[1] + '.ended', 'w'); os.kill(os.getpid(), 15)"
    )
    assert outside.run(batch=4).failed_calls == 1
    assert outside.run(batch=4).failed_calls == 0
