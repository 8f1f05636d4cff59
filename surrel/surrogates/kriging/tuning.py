"""The likeliest kernel, together with the powers of the inputs and of the response."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import cycle

import numpy as np
from scipy.optimize import minimize

from surrel._util.arrays import Floats
from surrel.surrogates.kriging.scales import InputScale, Origin, Scale, Spread
from surrel.surrogates.kriging.trend_process import Kernel, Parameters
from surrel.surrogates.protocol import Observations
from surrel.surrogates.slope_prior import SlopePrior
from surrel.variables.inputs import Inputs

# Each row is a normal prior's mean and spread, the bounds, and the size of a step in the search.
# The search's vector begins with these. All but the powers are logarithms.
_SHARED = np.array(
    [
        [-1.2, 1.5, -7.0, 2.5, 1.0],  # the rate of a typical direction
        [0.7, 2.0, -6.0, 8.0, 1.0],  # the linear kernel's rates over the Matern kernel's
        [0.5, 1.0, -1.0, 1.5, 0.4],  # the power of the inputs
        [-10.0, 5.0, -22.0, 0.0, 2.5],  # the nugget
        [0.5, 1.5, -1.5, 2.5, 0.15],  # the response's power; 2 straightens a limit point
        [-0.5, 1.5, -2.8, 1.4, 0.6],  # the origin's gap; at none, the likelihood has no bound
    ]
)
_RATE, _NUGGET, _POWER, _GAP, _OWN = 0, 3, 4, 5, 6
# Then each input has its own departure from the first three. Few runs stand behind these.
_DEPARTURES = np.array(
    [[0.0, 1.4, -6.0, 5.0, 1.0], [0.0, 1.0, -5.0, 5.0, 1.0], [0.0, 0.5, -1.0, 1.0, 0.5]]
)
# With fewer runs than inputs, many small departures would fit any runs. Their prior is then
# Cauchy's, with this share of the spread, which still lets a few inputs stand out.
_CAUCHY_SHARE = 0.3
_DIFFERENCE = 1e-6

_EVALUATIONS, _FRESH_EVALUATIONS = 10, 35
# The search starts afresh whenever the runs have grown by this factor, to leave a local optimum.
_GROWTH, _FRESH_RATES = 1.4, (-1.2, -2.3, -0.2)
# Beyond so many runs for each input, within these bounds, one more hardly moves the parameters.
_TUNED_PER_INPUT, _ALWAYS_TUNED = 3, (30, 100)


@dataclass(frozen=True, eq=False)
class Tuning:
    vector: Floats
    origin: Origin
    inputs: InputScale
    kernel: Kernel
    misfit: float
    slope_prior: SlopePrior

    def scale(self, y: Floats) -> Scale:
        power, gap = self.vector[_POWER:_OWN].tolist()
        return Spread.of(y).scale(self.origin, power, math.exp(gap))


def _minimised(
    misfit: Callable[[Floats], tuple[float, Floats]], start: Floats, ranges: Floats, most: int
) -> tuple[Floats, float]:
    """Within `most` evaluations. Each row of `ranges` has two bounds and the size of a step."""
    steps = ranges[:, 2]

    def in_steps(at: Floats) -> tuple[float, Floats]:
        value, gradient = misfit(at * steps)
        return value, gradient * steps

    bounds, options = ranges[:, :2] / steps[:, None], {"maxfun": most, "ftol": 1e-6}
    found = minimize(in_steps, start / steps, jac=True, bounds=bounds, options=options)
    return found.x * steps, float(found.fun)


class Posterior:
    """Of the parameters, given the columns y (n, k), which share the kernel and the power."""

    def __init__(
        self, inputs: InputScale, slope_prior: SlopePrior, observations: Observations, y: Floats
    ) -> None:
        self._inputs, self._x, self._y = inputs, observations.x, y
        self._scales = cache(Spread.of(y).scales)
        self._weight, self._slope_prior = observations.weight, slope_prior
        self._log_sizes = np.log(slope_prior.sizes / np.linalg.norm(slope_prior.sizes))
        table = np.vstack([_SHARED, np.repeat(_DEPARTURES, self._x.shape[1], axis=0)])
        self.prior_mean, self._ranges = table[:, 0], table[:, 2:]
        # The columns are far from independent, so together they count as the root of their number.
        self._prior_precision = y.shape[1] ** -0.5 / table[:, 1] ** 2

    def maximised(self, start: Floats, origin: Origin, evaluations: int) -> Tuning:
        misfit = partial(self.misfit, origin=origin)
        vector, least = _minimised(misfit, start, self._ranges, evaluations)
        return Tuning(vector, origin, *self.kernel(vector), least, self._slope_prior)

    def jointly(
        self,
        misfit: Callable[[Floats, Floats], tuple[float, Floats, Floats]],
        own: Floats,
        vector: Floats,
        bound: float,
        evaluations: int,
    ) -> tuple[Floats, Floats]:
        """The likeliest parameters of a transform's `own`, and the kernel's `vector`.

        `misfit` takes both, and also gives its gradients by both.
        """

        def of_both(both: Floats) -> tuple[float, Floats]:
            value, *gradients = misfit(both[: len(own)], both[len(own) :])
            return value, np.concatenate(gradients)

        ranges = np.vstack([np.tile([-bound, bound, 1.0], (len(own), 1)), self._ranges])
        found, _ = _minimised(of_both, np.r_[own, vector], ranges, evaluations)
        return found[: len(own)], found[len(own) :]

    def retuned(self, tuning: Tuning, vector: Floats, t: Floats) -> Tuning:
        """With the kernel of `vector`, for the values t."""
        inputs, kernel = self.kernel(vector)
        kernel = kernel.along_leading_directions(t, self._weight)
        return replace(tuning, inputs=inputs, kernel=kernel)

    def kernel(self, vector: Floats) -> tuple[InputScale, Kernel]:
        rates, slopes, powers = vector[:_NUGGET, None] + vector[_OWN:].reshape(3, -1)
        rates += self._log_sizes
        inputs = self._inputs.with_powers(powers)
        parameters = Parameters(rates, rates + slopes, vector[_NUGGET])
        return inputs, Kernel(parameters, inputs(self._x), self._slope_prior.correlated)

    def of_values(self, vector: Floats, t: Floats) -> tuple[float, Floats, Floats]:
        """Minus the log posterior for values on their scale, and its gradients by both."""
        inputs, kernel = self.kernel(vector)
        misfit, by, by_z, by_t = kernel.misfit_and_gradients(t)
        moved = inputs.with_powers(inputs.powers + _DIFFERENCE)(self._x) - kernel.z
        by_powers = np.einsum("ij,ij->j", by_z, moved) / _DIFFERENCE
        own = np.array([by.rates + by.slopes, by.slopes, by_powers])
        gradient = np.concatenate([own.sum(axis=1), [by.nugget, 0, 0], own.ravel()])
        penalty, pull = self._prior(vector)
        return misfit + penalty, gradient + pull, by_t

    def _prior(self, vector: Floats) -> tuple[float, Floats]:
        """Minus its logarithm, and the gradient."""
        pull = self._prior_precision * (offset := vector - self.prior_mean)
        penalties = 0.5 * pull * offset
        if len(self._x) < self._x.shape[1]:
            squares = pull[_OWN:] * offset[_OWN:] / _CAUCHY_SHARE**2
            penalties[_OWN:] = np.log1p(squares)
            pull[_OWN:] *= 2.0 / (_CAUCHY_SHARE**2 * (1.0 + squares))
        return float(penalties.sum()), pull

    def misfit(self, vector: Floats, origin: Origin) -> tuple[float, Floats]:
        """Minus the log posterior, and its gradient."""
        (power, gap), y = vector[_POWER:_OWN].tolist(), self._y
        scale = self._scales(origin)(power, math.exp(gap))
        t, jacobian = scale.forward(y), scale.log_jacobian(y)
        misfit, gradient, by_t = self.of_values(vector, t)
        for index in (_POWER,) if origin is Origin.ZERO else (_POWER, _GAP):
            step = _DIFFERENCE * (index == _POWER)
            scale = self._scales(origin)(power + step, math.exp(gap + _DIFFERENCE - step))
            change = np.vdot(by_t, scale.forward(y) - t) - scale.log_jacobian(y) + jacobian
            gradient[index] += change / _DIFFERENCE
        return misfit - jacobian, gradient


class Tuner:
    """Resumes its search at each fit."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._slope_prior = InputScale.of(inputs, 1.0), SlopePrior.of(inputs)
        self._fresh_at, self._fresh_rates = 0.0, cycle(_FRESH_RATES)
        self._last: Tuning | None = None

    def tune(self, observations: Observations, y: Floats) -> Tuning:
        posterior = Posterior(self._inputs, self._slope_prior, observations, y)
        last, starts = self._last, []
        if len(y) >= self._fresh_at:
            self._fresh_at, fresh = _GROWTH * len(y), posterior.prior_mean.copy()
            fresh[_RATE] = next(self._fresh_rates)
            for origin in Origin:
                if last and origin is not last.origin:
                    start = np.r_[last.vector[:_POWER], fresh[_POWER:_OWN], last.vector[_OWN:]]
                    starts.append((start, origin, _EVALUATIONS))
                else:
                    starts.append((fresh, origin, _FRESH_EVALUATIONS))
        if last:
            enough = np.clip(_TUNED_PER_INPUT * observations.x.shape[1], *_ALWAYS_TUNED)
            matters = len(y) < enough and observations.influence > 0.0
            starts.append((last.vector, last.origin, _EVALUATIONS // (1 if matters else 3)))
        tunings = (posterior.maximised(*start) for start in starts)
        self._last = best = min(tunings, key=lambda tuning: tuning.misfit)
        t = best.scale(y).forward(y)
        return replace(best, kernel=best.kernel.along_leading_directions(t, observations.weight))
