"""Run a program without a shell, and end it with everything it started."""

import os
import signal
import subprocess
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil

STDOUT, STDERR = "stdout.txt", "stderr.txt"


def kill_tree(pid: int) -> None:
    """Its descendants, also those that have left its process group, and then itself."""
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in [*root.children(recursive=True), root]:
            with suppress(psutil.Error):
                process.kill()


class Programs:
    """The programs that one analysis has running."""

    def __init__(self) -> None:
        self._running: set[int] = set()
        self.aborted = False

    def run(self, command: Sequence[str], folder: Path, timeout: float | None) -> int | None:
        """The exit status, or None after a time-out. Its output goes to two files in the folder."""
        with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
            # In a session of its own, Ctrl-C cannot make it look like a run that failed.
            process = subprocess.Popen(
                command, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err,
                start_new_session=True,
            )  # fmt: skip
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            _end(process.pid)

        # A timer, since waiting with a time-out polls and would add up to 50 ms to every run.
        timer = threading.Timer(timeout, expire) if timeout else None
        try:
            self._running.add(process.pid)
            if timer:
                timer.start()
            if not self.aborted:
                process.wait()
        finally:
            if timer:
                timer.cancel()
            self._running.discard(process.pid)
            if process.poll() is None:
                _end(process.pid)
                process.wait()
        return None if expired.is_set() else process.returncode

    def abort(self) -> None:
        self.aborted = True
        for pid in list(self._running):
            _end(pid)


def _end(pid: int) -> None:
    kill_tree(pid)
    if hasattr(os, "killpg"):  # orphans stay in the group
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
