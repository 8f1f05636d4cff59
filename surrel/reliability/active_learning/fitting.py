"""Fit a surrogate to each response, with the runs weighted by what they say about Pf."""

from dataclasses import replace

import numpy as np

from surrel._util.arrays import Floats
from surrel.reliability.active_learning.collapse_fitting import CollapseFitter
from surrel.reliability.active_learning.exploration import contradictions
from surrel.reliability.active_learning.initial_design import design_size
from surrel.reliability.active_learning.learners import Learners
from surrel.reliability.core.task import Task
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate, typical_radius
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.surrogates.protocol import Fitted
from surrel.surrogates.responses import Combined

# Until there is an estimate, runs are weighted as if these were Pf and beta.
_FIRST_GUESS = 1e-3, 3.0


class Fitter:
    def __init__(self, task: Task) -> None:
        self._task, self._system = task, task.system
        # The surrogate has a stream of its own, so the initial design is the same for all of them.
        rng = task.rng.spawn(1)[0]
        self.learners = Learners(task, rng)
        self._collapse = CollapseFitter(task, self.learners, rng)

    def fit(self, runs: Runs, last: SurrogateEstimate | None, is_hard: bool = False) -> Fitted:
        """Runs count most where they are near the limit state and not improbably far out."""
        pf, beta = (last.pf, last.beta) if last and last.has_surface else _FIRST_GUESS
        radii = np.linalg.norm(runs.u[runs.has_value], axis=1)
        beyond = radii - typical_radius(runs.u.shape[1], beta) - 0.5
        weights = self._nearness(runs) / (1.0 + np.maximum(beyond, 0.0) ** 2)
        if last:
            weights[:, contradictions(last, runs)[runs.has_value]] **= 0.5
        common = runs.observations(runs.responses[0], weights.max(axis=0), pf)
        probes = last.surface_points if last else runs.x[:0]
        common = replace(
            common,
            collapses=self._collapse.for_network(runs),
            probes=probes,
            operands=runs.operands(),
            is_hard=is_hard,
            more_to_come=True,
        )
        given = [
            replace(common, y=y, weight=w) for y, w in zip(runs.responses, weights, strict=True)
        ]
        parts = self.learners.fit(given)
        smooth = Combined(runs.balanced, parts) if self._system else parts[0]
        return smooth if runs.has_value.all() else self._collapse.fit(smooth, runs, common)

    def _nearness(self, runs: Runs) -> Floats:
        """For each response, how near each run is to the limit of a mode that depends on it."""
        if self._system is None:
            return self._near_zero(runs.responses[0])[None]
        near = np.array([self._near_zero(m) for m in runs.balanced.margins(runs.x, runs.responses)])
        modes = self._system.modes.values()
        return np.array(
            [near[[name in m.names for m in modes]].max(axis=0) for name in self._system.responses]
        )

    def _near_zero(self, g: Floats) -> Floats:
        size, first = np.abs(g), design_size(self._task)
        scale = self._task.loop.weight_scale * np.median(size[:first]) or size.max() or 1.0
        return 1.0 / (1.0 + np.minimum(size / scale, 1e100) ** 2)
