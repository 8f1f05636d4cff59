"""Run independent jobs on threads. Each job owns its random stream, so results never vary."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from itertools import zip_longest
from operator import call
from threading import current_thread
from typing import Generic, TypeVar

from surrel._util.checks import whole_number

SPARE = "surrel-spare"  # begins the names of the threads that work ahead
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def default_threads() -> int:
    """The cores this process may use, or NUMBA_NUM_THREADS where that is set."""
    requested = os.environ.get("NUMBA_NUM_THREADS", "")
    if requested.isdecimal() and int(requested) > 0:
        return int(requested)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def checked_threads(given: object) -> int:
    return default_threads() if given is None else whole_number("threads", given, 1)


def thread_map(
    job: Callable[[Item], Outcome],
    items: Sequence[Item],
    threads: int,
    on_wait: Callable[[], None] = lambda: None,
) -> list[Outcome]:
    """Apply `job` to every item, and return the outcomes in the items' order.

    The calling thread runs `on_wait` before it waits for each outcome.
    """

    def collected(outcomes: Iterator[Outcome]) -> list[Outcome]:
        found = []
        for _ in items:
            on_wait()
            found.append(next(outcomes))
        return found

    if threads == 1 or len(items) <= 1:
        return collected(map(job, items))
    pool = ThreadPoolExecutor(min(threads, len(items)))
    try:
        return collected(pool.map(job, items))
    finally:
        pool.shutdown(cancel_futures=True)


class Ahead(Generic[Item, Outcome]):
    """Jobs that the spare threads begin now, since their outcomes will be wanted later.

    On one thread they wait until then. Two threads that both run Python code hand the
    interpreter to and fro, which is slower than taking turns. So a job should be compiled code.
    """

    def __init__(self, job: Callable[[Item], Outcome], items: Sequence[Item], threads: int) -> None:
        self._job, self._items = job, items
        nested = current_thread().name.startswith(SPARE)
        self._begun = [_spare(threads - 1, nested).submit(job, i) for i in items if threads > 1]

    @property
    def is_under_way(self) -> bool:
        return not all(begun.done() for begun in self._begun)

    def outcomes(self, meanwhile: Callable[[], object] = lambda: None) -> list[Outcome]:
        """After `meanwhile`, the caller does the jobs that no thread has reached, from the last."""
        try:
            meanwhile()
            own = []
            for item, begun in reversed(list(zip_longest(self._items, self._begun))):
                if begun and not begun.cancel():
                    break
                own.append(self._job(item))
            others = self._begun[: len(self._items) - len(own)]
            return [begun.result() for begun in others] + own[::-1]
        finally:
            for begun in self._begun:  # after an error or Ctrl-C
                begun.cancel()


class Promise(Generic[Outcome]):
    """One job that is begun ahead."""

    def __init__(self, job: Callable[[], Outcome], threads: int) -> None:
        self._ahead = Ahead[Callable[[], Outcome], Outcome](call, [job], threads)

    @property
    def is_under_way(self) -> bool:
        """On another thread, so that the caller would only wait for it."""
        return self._ahead.is_under_way

    @cached_property
    def outcome(self) -> Outcome:
        return self._ahead.outcomes()[0]


@cache
def _spare(threads: int, nested: bool) -> ThreadPoolExecutor:
    """A spare thread's own jobs go to other threads, since it cannot begin them ahead."""
    return ThreadPoolExecutor(threads, SPARE)
