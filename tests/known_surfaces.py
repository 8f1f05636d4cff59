"""Estimates and runs on limit states that are known in closed form."""

from types import SimpleNamespace

import numpy as np

import surrel
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.failed_runs import FailedRuns
from surrel.surrogates.jackknife import Jackknife
from surrel.variables.inputs import Inputs

INPUTS = Inputs(dict.fromkeys("abc", surrel.normal(0, 1)), {}, {})


def estimate_of(g, inputs=INPUTS):
    return SurrogateEstimate(Jackknife(lambda x, rows: np.tile(g(x), (rows, 1))), inputs, 0)


def two_modes(beta, steepness=1.0):
    return estimate_of(lambda x: np.minimum(3.0 - x[:, 0], steepness * (beta - x[:, 1])))


def runs_at(estimate, u, collapsed=0):
    """So many of the last ones `collapsed`."""
    u = np.array(u, float)
    g, has_value = estimate.g(u), np.arange(len(u)) < len(u) - collapsed
    known = {"u": u, "g": g, "has_value": has_value, "pending": u[:0], "untried": lambda v: v}
    known["in_model"] = np.ones(u.shape[1], bool)
    return SimpleNamespace(**known, failed=lambda: FailedRuns(u, g), settings=LoopSettings())
