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


@pytest.mark.parametrize("threads", [1, 2])
def test_the_caller_does_its_own_work_while_the_jobs_run(threads):
    started, seen = threading.Event(), []

    def meanwhile():
        seen.append((threading.current_thread(), started.wait(30 * (threads - 1))))

    Ahead(lambda _: started.set(), [0], threads).outcomes(meanwhile)
    assert seen == [(threading.current_thread(), threads > 1)]


def test_no_further_job_begins_after_an_error():
    free, done = threading.Event(), []
    ahead = Ahead(lambda i: free.wait(30) and done.append(i), range(5), 2)
    with pytest.raises(ZeroDivisionError):
        ahead.outcomes(lambda: 1 / 0)
    free.set()
    drained = threading.Event()
    Ahead(lambda _: drained.set(), [0], 2).outcomes(drained.wait)
    assert set(done) <= {0}


def test_a_spare_thread_has_help_with_its_own_jobs():
    both = threading.Barrier(2, timeout=30)
    begun = threading.Event()

    def nested(_):
        begun.set()
        return Ahead(lambda _: both.wait(), [0, 1], 2).outcomes()

    assert sorted(Ahead(nested, [0], 2).outcomes(begun.wait)[0]) == [0, 1]
