"""One network for all of a model's numbers, and for the leading elements of its arrays.

A member that yields sheds its load to the others, so all of them bend at the same knee. Together
they show where that knee lies, from far fewer runs than one of them would need.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Bools, Floats, Ints
from surrel.surrogates.kriging.trend_process import FOLDS
from surrel.surrogates.network.ensemble import Draws, Ensemble, FittedNumber, Target
from surrel.surrogates.network.prior import OF_ELEMENTS
from surrel.surrogates.network.shape import Shape
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

_KNEES, _PEAKS, _MOST_OUTPUTS, _MOST_NUMBERS = 16, 0, 18, 10
_WEIGHT_POWER = 0.2
# An element within the first share of its spread of the highest nearly governs a run. Otherwise
# it has the second share of the run's weight.
_NEARLY, _FAR_FROM_GOVERNING = 0.5, 0.5
# An element's unit is at least the first share of its size, and the second of its array's largest.
_LEAST_SPREAD, _LEAST_UNIT = 1e-3, 0.3
_DEVIATIONS_IN_90_PERCENT = 3.3

Key = tuple[str, str]  # a response, and itself or an operand of its min or max


class Block(NamedTuple):
    """The runs' values of one number or one array."""

    y: Floats  # (runs, elements)
    weight: Floats  # (runs,)
    demands: Floats  # like y; the highest governs


def nearly_governs(
    demands: Floats, positions: Ints | slice = slice(None), within: float = _NEARLY
) -> Bools:
    own = demands[:, positions]
    return np.asarray(own >= demands.max(axis=1, keepdims=True) - within * own.std(axis=0))


class ResponseNetwork:
    """It sees the `taken` columns of x. The blocks' elements are numbered in one series."""

    def __init__(self, inputs: Inputs, taken: Ints, rng: np.random.Generator, threads: int) -> None:
        # Each chain is paired with one of the elements' other members.
        self._ensemble = Ensemble(inputs.of_columns(taken), OF_ELEMENTS, FOLDS, rng, threads)
        self._taken, self._numbers = taken, 0
        self.sources: dict[str, Callable[[Observations], Mapping[str, Block]]] = {}  # by response
        self.draws: Draws | None = None
        self.first_of: dict[Key, int] = {}
        self.influences: dict[Key, float] = {}

    def outputs(self, response: str, columns: Ints) -> "Outputs":
        """For a response that is learnt from these `columns` of the inputs."""
        return Outputs(self, response, np.searchsorted(columns, self._taken))

    def number(self, response: str, columns: Ints) -> "Outputs | None":
        """The learner of a response that is no min or max, if there is room for it."""
        if len(columns) > len(self._taken) or self._numbers == _MOST_NUMBERS:
            return None
        self._numbers += 1
        outputs = self.outputs(response, columns)
        outputs.learn(lambda runs: {response: Block(runs.y[:, None], runs.weight, runs.y[:, None])})
        return outputs

    def fit(self, given: Mapping[str, Observations]) -> None:
        """Given each response's runs. It begins once the analysis has proved hard."""
        common = next(iter(given.values()))
        if not (self.draws or common.is_hard):
            return
        by_key = {
            (response, name): block
            for response, source in self.sources.items()
            for name, block in source(given[response]).items()
        }
        if by_key:
            influence = max(self.influences.values(), default=1.0)
            self._fit(replace(common.of_columns(self._taken), influence=influence), by_key)

    def _fit(self, observations: Observations, by_key: Mapping[Key, Block]) -> None:
        blocks = [*by_key.values()]
        firsts = np.cumsum([0, *(block.y.shape[1] for block in blocks)])
        self.first_of = dict(zip(by_key, firsts.tolist(), strict=False))
        near = [nearly_governs(block.demands) for block in blocks]

        def table(columns: Ints) -> tuple[Floats, Floats]:
            y, weight = np.empty((2, len(observations.x), len(columns)))
            for block, nears, first in zip(blocks, near, firsts, strict=False):
                own = (first <= columns) & (columns < first + block.y.shape[1])
                y[:, own], shares = block.y[:, columns[own] - first], nears[:, columns[own] - first]
                shares = np.maximum(shares, _FAR_FROM_GOVERNING)
                weight[:, own] = block.weight[:, None] ** _WEIGHT_POWER * shares
            return y, weight

        columns = _leading(blocks, near)
        target = _target(columns, table(columns)[0], np.searchsorted(firsts, columns, "right"))
        d = len(self._taken)
        shape = Shape.of(d, _KNEES, _PEAKS, len(columns), True, bool(observations.collapses))
        self.draws = self._ensemble.fit(observations, shape, table, target)


class Outputs(NamedTuple):
    """What the network gives for one response. It takes these `inputs` of that response's."""

    network: ResponseNetwork
    response: str
    inputs: Ints

    def learn(self, blocks: Callable[[Observations], Mapping[str, Block]]) -> None:
        """`blocks` picks the response's numbers or arrays from its runs, by their names."""
        self.network.sources[self.response] = blocks

    def first_column(self, name: str, influence: float) -> int:
        """Of that block, whose `influence` sets how often the chains are renewed."""
        self.network.influences[self.response, name] = influence
        return self.network.first_of[self.response, name]

    def fit(self, observations: Observations) -> FittedNumber:
        """For a response that is one number. The network has been fitted to these runs."""
        draws = self.network.draws
        assert draws
        return FittedNumber(draws, self.first_column(self.response, observations.influence))


def _leading(blocks: Sequence[Block], near: Sequence[Bools]) -> Ints:
    """The numbers come first and in order, so every chain has them."""
    says, peaks = [], []
    for block, nears in zip(blocks, near, strict=True):
        say = np.where(np.ptp(block.y, axis=0) > 0.0, block.weight @ nears, -1.0)
        says.append(say if len(say) > 1 else np.array([np.inf]))
        peaks.append(np.argsort(np.argsort(-block.demands.max(axis=0), kind="stable")))
    return np.lexsort((np.concatenate(peaks), -np.concatenate(says)))[:_MOST_OUTPUTS]


def _target(columns: Ints, y: Floats, blocks: Ints) -> Target:
    """An element keeps its zero, and one whose median is negative is mirrored."""
    low, median, high = np.quantile(y, [0.05, 0.5, 0.95], axis=0)
    ranges = np.ptp(y, axis=0)
    spreads = np.where(high > low, high - low, ranges) / _DEVIATIONS_IN_90_PERCENT
    spreads = np.maximum(spreads, _LEAST_SPREAD * np.abs(median))
    largest = (spreads * (blocks[:, None] == blocks)).max(axis=1)
    units = np.maximum(spreads, _LEAST_UNIT * largest) * np.where(median < 0.0, -1.0, 1.0)
    moves = ranges > 0.0
    return Target(columns, median * ~moves, units * moves, median / np.where(moves, units, np.inf))
