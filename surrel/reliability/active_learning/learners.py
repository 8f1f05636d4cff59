"""Which surrogates each response gets, and which inputs they take."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module

import numpy as np

from surrel._util.arrays import Floats, Ints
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
        self.is_one_number = len(self._responses) == 1 and not task.has_arrays
        self._taken = np.flatnonzero([name not in task.outside_model for name in task.inputs.names])
        self.network: Network | ResponseNetwork | None = None
        self._is_stack = options.kind.stacks
        self.allow_network = self._is_stack and task.loop.sample_network
        # Those that any response is learnt from
        self.columns = np.unique(np.concatenate([*map(self._columns, self._responses)]))
        self._learners = list(map(self._learner, self._responses))

    @property
    def have_network(self) -> bool:
        """Whether one has joined."""
        return bool(self.network and self.network.draws)

    def of_formula(self) -> Learner:
        """A new one of all the inputs."""
        learner = self._make(self._setup)
        return learner.learners[0] if isinstance(learner, Stack) else learner

    def fit(self, given: Sequence[Observations]) -> list[Fitted]:
        """Given each response's runs."""
        if isinstance(self.network, ResponseNetwork):
            self.network.fit(dict(zip(self._responses, given, strict=True)))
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
        system, settings = self._task.system, self._task.loop
        envelopes = self._is_stack and settings.fit_envelopes and inputs.dimension in DIMENSIONS
        network = self.allow_network and len(self._taken) in ensemble.DIMENSIONS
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
        return learners[0] if alone else Stack(learners, informed, late, self.is_one_number)

    def _network_of_number(self, response: str, inputs: Inputs) -> Learner | None:
        if not self.is_one_number:
            return self._shared().number(response, self._columns(response))
        rng, is_g = self._rng.spawn(1)[0], self._task.system is None
        self.network = Network(inputs, rng, self._task.threads, is_g)
        return self.network

    def _shared(self) -> ResponseNetwork:
        if not isinstance(self.network, ResponseNetwork):
            task, rng = self._task, self._rng.spawn(1)[0]
            self.network = ResponseNetwork(task.inputs, self._taken, rng, task.threads)
        return self.network


def among_medians(x: Floats, medians: Floats, columns: Ints) -> Floats:
    whole = np.tile(medians, (len(x), 1))
    whole[:, columns] = x
    return whole


def _of_columns(hand: HandFormula, medians: Floats, columns: Ints) -> HandFormula:
    return hand._replace(at=lambda x, by: hand.at(among_medians(x, medians, columns), by))
