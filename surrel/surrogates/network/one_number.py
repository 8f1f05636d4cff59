"""The network as the surrogate of one number, which may be the worst of several hidden modes."""

import numpy as np

from surrel._util.arrays import Floats
from surrel.surrogates.kriging.scales import InputScale
from surrel.surrogates.network.ensemble import Draws, Ensemble, FittedNumber, Target
from surrel.surrogates.network.link import Link
from surrel.surrogates.network.prior import OF_ONE_NUMBER
from surrel.surrogates.network.shape import Shape
from surrel.surrogates.protocol import Observations
from surrel.surrogates.scaling import response_scale
from surrel.variables.inputs import Inputs

_KNEES, _PEAKS, _MODES, _CHAINS = 8, 4, 14, 16
_WEIGHT_POWER, _EXTREME_SHARE = 0.35, 0.03


class Network:
    def __init__(self, inputs: Inputs, rng: np.random.Generator, threads: int, is_g: bool) -> None:
        self._ensemble = Ensemble(inputs, OF_ONE_NUMBER, _CHAINS, rng, threads)
        self._logs, self._sign = InputScale.of(inputs, 0.0), -1.0 if is_g else 0.0
        self.draws: Draws | None = None

    def fit(self, observations: Observations) -> FittedNumber:
        table = observations.y[:, None], observations.weight[:, None] ** _WEIGHT_POWER
        d, target = observations.x.shape[1], self._target(observations)
        shape = Shape.of(d, _KNEES, _PEAKS, _MODES, False, bool(observations.collapses))
        self.draws = self._ensemble.fit(observations, shape, lambda _: table, target)
        return FittedNumber(self.draws, 0)

    def _target(self, observations: Observations) -> Target:
        """The modes are load effects. A response is one if it is highest near the limit state."""
        y = _without_extremes(observations.y)
        near = float(np.average(y, weights=observations.weight))
        self._sign = self._sign or (1.0 if near >= y.mean() else -1.0)
        link = Link.likeliest(self._logs(observations.x), observations.y - near)
        unit = self._sign * response_scale(link.forward(y - near))[1]
        return Target(np.zeros(1, int), np.array([near]), np.array([unit]), np.zeros(0), link)


def _without_extremes(y: Floats) -> Floats:
    return np.asarray(np.clip(y, *np.quantile(y, [_EXTREME_SHARE, 1.0 - _EXTREME_SHARE])))
