"""Where a model runs on this machine: right here, or several runs at once."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Protocol

from surrel._util.arrays import Floats
from surrel._util.threads import SPARE
from surrel.errors import InputError
from surrel.evaluation.workers import Workers
from surrel.models.function import FunctionModel
from surrel.models.outcome import Outcome, attempt
from surrel.models.protocol import Model
from surrel.models.solver.command import CommandModel
from surrel.models.solver.marks import VARIABLE, Marked, watchdog

Jobs = Iterable[tuple[int, Floats]]
Finished = Iterator[tuple[int, Outcome]]
# So many runs in a row that are too quick to have started a process show a cheap function.
_QUICK_RUNS, _QUICK_SECONDS = 100, 3e-4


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
        self._marks = isinstance(model, FunctionModel) and _only_thread()
        self._mark, self._quick_runs = "", 0

    def map(self, jobs: Jobs) -> Finished:
        run = self._run_marked if self._marks else partial(attempt, self._model)
        return ((number, run(x)) for number, x in jobs)

    def _run_marked(self, x: Floats) -> Outcome:
        """Mark the processes that the function starts, and end them at Ctrl-C.

        Otherwise they live until Python exits, since a later run may use them.
        """
        if self._quick_runs >= _QUICK_RUNS:  # marking would take as long as such a run
            outcome = attempt(self._model, x)
            self._quick_runs *= outcome.seconds < _QUICK_SECONDS
            return outcome
        self._mark = self._mark or watchdog.mark()
        outer, os.environ[VARIABLE] = os.environ.get(VARIABLE), self._mark
        try:
            outcome = attempt(self._model, x)
            self._quick_runs = self._quick_runs + 1 if outcome.seconds < _QUICK_SECONDS else 0
            return outcome
        except KeyboardInterrupt:
            Marked(self._mark).end()
            raise
        finally:
            if outer is None:
                os.environ.pop(VARIABLE, None)
            else:
                os.environ[VARIABLE] = outer

    def close(self) -> None:
        if isinstance(self._model, CommandModel):
            self._model.programs.abort()


def _only_thread() -> bool:
    """Threads share the environment, so what another one starts would get a run's mark too."""
    others = set(threading.enumerate()) - {threading.current_thread()}
    # Progress bars and the surrogate's search start no process.
    return all(type(t).__module__.startswith("rich.") or t.name.startswith(SPARE) for t in others)


class Threads:
    """Threads that wait for runs in other processes. `abort` ends those processes."""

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
    workers = Workers(model, pickled(model), timeout)
    return Threads(workers.run, workers.abort, size)
