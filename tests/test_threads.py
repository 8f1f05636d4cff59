"""Jobs that are begun ahead give the same outcomes on any number of threads."""

import threading

import pytest

from surrel._util.threads import Ahead


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_each_job_runs_once_and_the_outcomes_keep_their_order(threads):
    done = []
    ahead = Ahead(lambda i: done.append(i) or i * i, range(50), threads)
    assert ahead.outcomes() == [i * i for i in range(50)]
    assert sorted(done) == list(range(50))


def test_the_caller_takes_over_the_jobs_that_a_busy_thread_has_not_reached():
    free = threading.Event()
    busy = Ahead(free.wait, [30], 2)
    assert Ahead(str, [1, 2], 2).outcomes() == ["1", "2"]
    free.set()
    assert busy.outcomes() == [True]


@pytest.mark.parametrize("threads", [1, 2])
def test_an_error_reaches_the_caller(threads):
    with pytest.raises(ZeroDivisionError):
        Ahead(lambda i: 1 / i, [0, 1], threads).outcomes()
