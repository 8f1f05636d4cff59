"""Which surrogates each response gets, and which inputs they take."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from surrel._util.arrays import Field, Floats, Ints
from surrel.formula.tokens import canonical_name
from surrel.models.system import System
from surrel.reliability.core.task import Task
from surrel.surrogates.envelope.basis import DIMENSIONS
from surrel.surrogates.envelope.learner import ResponseEnvelope
from surrel.surrogates.network import ensemble
from surrel.surrogates.network.one_number import Network
from surrel.surrogates.network.responses import ResponseNetwork
from surrel.surrogates.protocol import Fitted, HandFormula, Learner, Observations, Setup
from surrel.surrogates.restricted import Restricted
from surrel.surrogates.scaling import Standardiser
from surrel.surrogates.stack import Stack
from surrel.variables.inputs import Inputs


class Learners:
    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        options, self._task, self._rng = task.options, task, rng
        module, _, factory = options.kind.learner.partition(":")
        self._setup = Setup(
            task.inputs,
            rng,
            task.threads,
            options.max_genes,
            options.method,
            task.loop.seek_resonance,
        )
        self._make: Callable[[Setup], Learner] = getattr(
            import_module(f"surrel.surrogates.{module}"), factory
        )
        self._responses = task.system.responses if task.system else "g"
        self._is_one_number = len(self._responses) == 1 and not task.has_arrays
        self._taken = np.flatnonzero([name not in task.outside_model for name in task.inputs.names])
        self._network: Network | ResponseNetwork | None = None
        self._of_collapse: Network | None = None
        self._learners = list(map(self._learner, self._responses))

    @property
    def have_network(self) -> bool:
        """Whether one has joined."""
        return bool(self._network and self._network.draws)

    def margins_against_collapse(
        self, g: Callable[[Floats], Floats], runs: Observations
    ) -> Field | None:
        """A row for each chain of a network of one number, once the analysis has proved hard.

        Such a network places the boundary better than one that has many outputs to follow. Unless
        the stack has one, it learns `g` with the variables that no response takes at their medians.
        """
        network, columns = self._network, np.unique(np.r_[*map(self._columns, self._responses)])
        if not (isinstance(network, Network) and network.draws):
            if not (self._of_collapse or (network and runs.is_hard)):
                return None
            inputs, threads = self._task.inputs, self._task.threads
            network = self._of_collapse = self._of_collapse or Network(
                inputs.of_columns(columns), self._rng.spawn(1)[0], threads, is_g=True
            )
            y = g(_among_medians(runs.x[:, columns], Standardiser.of(inputs).centre, columns))
            network.fit(replace(runs.of_columns(columns), y=y))
        draws = network.draws
        assert draws
        return lambda x: draws(x[:, columns])[:, -1].astype(float)

    def of_formula(self) -> Learner:
        """A new one of all the inputs."""
        learner = self._make(self._setup)
        return learner.learners[0] if isinstance(learner, Stack) else learner

    def fit(self, given: Sequence[Observations]) -> list[Fitted]:
        """Given each response's runs."""
        if isinstance(self._network, ResponseNetwork):
            self._network.fit(dict(zip(self._responses, given, strict=True)))
        return [learner.fit(own) for learner, own in zip(self._learners, given, strict=True)]

    def _columns(self, response: str) -> Ints:
        """Those that the model takes, and those that the response's own min or max names."""
        inputs, system, outside = self._task.inputs, self._task.system, self._task.outside_model
        reducer = system.reducers.get(response) if isinstance(system, System) else None
        named = inputs.columns_of(reducer.argument.names) if reducer else []
        taken = [n not in outside or bool({n, canonical_name(n)} & {*named}) for n in inputs.names]
        return np.flatnonzero(taken)

    def _learner(self, response: str) -> Learner:
        inputs, columns = self._task.inputs, self._columns(response)
        hand = self._task.approximations.guess(response, inputs, self._task.system)
        # The user's own regressor may expect a column for each variable.
        if len(columns) == inputs.dimension or not isinstance(self._task.options.method, str):
            return self._stacked(response, inputs, hand)
        hand = hand and _of_columns(hand, Standardiser.of(inputs).centre, columns)
        return Restricted(self._stacked(response, inputs.of_columns(columns), hand), columns)

    def _stacked(self, response: str, inputs: Inputs, hand: HandFormula | None) -> Learner:
        learner = self._make(self._setup._replace(inputs=inputs))
        system, settings, is_stack = self._task.system, self._task.loop, isinstance(learner, Stack)
        envelopes = is_stack and settings.fit_envelopes and inputs.dimension in DIMENSIONS
        network = is_stack and settings.sample_network and len(self._taken) in ensemble.DIMENSIONS
        learners = list(learner.learners) if isinstance(learner, Stack) else [learner]
        learners = learners if settings.stack_kriging else learners[:1]
        informed: list[Learner] = []
        late = None
        if hand:
            from surrel.surrogates.corrected import Corrected  # numba is slow to import

            informed.append(Corrected(inputs, hand, self._rng.spawn(1)[0]))
        if isinstance(system, System) and system.is_extreme(response) and settings.learn_elements:
            from surrel.surrogates.elements import Elements  # numba is slow to import
            from surrel.surrogates.envelope.columns import ColumnEnvelopes

            each = partial(ColumnEnvelopes, inputs, self._rng.spawn(1)[0]) if envelopes else None
            outputs = self._shared().outputs(response, self._columns(response)) if network else None
            informed.append(
                Elements(inputs, system.reducers[response], system.fields, each, outputs)
            )
        else:
            if envelopes:
                learners.append(ResponseEnvelope(inputs, self._rng, is_g=system is None))
            late = self._network_of_number(response, inputs) if network else None
        alone = len(learners) == 1 and not (informed or late)
        return learners[0] if alone else Stack(learners, informed, late, self._is_one_number)

    def _network_of_number(self, response: str, inputs: Inputs) -> Learner | None:
        if not self._is_one_number:
            return self._shared().number(response, self._columns(response))
        rng, is_g = self._rng.spawn(1)[0], self._task.system is None
        self._network = Network(inputs, rng, self._task.threads, is_g)
        return self._network

    def _shared(self) -> ResponseNetwork:
        if not isinstance(self._network, ResponseNetwork):
            task, rng = self._task, self._rng.spawn(1)[0]
            self._network = ResponseNetwork(task.inputs, self._taken, rng, task.threads)
        return self._network


def _among_medians(x: Floats, medians: Floats, columns: Ints) -> Floats:
    whole = np.tile(medians, (len(x), 1))
    whole[:, columns] = x
    return whole


def _of_columns(hand: HandFormula, medians: Floats, columns: Ints) -> HandFormula:
    return hand._replace(at=lambda x, by: hand.at(_among_medians(x, medians, columns), by))
