"""Fit a surrogate to each response, with the runs weighted by what they say about Pf."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from surrel._util.arrays import Field, Floats, Ints
from surrel.formula.tokens import canonical_name
from surrel.models.system import System
from surrel.reliability.active_learning.exploration import contradictions
from surrel.reliability.active_learning.initial_design import design_size
from surrel.reliability.core.task import Task
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate, typical_radius
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.sampling.gradients import gradients_at
from surrel.surrogates.collapse import CollapseClassifier, WithCollapse
from surrel.surrogates.envelope.basis import DIMENSIONS
from surrel.surrogates.envelope.learner import ResponseEnvelope
from surrel.surrogates.network import ensemble
from surrel.surrogates.network.by_element import ElementNetwork
from surrel.surrogates.network.one_number import Network
from surrel.surrogates.protocol import Fitted, HandFormula, Learner, Observations, Setup, Symbolic
from surrel.surrogates.responses import Combined
from surrel.surrogates.restricted import Restricted
from surrel.surrogates.scaling import Standardiser
from surrel.surrogates.stack import Stack
from surrel.variables.inputs import Inputs

# Until there is an estimate, runs are weighted as if these were Pf and beta.
_FIRST_GUESS = 1e-3, 3.0
# The most that a member moves the boundary of collapse, in standard deviations.
_REACH = 2.5


class Fitter:
    def __init__(self, task: Task) -> None:
        options, self._task, self._system = task.options, task, task.system
        module, _, factory = options.kind.learner.partition(":")
        # The surrogate has a stream of its own, so the initial design is the same for all of them.
        self._rng = task.rng.spawn(1)[0]
        self._setup = Setup(
            task.inputs,
            self._rng,
            task.threads,
            options.max_genes,
            options.method,
            task.loop.seek_resonance,
        )
        self._make: Callable[[Setup], Learner] = getattr(
            import_module(f"surrel.surrogates.{module}"), factory
        )
        responses = task.system.responses if task.system else "g"
        self._is_one_number = len(responses) == 1 and not task.has_arrays
        self._learners = list(map(self._learner, responses))
        self._classifier: CollapseClassifier | None = None

    def _columns(self, response: str) -> Ints:
        """Those that the model takes, and those that the response's own min or max names."""
        inputs, system, outside = self._task.inputs, self._system, self._task.outside_model
        reducer = system.reducers.get(response) if isinstance(system, System) else None
        named = inputs.columns_of(reducer.argument.names) if reducer else []
        taken = [n not in outside or bool({n, canonical_name(n)} & {*named}) for n in inputs.names]
        return np.flatnonzero(taken)

    def _learner(self, response: str) -> Learner:
        inputs, columns = self._task.inputs, self._columns(response)
        hand = self._task.approximations.guess(response, inputs, self._system)
        # The user's own regressor may expect a column for each variable.
        if len(columns) == inputs.dimension or not isinstance(self._task.options.method, str):
            return self._stacked(response, inputs, hand)
        hand = hand and _of_columns(hand, Standardiser.of(inputs).centre, columns)
        return Restricted(self._stacked(response, inputs.of_columns(columns), hand), columns)

    def _stacked(self, response: str, inputs: Inputs, hand: HandFormula | None) -> Learner:
        learner = self._make(self._setup._replace(inputs=inputs))
        system, settings = self._system, self._task.loop
        envelopes = settings.fit_envelopes and isinstance(learner, Stack)
        envelopes &= inputs.dimension in DIMENSIONS
        networks = settings.sample_network and isinstance(learner, Stack)
        networks &= inputs.dimension in ensemble.DIMENSIONS
        learners = list(learner.learners) if isinstance(learner, Stack) else [learner]
        learners = learners if settings.stack_kriging else learners[:1]
        informed: list[Learner] = []
        if hand:
            from surrel.surrogates.corrected import Corrected  # numba is slow to import

            informed.append(Corrected(inputs, hand, self._rng.spawn(1)[0]))
        if isinstance(system, System) and system.is_extreme(response) and settings.learn_elements:
            from surrel.surrogates.elements import Elements  # numba is slow to import
            from surrel.surrogates.envelope.columns import ColumnEnvelopes

            each = partial(ColumnEnvelopes, inputs, self._rng.spawn(1)[0]) if envelopes else None
            shared = partial(self._element_network, inputs) if networks else None
            reducer = system.reducers[response]
            informed.append(Elements(inputs, reducer, system.fields, each, shared))
        elif envelopes:
            learners.append(ResponseEnvelope(inputs, self._rng, is_g=system is None))
        late = None
        if networks and self._is_one_number:  # where the runs show each mode apart, it saves none
            late = Network(inputs, self._rng.spawn(1)[0], self._task.threads, is_g=system is None)
        alone = len(learners) == 1 and not (informed or late)
        return learners[0] if alone else Stack(learners, informed, late, self._is_one_number)

    def _element_network(self, inputs: Inputs) -> ElementNetwork:
        return ElementNetwork(inputs, self._rng.spawn(1)[0], self._task.threads)

    def fit(self, runs: Runs, last: SurrogateEstimate | None, is_hard: bool = False) -> Fitted:
        """Runs count most where they are near the limit state and not improbably far out."""
        pf, beta = (last.pf, last.beta) if last and last.has_surface else _FIRST_GUESS
        radii = np.linalg.norm(runs.u[runs.has_value], axis=1)
        beyond = radii - typical_radius(runs.u.shape[1], beta) - 0.5
        weights = self._nearness(runs) / (1.0 + np.maximum(beyond, 0.0) ** 2)
        if last:
            weights[:, contradictions(last, runs)[runs.has_value]] **= 0.5
        common = runs.observations(runs.responses[0], weights[0], pf)
        probes = last.surface_points if last else runs.x[:0]
        common = replace(
            common, probes=probes, operands=runs.operands(), is_hard=is_hard, more_to_come=True
        )
        parts = [
            learner.fit(replace(common, y=y, weight=weight))
            for learner, y, weight in zip(self._learners, runs.responses, weights, strict=True)
        ]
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
            learner = self._make(self._setup)
            first = learner.learners[0] if isinstance(learner, Stack) else learner
            return first.fit(bare.with_probes(margin)).symbolic

        inputs = self._task.inputs
        _, gradients = gradients_at(lambda u: smooth.mean_prediction(inputs.to_physical(u)), runs.u)
        lengths = np.linalg.norm(gradients, axis=1) + 1e-300
        slopes = np.sqrt(np.mean((gradients / lengths[:, None]) ** 2, axis=0))
        # Only what the model takes can make it collapse.
        scale, taken = Standardiser.of(inputs), runs.in_model
        scale = replace(scale, spread=np.where(taken, scale.spread, np.inf))
        self._classifier = self._classifier or CollapseClassifier(scale, self._rng)
        x = inputs.to_physical(runs.u)
        features, weights = self._classifier.fit(x, ~runs.has_value, *evaluate(x), slopes * taken)
        # Later runs lie on the limit state, where yielding can make g far steeper than before it.
        reach = _REACH * np.median(lengths[: design_size(self._task)])
        return WithCollapse(smooth, evaluate, features, weights, reach, distil)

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


def _of_columns(hand: HandFormula, medians: Floats, columns: Ints) -> HandFormula:
    """With the other inputs at their medians."""

    def at(x: Floats, factors: Floats) -> Floats:
        whole = np.tile(medians, (len(x), 1))
        whole[:, columns] = x
        return hand.at(whole, factors)

    return hand._replace(at=at)
