"""Where a model runs on this machine: right here, or several runs at once."""

import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, Protocol

from surrel._arrays import Floats
from surrel.errors import InputError, ModelError
from surrel.evaluation.models import Model
from surrel.evaluation.outcome import Outcome, attempt, failure
from surrel.evaluation.processes import kill_tree

Jobs = Iterable[tuple[int, Floats]]
Finished = Iterator[tuple[int, Outcome]]


class Backend(Protocol):
    size: int  # how many runs it takes at once

    def map(self, jobs: Jobs) -> Finished:
        """Each numbered batch's outcome, as it finishes."""

    def close(self) -> None:
        """End whatever still runs."""


class Inline:
    size = 1

    def __init__(self, model: Model) -> None:
        self._model = model

    def map(self, jobs: Jobs) -> Finished:
        return ((number, attempt(self._model, x)) for number, x in jobs)

    def close(self) -> None:
        pass


class Threads:
    """For runs that happen in other processes. `abort` ends those."""

    def __init__(
        self, run: Callable[[Floats], Outcome], abort: Callable[[], None], size: int
    ) -> None:
        self._run, self._abort, self._pool, self.size = run, abort, ThreadPoolExecutor(size), size

    def map(self, jobs: Jobs) -> Finished:
        running: dict[Future[Outcome], int] = {}

        def finished(until: int) -> Finished:
            while len(running) > until:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()

        for number, x in jobs:
            running[self._pool.submit(self._run, x)] = number
            yield from finished(self.size - 1)
        yield from finished(0)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._abort()
        self._pool.shutdown()


def pickled(model: Model) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(model))
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to workers ({type(error).__name__}: {error}). Open files "
            "and connections inside its function, or use one worker and no timeout."
        ) from error


def in_processes(model: Model, size: int, timeout: float | None) -> Threads:
    """Each worker has a pool of its own, so that a crash or a time-out costs only its run."""
    sent = pickled(model)
    workers, idle = (
        [_Worker(model, sent, timeout) for _ in range(size)],
        queue.SimpleQueue[_Worker](),
    )
    for worker in workers:
        idle.put(worker)

    def run(x: Floats) -> Outcome:
        worker = idle.get()
        try:
            return worker.run(x)
        finally:
            idle.put(worker)

    def abort() -> None:
        for worker in workers:
            worker.closed = True
            worker.stop()

    return Threads(run, abort, size)


class _Worker:
    def __init__(self, model: Model, sent: bytes, timeout: float | None) -> None:
        self._model, self._sent, self._timeout = model, sent, timeout
        self._pool: Any = None
        self._pid, self.closed = 0, False

    def run(self, x: Floats) -> Outcome:
        from loky import BrokenProcessPool, ProcessPoolExecutor

        if self._pool is None:  # its start does not count towards the time-out
            self._pool = pool = ProcessPoolExecutor(1)
            try:
                self._pid = pool.submit(_settle, self._sent, os.getpid()).result()
            except Exception as error:
                raise ModelError(f"A worker could not load the model: {error}") from error
        start = time.perf_counter()
        try:
            if not self.closed:
                return self._pool.submit(_run_here, x).result(
                    self._timeout and self._timeout * len(x)
                )
            cause = "it was cancelled"
        except TimeoutError:
            cause = f"it ran past the timeout of {self._timeout:g} s"
        except BrokenProcessPool:
            cause = "its process died"
        self.stop()
        return failure(self._model, len(x), cause, time.perf_counter() - start)

    def stop(self) -> None:
        pool, self._pool, pid, self._pid = self._pool, None, self._pid, 0
        if pid:
            kill_tree(pid)
        if pool:
            pool.shutdown(kill_workers=True)


_settled: list[Model] = []


def _settle(sent: bytes, parent: int) -> int:
    """In a worker: take the model, leave Ctrl-C to the parent, and never outlive it."""
    import cloudpickle

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        kill_tree(os.getpid())

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()
    _settled[:] = [cloudpickle.loads(sent)]
    return os.getpid()


def _run_here(x: Floats) -> Outcome:
    return attempt(_settled[0], x)
