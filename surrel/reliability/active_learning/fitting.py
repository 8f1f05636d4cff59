"""Fit a surrogate to each response, with the runs weighted by what they say about Pf."""

from dataclasses import replace
from functools import partial

import numpy as np

from surrel._util.arrays import Field, Floats
from surrel.reliability.active_learning.exploration import contradictions
from surrel.reliability.active_learning.initial_design import design_size
from surrel.reliability.active_learning.learners import Learners
from surrel.reliability.core.task import Task
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate, typical_radius
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.sampling.gradients import gradients_at
from surrel.surrogates.collapse import CollapseClassifier, NetworkMargin, WithCollapse
from surrel.surrogates.protocol import Fitted, Observations, Symbolic
from surrel.surrogates.responses import Combined
from surrel.surrogates.scaling import Standardiser

# Until there is an estimate, runs are weighted as if these were Pf and beta.
_FIRST_GUESS = 1e-3, 3.0
# The most that a member moves the boundary of collapse, in standard deviations.
_REACH = 2.5
# The network would wrap a region of collapse around each run that failed by chance. So it is given
# the collapses once there are so many, and the credence of chance is low. That may then rise again.
_LEAST_COLLAPSES, _MOST_CHANCE = 6, {False: 0.1, True: 0.6}


class Fitter:
    def __init__(self, task: Task) -> None:
        self._task, self._system = task, task.system
        # The surrogate has a stream of its own, so the initial design is the same for all of them.
        self._rng = task.rng.spawn(1)[0]
        self.learners = Learners(task, self._rng)
        self._classifier: CollapseClassifier | None = None
        self._has_boundary = False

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
            collapses=[*runs.collapses] * self._has_boundary,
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
        return smooth if runs.has_value.all() else self._with_collapse(smooth, runs, common)

    def _with_collapse(self, smooth: Fitted, runs: Runs, common: Observations) -> Fitted:
        def evaluate(x: Floats) -> tuple[Floats, Floats]:
            if not isinstance(smooth, Combined):
                g = smooth.mean_prediction(x)
                return g, g[None]
            responses = smooth.responses(x)
            return smooth.balanced.g(x, responses), responses

        def distil(margin: Field) -> Symbolic | None:
            bare = replace(common, y=margin(common.x), weight=np.full(len(common.x), 0.1))
            return self.learners.of_formula().fit(bare.with_probes(margin)).symbolic

        inputs = self._task.inputs
        _, gradients = gradients_at(lambda u: smooth.mean_prediction(inputs.to_physical(u)), runs.u)
        lengths = np.linalg.norm(gradients, axis=1) + 1e-300
        slopes = np.sqrt(np.mean((gradients / lengths[:, None]) ** 2, axis=0))
        # Only what the model takes can make it collapse.
        scale, taken = Standardiser.of(inputs), runs.in_model
        scale = replace(scale, spread=np.where(taken, scale.spread, np.inf))
        self._classifier = self._classifier or CollapseClassifier(scale, self._rng)
        x = inputs.to_physical(runs.u)
        g, responses = evaluate(x)
        features, weights, by_chance = self._classifier.fit(
            x, ~runs.has_value, g, responses, slopes * taken
        )
        most = _MOST_CHANCE[self._has_boundary]
        self._has_boundary = len(runs.collapses) >= _LEAST_COLLAPSES and by_chance < most
        network = None
        if common.collapses:
            chains = self.learners.margins_against_collapse(partial(self._g_at, runs), common)
            network = NetworkMargin.of(chains, x, g) if chains else None
        # Later runs lie on the limit state, where yielding can make g far steeper than before it.
        reach = _REACH * np.median(lengths[: design_size(self._task)])
        return WithCollapse(smooth, evaluate, features, weights, reach, distil, network)

    def _g_at(self, runs: Runs, x: Floats) -> Floats:
        """With the runs' responses, and other values for the variables that the formula names."""
        return runs.balanced.g(x, runs.responses) if self._system else runs.responses[0]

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
