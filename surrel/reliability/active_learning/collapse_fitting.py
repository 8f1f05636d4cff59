"""Fit the boundary of collapse, once the responses have their surrogates."""

from dataclasses import replace

import numpy as np

from surrel._util.arrays import Field, Floats
from surrel.reliability.active_learning.initial_design import design_size
from surrel.reliability.active_learning.learners import Learners, among_medians
from surrel.reliability.core.task import Task
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.sampling.gradients import gradients_at
from surrel.surrogates.collapse import NetworkMargin, WithCollapse
from surrel.surrogates.collapse_classifier import CollapseClassifier
from surrel.surrogates.network.ensemble import DIMENSIONS
from surrel.surrogates.network.one_number import Network
from surrel.surrogates.protocol import Fitted, Observations, Symbolic
from surrel.surrogates.responses import Combined
from surrel.surrogates.scaling import Standardiser

# The most that a member moves the boundary of collapse, in standard deviations.
_REACH = 2.5
# The network would wrap a region of collapse around each run that failed by chance. So it is given
# the collapses once there are so many, and the credence of chance is low. It keeps them, since
# runs on a boundary that it has placed well look like chance to the classifier.
_LEAST_COLLAPSES, _MOST_CHANCE = 6, 0.1


class CollapseFitter:
    def __init__(self, task: Task, learners: Learners, rng: np.random.Generator) -> None:
        self._task, self._learners, self._rng = task, learners, rng
        self._classifier: CollapseClassifier | None = None
        self._network: Network | None = None
        self._is_no_chance = False

    def for_network(self, runs: Runs) -> list[Floats]:
        return [*runs.collapses] if self._is_no_chance else []

    def fit(self, smooth: Fitted, runs: Runs, common: Observations) -> WithCollapse:
        def evaluate(x: Floats) -> tuple[Floats, Floats]:
            if not isinstance(smooth, Combined):
                g = smooth.mean_prediction(x)
                return g, g[None]
            responses = smooth.responses(x)
            return smooth.balanced.g(x, responses), responses

        def distil(margin: Field) -> Symbolic | None:
            bare = replace(common, y=margin(common.x), weight=np.full(len(common.x), 0.1))
            return self._learners.of_formula().fit(bare.with_probes(margin)).symbolic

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
        self._is_no_chance |= len(runs.collapses) >= _LEAST_COLLAPSES and by_chance < _MOST_CHANCE
        network = None
        if common.collapses and (chains := self._chains(runs, common)):
            classified = features(x, responses) @ weights[:, 0]
            network = NetworkMargin.of(chains, x, g, runs.has_value, classified)
        # Later runs lie on the limit state, where yielding can make g far steeper than before it.
        reach = _REACH * np.median(lengths[: design_size(self._task)])
        return WithCollapse(smooth, evaluate, features, weights, reach, distil, network)

    def _chains(self, runs: Runs, common: Observations) -> Field | None:
        """Each one's margin against collapse, once the analysis has proved hard.

        A network of one number places the boundary better than one with many outputs to follow.
        """
        network, columns = self._learners.network, self._learners.columns
        if not (isinstance(network, Network) and network.draws):
            fits = len(columns) <= DIMENSIONS[-1]
            if not (self._network or (self._learners.allow_network and common.is_hard and fits)):
                return None
            network = self._network_of_g(runs, common)
        draws = network.draws
        assert draws
        return lambda x: draws(x[:, columns])[:, -1].astype(float)

    def _network_of_g(self, runs: Runs, common: Observations) -> Network:
        """The variables that only the formula names stand at their medians."""
        task, columns = self._task, self._learners.columns
        self._network = self._network or Network(
            task.inputs.of_columns(columns), self._rng.spawn(1)[0], task.threads, is_g=True
        )
        x = among_medians(runs.x[:, columns], Standardiser.of(task.inputs).centre, columns)
        g = runs.balanced.g(x, runs.responses) if task.system else runs.responses[0]
        self._network.fit(replace(common.of_columns(columns), y=g))
        return self._network
