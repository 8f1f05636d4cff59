"""Where the limit state is a jump in g.

A run beside a jump says on which side it lies, but not how far away. So a surrogate can predict
every run exactly and still have the jump in the wrong place. Only runs on it narrow that down.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from surrel._arrays import Floats
from surrel.methods.belief import Belief
from surrel.methods.runs import Runs
from surrel.sampling.importance import resample

_LINES, _STEPS, _STEP = 384, 12, 0.08
# A step across g = 0 is a jump if g changes this many times more than two steps before and after.
_STEEPER = 4.0
_BISECTIONS = 5
# How far a jump may be from its place, in standard deviations, and what each run on it leaves.
_FIRST_ERROR, _ERROR_LEFT = 0.4, 0.67
_LEAST_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Jumps:
    half_width: float = 0.0  # of log Pf
    point: Floats | None = None  # the run that would narrow it


def find_jumps(belief: Belief, runs: Runs, runs_on_jumps: int, rng: np.random.Generator) -> Jumps:
    """Short random lines from failure points cross each part of the limit state by its weight."""
    rarer = (belief.values[0] <= 0.0) == (belief.pf <= 0.5)
    starts = belief.u[resample(belief.weights * rarer, _LINES, rng)]
    moves = rng.standard_normal(starts.shape) * _STEP
    u = starts + np.arange(-2, _STEPS - 2)[:, None, None] * moves
    g = belief.g(u.reshape(-1, starts.shape[1])).reshape(_STEPS, _LINES)
    change, crosses = np.abs(np.diff(g, axis=0)), np.diff(g <= 0.0, axis=0)[2:-2]
    step, line = np.nonzero(
        crosses & (change[2:-2] > _STEEPER * np.maximum(change[:-4], change[4:]))
    )
    if len(line) <= _LEAST_SHARE * crosses.sum():
        return Jumps()
    before, after = u[step + 2, line], u[step + 3, line]
    for _ in range(_BISECTIONS):
        middle = 0.5 * (before + after)
        same = ((belief.g(middle) <= 0.0) == (g[step + 2, line] <= 0.0))[:, None]
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    merit = cdist(middle, runs.u).min(axis=1) * np.exp(-0.25 * np.sum(middle**2, axis=1))
    point = middle[np.argmax(merit * runs.failed().allowed(middle))]
    error = _FIRST_ERROR * _ERROR_LEFT**runs_on_jumps
    return Jumps(2.0 * belief.sensitivity * error * len(line) / crosses.sum(), point)
