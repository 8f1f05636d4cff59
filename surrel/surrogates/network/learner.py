"""The network as a surrogate. Its members are draws from independent chains."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from surrel._util.arrays import Floats, Singles
from surrel._util.threads import Ahead
from surrel.surrogates.kriging.scales import InputScale
from surrel.surrogates.network.langevin import Chain, Rows
from surrel.surrogates.network.layers import LANES, predict, workspace
from surrel.surrogates.network.prior import Prior
from surrel.surrogates.protocol import Observations
from surrel.surrogates.scaling import response_scale
from surrel.variables.inputs import Inputs

# In fewer inputs kriging does as well, and in more the runs are too few for the weights.
DIMENSIONS = range(4, 51)
_CHAINS = 8
# An old chain keeps a structure that later runs would not have chosen. So each run replaces the
# oldest by a new one with the first number of steps, and moves the others on by the second.
_FIRST_STEPS, _FURTHER_STEPS, _MOST_EFFORT = 8000, 500, 4
# A new chain waits until the runs have grown by a factor, which is larger at a weight of zero.
_GROWTH, _IDLE_GROWTH = 1.005, 1.04
_WEIGHT_POWER, _FULL_WEIGHT, _EXTREME_SHARE = 0.35, 0.7, 0.03
_SIGNED_COV, _FARTHEST_INPUT, _BLOCK = 0.3, 100.0, 256
# A member strays by at most this multiple of the range of the middle half. A chain can go astray.
_MOST_STRAY = 2.5


@dataclass(frozen=True, eq=False)
class _Scales:
    """The inputs lie about the runs' centre, and the response about its value there."""

    logs: InputScale
    centre: Floats
    origin: float
    unit: float  # negative for a margin

    def blocks(self, x: Floats, size: int) -> Singles:
        """The points as the layers take them, in blocks of this size."""
        logs, d = self.logs(x).T, x.shape[1]
        rows = np.zeros((2 * d, len(x) + -len(x) % size), np.float32)
        np.clip(logs - self.centre[:, None], -_FARTHEST_INPUT, _FARTHEST_INPUT, rows[:d, : len(x)])
        added = self.logs.standardise(x).T - logs
        np.clip(added, -_FARTHEST_INPUT, _FARTHEST_INPUT, rows[d:, : len(x)])
        return np.ascontiguousarray(rows.reshape(2 * d, -1, size).swapaxes(0, 1))

    def rows(self, observations: Observations) -> Rows:
        weight = observations.weight**_WEIGHT_POWER
        both = (
            (observations.y - self.origin) / self.unit,
            weight / np.quantile(weight, _FULL_WEIGHT),
        )
        padded = np.pad(np.clip(both, -1e6, 1e6), ((0, 0), (0, -len(weight) % LANES)))
        return Rows(self.blocks(observations.x, padded.shape[1])[0], *padded.astype(np.float32))


@dataclass(frozen=True, eq=False)
class _Fitted:
    scales: _Scales
    networks: Singles

    member_weights = np.full(_CHAINS, 1.0 / _CHAINS)
    symbolic = None

    def _values(self, x: Floats) -> Singles:
        size = LANES if len(x) < _BLOCK else _BLOCK
        blocks = self.scales.blocks(x, size)
        values = np.empty((_CHAINS, len(blocks), size), np.float32)
        predict(self.networks, blocks, workspace(x.shape[1], size), values)
        return values.reshape(_CHAINS, -1)[:, : len(x)]

    def mean_prediction(self, x: Floats) -> Floats:
        mean = _middle_half(self._values(x)).mean(axis=0, dtype=float)
        return np.asarray(self.scales.origin + self.scales.unit * mean)

    def fields(self, x: Floats) -> Floats:
        middle = _middle_half(values := self._values(x))
        mean, reach = middle.mean(axis=0, dtype=float), _MOST_STRAY * (middle[-1] - middle[0])
        rows = np.vstack([mean, np.clip(values, mean - reach, mean + reach)])
        return self.scales.origin + self.scales.unit * rows


def _middle_half(values: Singles) -> Singles:
    return np.sort(values, axis=0)[_CHAINS // 4 : -_CHAINS // 4]


class Network:
    def __init__(self, inputs: Inputs, rng: np.random.Generator, threads: int, is_g: bool) -> None:
        self._logs, self._rng, self._threads = InputScale.of(inputs, 0.0), rng, threads
        self._prior = Prior.of(self._logs.cov(_SIGNED_COV), self._logs.positive)
        self._sign = -1.0 if is_g else 0.0
        self._chains: list[Chain] = []
        self._coming: Ahead[np.random.Generator, Chain] | None = None
        self._seen = self._renewed_at = 0

    def fit(self, observations: Observations) -> _Fitted:
        scales, count = self._scales(observations), len(observations.y)
        rows, new_runs = scales.rows(observations), count - (self._seen or count)
        # Several new runs at once need about the steps that they would have had one by one.
        effort, self._seen = min(max(new_runs, 1), _MOST_EFFORT), count
        if not self._chains:
            # Compile on the calling thread, since Ctrl-C cannot interrupt any other.
            self._begun(rows, np.random.default_rng(0), steps=1)
            self._coming = self._begin(rows, _CHAINS)
        if self._coming:
            self._chains, self._coming = (self._chains + self._coming.outcomes())[-_CHAINS:], None
        advance = partial(Chain.advance, rows=rows, steps=effort * _FURTHER_STEPS)
        networks = Ahead(advance, self._chains, self._threads).outcomes()
        growth = _GROWTH if observations.influence else _IDLE_GROWTH
        if observations.more_to_come and count >= growth * self._renewed_at:
            # They do without the next runs, so they can go on while those are chosen.
            self._coming, self._renewed_at = self._begin(rows, effort), count
        return _Fitted(scales, np.array(networks))

    def _begin(self, rows: Rows, chains: int) -> Ahead[np.random.Generator, Chain]:
        return Ahead(partial(self._begun, rows), self._rng.spawn(chains), self._threads)

    def _begun(self, rows: Rows, rng: np.random.Generator, steps: int = _FIRST_STEPS) -> Chain:
        chain = Chain(self._prior, len(self._logs.positive), rng)
        chain.advance(rows, steps)
        return chain

    def _scales(self, observations: Observations) -> _Scales:
        """The modes are load effects. A response is one if it is highest near the limit state."""
        y = observations.y
        y = np.clip(y, *np.quantile(y, [_EXTREME_SHARE, 1.0 - _EXTREME_SHARE]))
        (mean, spread), near = response_scale(y), float(np.average(y, weights=observations.weight))
        self._sign = self._sign or (1.0 if near >= mean else -1.0)
        centre = self._logs(observations.x).mean(axis=0)
        return _Scales(self._logs, centre, near, self._sign * spread)
