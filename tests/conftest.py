import os

import pytest
from hypothesis import settings
from outside import Outside

# Tests run in two processes, where a thread pool in each would only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def outside(tmp_path):
    return Outside(tmp_path)
