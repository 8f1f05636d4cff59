"""Draws from independent chains, which are renewed in turn as the runs come in."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Floats, Ints, Singles
from surrel._util.threads import Ahead
from surrel.surrogates.kriging.scales import InputScale
from surrel.surrogates.network.langevin import Chain, Rows
from surrel.surrogates.network.link import Link
from surrel.surrogates.network.outputs import predict
from surrel.surrogates.network.prior import Beliefs, Prior
from surrel.surrogates.network.shape import LANES, Shape, kernel
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

# In fewer inputs kriging does as well, and in more the runs are too few for the weights.
DIMENSIONS = range(4, 51)
# An old chain keeps a structure that later runs would not have chosen. So a run replaces the oldest
# chains, one in so many, by new ones.
_CHAINS_PER_NEW = 8
# A new chain takes the first number of steps, and each run moves it on by the second.
_FIRST_STEPS, _FURTHER_STEPS, _MOST_EFFORT = 8000, 300, 4
# New chains wait until the runs have grown by a factor, which is larger at a weight of zero.
_GROWTH, _IDLE_GROWTH = 1.015, 1.05
_FULL_WEIGHT, _FARTHEST_INPUT, _FARTHEST_OUTPUT, _BLOCK = 0.7, 100.0, 1e6, 256
# A member strays by at most this multiple of the range of the middle half. A chain can go astray.
_MOST_STRAY = 2.5


class Target(NamedTuple):
    """What a chain learns all its life: some columns less `origins`, by a `link`, over `units`.

    A column with a unit of zero has never moved. It is not learnt, since a flat fit can stray.
    """

    columns: Ints
    origins: Floats
    units: Floats
    levels: Floats  # where the first modes lie, on that scale
    link: Link = Link()

    def scaled(self, y: Floats) -> Floats:
        return self.link.forward(y - self.origins) / np.where(self.units, self.units, np.inf)

    def physical(self, outputs: Singles, chosen: Ints) -> Floats:
        """The `chosen` rows of a chain's outputs."""
        departures = self.link.backward(self.units[chosen, None] * outputs[chosen])
        return self.origins[chosen, None] + departures


# The runs' values and weights (runs, k) in those columns
Table = Callable[[Ints], tuple[Floats, Floats]]


def _blocks(logs: InputScale, x: Floats, size: int) -> Singles:
    """The points as the layers take them, in blocks of this size."""
    d, own = x.shape[1], logs(x).T
    rows = np.zeros((2 * d, len(x) + -len(x) % size), np.float32)
    np.clip(own, -_FARTHEST_INPUT, _FARTHEST_INPUT, rows[:d, : len(x)])
    np.clip(logs.standardise(x).T - own, -_FARTHEST_INPUT, _FARTHEST_INPUT, rows[d:, : len(x)])
    return np.ascontiguousarray(rows.reshape(2 * d, -1, size).swapaxes(0, 1))


@dataclass(frozen=True, eq=False)
class Draws:
    shape: Shape
    logs: InputScale
    networks: Singles
    targets: list[Target]
    _last: list[tuple[Floats, Singles]] = field(default_factory=list)

    def __call__(self, x: Floats) -> Singles:
        """(chains, outputs + 1, points), each on its target's scale.

        Each response and the boundary of collapse ask for the same points in turn.
        """
        for known, values in self._last[:]:
            if np.array_equal(known, x):
                return values
        self._last[:] = [(x.copy(), values := self._values(x))]
        return values

    def _values(self, x: Floats) -> Singles:
        shape, size = self.shape, LANES if len(x) < _BLOCK else _BLOCK
        blocks = _blocks(self.logs, x, size)
        values = np.empty((len(self.networks), shape.outputs + 1, len(blocks) * size), np.float32)
        predict(shape, self.networks, blocks, shape.workspace(size), values)
        return values[..., : len(x)]


@kernel
def _sort_columns(rows: Floats) -> None:
    """By odd-even transposition, which for so few rows is much faster than numpy's sort."""
    for turn in range(len(rows)):
        for k in range(turn % 2, len(rows) - 1, 2):
            lower, upper = rows[k], rows[k + 1]
            for i in range(len(lower)):
                lower[i], upper[i] = min(lower[i], upper[i]), max(lower[i], upper[i])


def consensus(values: Floats, members: bool) -> Floats:
    """The mean of the chains' middle half in row 0, and with `members` each chain after it."""
    ordered, chains = values.copy(), len(values)
    _sort_columns(ordered.reshape(chains, -1))
    middle = ordered[chains // 4 : -chains // 4]
    mean = middle.mean(axis=0, keepdims=True)
    if not members:
        return np.asarray(mean)
    reach = _MOST_STRAY * (middle[-1] - middle[0])
    return np.vstack([mean, np.clip(values, mean - reach, mean + reach)])


@dataclass(frozen=True, eq=False)
class FittedNumber:
    """A column that every chain has learnt."""

    draws: Draws
    column: int

    symbolic = None

    @property
    def member_weights(self) -> Floats:
        return np.full(chains := len(self.draws.targets), 1.0 / chains)

    def _values(self, x: Floats) -> Floats:
        values = np.empty((len(self.draws.targets), len(x)))
        for row, outputs, target in zip(values, self.draws(x), self.draws.targets, strict=True):
            row[:] = target.physical(outputs, np.flatnonzero(target.columns == self.column))
        return values

    def mean_prediction(self, x: Floats) -> Floats:
        return np.asarray(consensus(self._values(x), members=False)[0])

    def fields(self, x: Floats) -> Floats:
        return consensus(self._values(x), members=True)


class _Member(NamedTuple):
    chain: Chain
    target: Target


class Ensemble:
    def __init__(
        self, inputs: Inputs, beliefs: Beliefs, chains: int, rng: np.random.Generator, threads: int
    ) -> None:
        self._logs, self._beliefs = InputScale.of(inputs, 0.0), beliefs
        self._chains, self._rng, self._threads = chains, rng, threads
        self._members: list[_Member] = []
        self._coming: Ahead[np.random.Generator, _Member] | None = None
        self._seen = self._renewed_at = 0
        self._shape: Shape | None = None

    def fit(self, observations: Observations, shape: Shape, table: Table, target: Target) -> Draws:
        """New chains take this `target`."""
        x = np.vstack([observations.x, *observations.collapses])
        count = len(x)
        if shape != self._shape:  # it gains its limits once it is given collapses
            self._shape, self._members = shape, []
        # Several new runs at once need about the steps that they would have had one by one.
        effort, self._seen = min(max(count - (self._seen or count), 1), _MOST_EFFORT), count
        inputs = _blocks(self._logs, x, count + -count % LANES)[0]
        centre = self._logs(x).mean(axis=0)
        prior = Prior.of(shape, self._beliefs, self._logs, centre, target.levels)
        rows = partial(_rows, shape, inputs, count, table)
        begun = partial(_begun, prior, target, rows(target))
        if not self._members:
            # Compile on the calling thread, since Ctrl-C cannot interrupt any other.
            begun(np.random.default_rng(0), steps=1)
            self._coming = Ahead(begun, self._rng.spawn(self._chains), self._threads)
        if self._coming:
            self._members = (self._members + self._coming.outcomes())[-self._chains :]
            self._coming = None
        jobs = [(chain, rows(own)) for chain, own in self._members]
        steps = effort * _FURTHER_STEPS
        networks = Ahead(lambda job: job[0].advance(job[1], steps), jobs, self._threads).outcomes()
        growth = _GROWTH if observations.influence else _IDLE_GROWTH
        if observations.more_to_come and count >= growth * self._renewed_at:
            # They do without the next runs, so they can go on while those are chosen.
            streams = self._rng.spawn(effort * self._chains // _CHAINS_PER_NEW)
            self._coming, self._renewed_at = Ahead(begun, streams, self._threads), count
        return Draws(shape, self._logs, np.array(networks), [own for _, own in self._members])


def _rows(shape: Shape, inputs: Singles, count: int, table: Table, target: Target) -> Rows:
    """Of `count` runs. Those that the table lacks come last, and have collapsed."""
    y, weight = table(target.columns)
    both = np.zeros((2, shape.outputs + 1, inputs.shape[1]), np.float32)
    both[0, -1, :count] = np.where(np.arange(count) < len(y), 1.0, -1.0)
    filled = both[:, : y.shape[1], : len(y)]
    np.clip(target.scaled(y).T, -_FARTHEST_OUTPUT, _FARTHEST_OUTPUT, filled[0])
    filled[1] = ((target.units != 0.0) * weight).T / np.quantile(weight.max(axis=1), _FULL_WEIGHT)
    return Rows(inputs, both[0], both[1, :-1])


def _begun(
    prior: Prior, target: Target, rows: Rows, rng: np.random.Generator, steps: int = _FIRST_STEPS
) -> _Member:
    chain = Chain(prior, rng)
    chain.advance(rows, steps)
    return _Member(chain, target)
