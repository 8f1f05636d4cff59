"""The true runs that a surrogate method has paid for."""

import numpy as np
from scipy.special import ndtri

from surrel._arrays import Floats
from surrel.methods.failed_runs import FailedRuns
from surrel.methods.task import Task
from surrel.surrogates.protocol import Observations

# Genes must be defined to at least this many standard deviations, and this far beyond beta.
_LEAST_REACH, _REACH_BEYOND_BETA, _MOST_REACH = 4.0, 1.5, 9.0


class Runs:
    def __init__(self, task: Task) -> None:
        self._task = task
        self._u, self._g = np.empty((0, task.inputs.dimension)), np.empty(0)

    def add(self, u: Floats) -> float:
        """Run the model at one point. One at a time, a crash or Ctrl-C costs only that run."""
        g = self._task.limit_state(u[None])
        self._u, self._g = np.vstack([self._u, u]), np.r_[self._g, g]
        return float(g[0])

    @property
    def u(self) -> Floats:
        """The points that gave a value."""
        return self._u[np.isfinite(self._g)]

    @property
    def g(self) -> Floats:
        return self._g[np.isfinite(self._g)]

    def failed(self) -> FailedRuns:
        return FailedRuns(self._u, self._g)

    def observations(self, weight: Floats, pf: float) -> Observations:
        reach = np.clip(_REACH_BEYOND_BETA - ndtri(pf), _LEAST_REACH, _MOST_REACH)
        x = self._task.inputs.to_physical(self.u)
        hull = np.vstack([x, self._task.inputs.box(float(reach))])
        return Observations(x, self.g, weight, np.array([hull.min(axis=0), hull.max(axis=0)]))
