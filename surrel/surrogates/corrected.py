"""The user's hand formula, with its terms calibrated, and a correction that kriging learns.

The correction is a term or a factor, as the likelihood chooses. The formula's own weight can be
fitted too, so it may have other units than the response, and an unrelated one drops out.
"""

from dataclasses import dataclass, replace

import numpy as np

from surrel._util.arrays import Field, Floats
from surrel.surrogates.calibration import Adjustable, Calibrator
from surrel.surrogates.kriging.scales import InputScale, Origin, Scale, Spread
from surrel.surrogates.kriging.transformed import TransformedKriging
from surrel.surrogates.kriging.trend_process import FOLDS, JACKKNIFE_WEIGHTS, Kernel, Parameters
from surrel.surrogates.protocol import Fitted, HandFormula, Observations
from surrel.variables.inputs import Inputs

# The scales are compared on one smooth kernel, with this rate and this logarithm of its noise.
_RATE, _NUGGET = 0.3, -7.0
_GAPS = np.geomspace(0.06, 4.0, 9)
# An input that changes its sign counts as having this coefficient of variation.
_SIGNED_COV = 0.3
# A weight other than 1 must raise the log evidence by this. No factor's logarithm passes the other.
_PRICE_OF_WEIGHT, _LARGEST_LOG = 3.0, 5.0
# The members follow the tangent over this share of their changes, as a whole one may miss the runs.
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class _Fitted:
    trend: Field
    members: Field  # how far each member's calibration lies from the trend
    scale: Scale
    correction: Fitted

    member_weights = JACKKNIFE_WEIGHTS
    symbolic = None

    def mean_prediction(self, x: Floats) -> Floats:
        return self.scale.backward(self.trend(x) + self.correction.mean_prediction(x))

    def fields(self, x: Floats) -> Floats:
        t = self.trend(x) + self.correction.fields(x)
        t[1:] += self.members(x)
        return self.scale.backward(t)


class Corrected:
    def __init__(self, inputs: Inputs, hand: HandFormula, rng: np.random.Generator) -> None:
        self._hand, self._logs = hand, InputScale.of(inputs, 0.0)
        self._kriging = TransformedKriging(inputs)
        self._last = np.zeros((hand.terms, 1 + inputs.dimension))
        # They are as small as the jackknife's changes, whose weights they share.
        self._draws = (
            rng.standard_normal((FOLDS, *self._last.shape)) / JACKKNIFE_WEIGHTS.sum() ** 0.5
        )

    def _features(self, x: Floats) -> Floats:
        return np.column_stack([np.ones(len(x)), self._logs(x) * self._logs.cov(_SIGNED_COV)])

    def fit(self, observations: Observations) -> _Fitted:
        x, y, standardise = observations.x, observations.y, self._logs.standardise
        usual, z, last = float(np.median(y)), standardise(x), self._last

        def hand(points: Floats, logs: Floats) -> Floats:
            values = self._hand.at(points, np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG)))
            return np.where(np.abs(values) < 1e50, values, usual)

        def guess(points: Floats, coefficients: Floats) -> Floats:
            return hand(points, (coefficients @ self._features(points).T)[:, None])[0]

        scale, fitted_weight = _simplest_scale(z, y, guess(x, last))
        t = scale.forward(y)
        calibrator = Calibrator(self._features(x), z, t, observations.weight)

        def at_runs(weight: float) -> Adjustable:
            return lambda logs: weight * scale.forward(hand(x, logs))

        starts = (1.0, np.zeros_like(last)), (1.0, last), (fitted_weight, last)
        trials = [(w, calibrator.calibrated(at_runs(w), start)) for w, start in starts]
        weight, found = min(trials, key=lambda at: at[1].misfit + _PRICE_OF_WEIGHT * (at[0] != 1.0))
        self._last = found.coefficients
        nudged = found.coefficients + _NUDGE * found.linearised.left_open(self._draws)

        def trend(points: Floats, coefficients: Floats = found.coefficients) -> Floats:
            return weight * scale.forward(guess(points, coefficients))

        def changes(points: Floats) -> Floats:
            return (np.array([trend(points, each) for each in nudged]) - trend(points)) / _NUDGE

        taken_up = calibrator.interpolated(changes(x))
        return _Fitted(
            trend,
            lambda points: changes(points) - taken_up(standardise(points)),
            scale,
            self._kriging.fit(replace(observations, y=t - trend(x))),
        )


def _simplest_scale(z: Floats, y: Floats, guess: Floats) -> tuple[Scale, float]:
    """That on which y is likeliest as a weight times the guess, plus a smooth correction."""
    rates = np.full(z.shape[1], np.log(_RATE / z.shape[1] ** 0.5))
    kernel = Kernel(Parameters(rates, rates + 0.5, _NUGGET), z)

    def split(scale: Scale) -> tuple[float, Scale, float]:
        t, h = scale.forward(y), scale.forward(guess)
        centred = h - h.mean()
        weighted = kernel.precision @ centred
        weight = float(weighted @ t / (weighted @ centred)) if h.std() > 1e-9 * t.std() else 0.0
        rest = (t - weight * h)[:, None]
        return kernel.misfit(rest) - scale.log_jacobian(y[:, None]), scale, weight

    spread = Spread.of(np.r_[y, guess][:, None])
    scales = [Scale(), spread.scale(Origin.ZERO, 0.0, gap=0.0)]
    for origin in (Origin.BELOW, Origin.ABOVE):
        scales += [spread.scale(origin, 0.0, gap) for gap in _GAPS]
    if spread.most < 1.0:  # as for g = 1 - demand / capacity
        scales.append(Scale(0.0, 1.0, -1.0))
    return min(map(split, scales), key=lambda found: found[0])[1:]
