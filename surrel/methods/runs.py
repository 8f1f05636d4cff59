"""The true runs that a surrogate method has paid for."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from surrel._arrays import Bools, Floats
from surrel.methods.failed_runs import FailedRuns
from surrel.methods.task import Task
from surrel.surrogates.protocol import Observations
from surrel.surrogates.responses import Balanced, balance

# Genes must be defined to at least this many standard deviations, and this far beyond beta.
_LEAST_REACH, _REACH_BEYOND_BETA, _MOST_REACH = 4.0, 1.5, 9.0


class Runs:
    """`u`, `x`, `g` and `responses` hold the runs that gave a value.

    With `whole`, a system is seen as one response, g.
    """

    def __init__(self, task: Task, whole: bool = False) -> None:
        self._task, self._system = task, None if whole else task.system
        self._u = self._x = np.empty((0, task.inputs.dimension))
        self._outputs = np.empty((0, len(task.evaluator.outputs)))

    def add(self, u: Floats) -> bool:
        """Run the model at one point, and say whether it gave a value.

        One at a time, a crash or Ctrl-C costs only that run.
        """
        x = self._task.inputs.to_physical(u[None])
        self._outputs = np.vstack([self._outputs, self._task.evaluator(x)])
        self._u, self._x = np.vstack([self._u, u]), np.vstack([self._x, x])
        return bool(self._good[-1])

    def __len__(self) -> int:
        return int(self._good.sum())

    @property
    def _good(self) -> Bools:
        return np.isfinite(self._outputs[:, 0])

    @property
    def u(self) -> Floats:
        return self._u[self._good]

    @property
    def x(self) -> Floats:
        return self._x[self._good]

    @property
    def responses(self) -> Floats:
        """What the surrogates learn, (responses, n)."""
        return self._outputs[self._good].T[slice(1, None) if self._system else slice(1)]

    @property
    def g(self) -> Floats:
        """On the scale that the surrogate predicts."""
        return self.balanced.g(self.x, self.responses) if self._system else self.responses[0]

    @cached_property
    def balanced(self) -> Balanced:
        """Its scales come from the runs at its first use, and then stay."""
        assert self._system
        return balance(self._system, self.x, self.responses)

    def failed(self) -> FailedRuns:
        return FailedRuns(self._u, self._outputs[:, 0])

    def observations(self, y: Floats, weight: Floats, pf: float) -> Observations:
        reach = np.clip(_REACH_BEYOND_BETA - ndtri(pf), _LEAST_REACH, _MOST_REACH)
        hull = np.vstack([self.x, self._task.inputs.box(float(reach))])
        return Observations(self.x, y, weight, np.array([hull.min(axis=0), hull.max(axis=0)]))
