"""Run independent jobs on threads. Each job owns its random stream, so results never vary."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from surrel._util.checks import whole_number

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


def side_by_side(
    first: Callable[[], Item], second: Callable[[], Outcome], threads: int
) -> tuple[Item, Outcome]:
    """Both outcomes. `second` runs on the calling thread."""
    if threads == 1:
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        started, outcome = pool.submit(first), second()
        return started.result(), outcome
