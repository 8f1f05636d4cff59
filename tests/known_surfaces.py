"""Estimates, runs and a planner on limit states that are known in closed form."""

from types import SimpleNamespace

import numpy as np

import surrel
from surrel.reliability.active_learning.planner import Planner
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.core.options import checked_options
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


def planner_of_three_variables(rng, **settings):
    loop = LoopSettings(**settings)
    task = SimpleNamespace(inputs=INPUTS, options=checked_options(), loop=loop, rng=rng)
    task.has_arrays, task.tolerance = False, 0.05
    return Planner(task, loop)
