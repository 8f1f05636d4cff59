"""The user's hand formula, with a correction that kriging learns from the runs.

The correction is a term or a factor, as the likelihood chooses. The formula's own weight is
fitted too, so one that is unrelated to the response drops out.
"""

from dataclasses import dataclass, replace

import numpy as np

from surrel._util.arrays import Field, Floats
from surrel.surrogates.kriging.scales import Origin, Scale, Spread
from surrel.surrogates.kriging.transformed import TransformedKriging
from surrel.surrogates.kriging.trend_process import Kernel, Parameters
from surrel.surrogates.protocol import Fitted, Observations
from surrel.surrogates.scaling import Standardiser
from surrel.variables.inputs import Inputs

# The scales are compared on one smooth kernel, with this rate and this logarithm of its noise.
_RATE, _NUGGET = 0.3, -7.0
_GAPS = np.geomspace(0.06, 4.0, 9)


@dataclass(frozen=True, eq=False)
class _Fitted:
    hand: Field
    scale: Scale
    slope: float
    correction: Fitted

    symbolic = None

    @property
    def member_weights(self) -> Floats:
        return self.correction.member_weights

    def _corrected(self, x: Floats, corrections: Floats) -> Floats:
        return self.scale.backward(self.slope * self.scale.forward(self.hand(x)) + corrections)

    def mean_prediction(self, x: Floats) -> Floats:
        return self._corrected(x, self.correction.mean_prediction(x))

    def fields(self, x: Floats) -> Floats:
        return self._corrected(x, self.correction.fields(x))


class Corrected:
    def __init__(self, inputs: Inputs, hand: Field) -> None:
        self._hand, self._standardise = hand, Standardiser.of(inputs)
        self._kriging = TransformedKriging(inputs)

    def fit(self, observations: Observations) -> _Fitted:
        x, y = observations.x, observations.y
        usual = float(np.median(y))

        def hand(points: Floats) -> Floats:
            values = self._hand(points)
            return np.where(np.abs(values) < 1e100, values, usual)

        rates, guess = np.full(x.shape[1], np.log(_RATE / x.shape[1] ** 0.5)), hand(x)
        kernel = Kernel(Parameters(rates, rates + 0.5, _NUGGET), self._standardise(x))

        def split(scale: Scale) -> tuple[float, Scale, float, Floats]:
            t, h = scale.forward(y), scale.forward(guess)
            centred = h - h.mean()
            weighted = kernel.precision @ centred
            slope = float(weighted @ t / (weighted @ centred)) if h.std() > 1e-9 * t.std() else 0.0
            rest = t - slope * h
            return kernel.misfit(rest[:, None]) - scale.log_jacobian(y[:, None]), scale, slope, rest

        spread = Spread.of(np.r_[y, guess][:, None])
        scales = [Scale(), spread.scale(Origin.ZERO, 0.0, gap=0.0)]
        for origin in (Origin.BELOW, Origin.ABOVE):
            scales += [spread.scale(origin, 0.0, gap) for gap in _GAPS]
        if spread.most < 1.0:  # as for g = 1 - demand / capacity
            scales.append(Scale(0.0, 1.0, -1.0))
        _, scale, slope, rest = min(map(split, scales), key=lambda found: found[0])
        return _Fitted(hand, scale, slope, self._kriging.fit(replace(observations, y=rest)))
