"""The user's hand formula, with its terms calibrated, and a correction that kriging learns.

The correction is a term or a factor, as the likelihood chooses. The formula's own weight can be
fitted too, so it may have other units than the response, and an unrelated one drops out.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from surrel._util.arrays import Field, Floats
from surrel.surrogates.calibration import Calibrator
from surrel.surrogates.kriging.scales import InputScale, Origin, Scale, Spread
from surrel.surrogates.kriging.transformed import TransformedKriging
from surrel.surrogates.kriging.trend_process import (
    DRAW_SCALE,
    FOLDS,
    JACKKNIFE_WEIGHTS,
    smooth_kernel,
)
from surrel.surrogates.protocol import Fitted, HandFormula, Observations
from surrel.variables.inputs import Inputs

_GAPS = np.geomspace(0.06, 4.0, 9)
# An input that changes its sign counts as having this coefficient of variation.
_SIGNED_COV = 0.3
# A weight other than 1 must raise the log evidence by this. No factor's logarithm passes the other.
_PRICE_OF_WEIGHT, _LARGEST_LOG = 3.0, 5.0
# The members follow the tangent over this share of their changes, as a whole one may miss the runs.
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class _Trend:
    """The hand formula on the response's scale, times a weight."""

    hand: HandFormula
    logs: InputScale
    usual: float  # it stands in where the formula is undefined
    scale: Scale = Scale()  # noqa: RUF009 (it is a tuple)
    weight: float = 1.0

    def features(self, x: Floats) -> Floats:
        return np.column_stack([np.ones(len(x)), self.logs(x) * self.logs.cov(_SIGNED_COV)])

    def with_factors(self, x: Floats, logs: Floats) -> Floats:
        """From the factors' logarithms (terms, trials, n) to the values (trials, n)."""
        values = self.hand.at(x, np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG)))
        return self.weight * self.scale.forward(np.where(np.abs(values) < 1e50, values, self.usual))

    def __call__(self, x: Floats, trials: Floats) -> Floats:
        """A row for each set of coefficients in `trials`."""
        return self.with_factors(x, (trials @ self.features(x).T).swapaxes(0, 1))


@dataclass(frozen=True, eq=False)
class _Fitted:
    trend: _Trend
    coefficients: Floats  # the most probable set, and then one for each member, nudged
    taken_up: Field  # the part of the members' changes that the runs rule out
    correction: Fitted

    member_weights = JACKKNIFE_WEIGHTS
    symbolic = None

    def mean_prediction(self, x: Floats) -> Floats:
        t = self.trend(x, self.coefficients[:1])[0] + self.correction.mean_prediction(x)
        return self.trend.scale.backward(t)

    def fields(self, x: Floats) -> Floats:
        trends = self.trend(x, self.coefficients)
        t = trends[0] + self.correction.fields(x)
        t[1:] += _changes(trends) - self.taken_up(self.trend.logs.standardise(x))
        return self.trend.scale.backward(t)


def _changes(trends: Floats) -> Floats:
    return np.asarray((trends[1:] - trends[0]) / _NUDGE)


class Corrected:
    def __init__(self, inputs: Inputs, hand: HandFormula, rng: np.random.Generator) -> None:
        self._hand, self._logs = hand, InputScale.of(inputs, 0.0)
        self._kriging = TransformedKriging(inputs)
        self._last = np.zeros((hand.terms, 1 + inputs.dimension))
        self._draws = DRAW_SCALE * rng.standard_normal((FOLDS, *self._last.shape))

    def fit(self, observations: Observations) -> _Fitted:
        x, y, last = observations.x, observations.y, self._last
        trend, z = _Trend(self._hand, self._logs, float(np.median(y))), self._logs.standardise(x)
        scale, fitted_weight = _simplest_scale(z, y, trend.scale.backward(trend(x, last[None])[0]))
        t, trend = scale.forward(y), replace(trend, scale=scale)
        calibrator = Calibrator(trend.features(x), z, t, observations.weight)
        starts = [(trend, np.zeros_like(last))] if last.any() else []
        starts += [(trend, last), (replace(trend, weight=fitted_weight), last)]
        trend, found = min(
            ((at, calibrator.calibrated(partial(at.with_factors, x), s)) for at, s in starts),
            key=lambda trial: trial[1].misfit + _PRICE_OF_WEIGHT * (trial[0].weight != 1.0),
        )
        self._last = found.coefficients
        nudged = self._last + _NUDGE * found.linearised.left_open(self._draws)
        trends = trend(x, coefficients := np.concatenate([self._last[None], nudged]))
        correction = self._kriging.fit(replace(observations, y=t - trends[0]))
        return _Fitted(trend, coefficients, calibrator.interpolated(_changes(trends)), correction)


def _simplest_scale(z: Floats, y: Floats, guess: Floats) -> tuple[Scale, float]:
    """That on which y is likeliest as a weight times the guess, plus a smooth correction."""
    kernel = smooth_kernel(z)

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
