import os
import shutil
import signal

import pytest
from hypothesis import settings
from outside import Outside

# Tests run in two processes, where a thread pool in each would only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("NUMBA_NUM_THREADS", "1")  # the tests of threads ask for their own
# A shell's background job ignores Ctrl-C, and so would the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def outside(tmp_path):
    return Outside(tmp_path)


@pytest.fixture(scope="session")
def program():
    """The path of an outside program. Without it the test skips, except in CI."""

    def found(*names):
        if path := next(filter(None, map(shutil.which, names)), None):
            return path
        stop = pytest.fail if os.environ.get("SURREL_REQUIRE_PROGRAMS") else pytest.skip
        return stop(f"{names[0]} is not installed")

    return found
