"""Cases that take several seconds, while the test's other cases run the same code."""

import pytest


def with_slow(cases, *slow):
    return [pytest.param(case, marks=[pytest.mark.slow] * (case in slow)) for case in cases]
