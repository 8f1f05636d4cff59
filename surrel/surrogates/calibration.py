"""Calibrate the terms of a hand formula against the runs.

A correction of the whole formula cannot move its pole, its resonance, or the kink between two of
its checks. So each term gets a factor: a power law of the inputs that is probably near 1.
Gauss-Newton steps find the most probable factors, and a smooth discrepancy takes up the rest.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from surrel._util.arrays import Floats
from surrel.surrogates.kernels import MATERN, squared_distances

# The prior spread of a factor's logarithm at the medians. The evidence chooses that of its powers,
# and the size of the discrepancy as a share of the runs' spread.
_FACTOR_SPREAD, _POWER_SPREADS = 0.2, (0.05, 0.2, 0.6)
_DISCREPANCIES = (0.003, 0.01, 0.03, 0.1, 0.3)
_RATE, _NUGGET, _MEAN_SPREAD, _LEAST_WEIGHT = 0.5, 0.003, 10.0, 1e-3  # of the discrepancy
_MOST_STEPS, _CHORD_STEPS, _STRIDES = 6, 2, (0.0, 0.03, 0.1, 0.3, 0.6, 1.0)
_LEAST_GAIN, _DIFFERENCE = 0.05, 1e-5

# From the factors' logarithms (terms, trials, runs) to the formula's values (trials, runs).
Adjustable = Callable[[Floats], Floats]


class _Prior(NamedTuple):
    spreads: Floats  # of a term's coefficients
    discrepancy: Floats  # its covariance at the runs


class Linearised:
    """The formula as linear in the coefficients, given its `slopes` by each factor's logarithm."""

    def __init__(self, features: Floats, slopes: Floats, prior: _Prior) -> None:
        self._features, self._slopes, self.prior = features, slopes, prior
        scaled = features * prior.spreads
        covariance = (slopes.T @ slopes) * (scaled @ scaled.T) + prior.discrepancy
        # Beside a pole, one run's variance can swamp the others in rounding.
        self._factor = np.linalg.cholesky(covariance + 1e-10 * np.diag(covariance.diagonal()))
        self.log_volume = float(np.log(self._factor.diagonal()).sum())

    def effect(self, coefficients: Floats) -> Floats:
        return np.sum(self._slopes * (coefficients @ self._features.T), axis=-2)

    def misfit(self, values: Floats) -> float:
        return 0.5 * float(values @ cho_solve((self._factor, True), values)) + self.log_volume

    def explaining(self, values: Floats) -> Floats:
        """The most probable coefficients for these values at the runs, or for each row of them."""
        weights = cho_solve((self._factor, True), values.T).T
        return (self._slopes * weights[..., None, :]) @ self._features * self.prior.spreads**2

    def left_open(self, draws: Floats) -> Floats:
        """The part of these standard normal draws from the prior that the runs do not rule out."""
        changes = draws * self.prior.spreads
        return changes - self.explaining(self.effect(changes))


class Calibration(NamedTuple):
    misfit: float  # minus the log evidence
    coefficients: Floats  # (terms, features): the factors' logarithms are linear in the features
    linearised: Linearised


class Calibrator:
    """For the runs' values t. The `features` begin with ones, and z is the standardised inputs."""

    def __init__(self, features: Floats, z: Floats, t: Floats, weight: Floats) -> None:
        self._features, self._z, self._t = features, z, t
        # A hand formula is meant for the limit state, and may be far off elsewhere.
        noise = _NUGGET / np.maximum(weight / weight.max(), _LEAST_WEIGHT)
        self._smooth, variance = self._kernel(z) + np.diag(noise), float(np.var(t)) or 1.0
        self._priors = [
            _Prior(
                np.r_[_FACTOR_SPREAD, np.full(features.shape[1] - 1, powers)],
                variance * (_MEAN_SPREAD**2 + size**2 * self._smooth),
            )
            for powers, size in product(_POWER_SPREADS, _DISCREPANCIES)
        ]

    def _kernel(self, z: Floats) -> Floats:
        d = z.shape[1]
        return MATERN.value(squared_distances(z, self._z) * _RATE**2 / d) + z @ self._z.T / d

    def calibrated(self, formula: Adjustable, start: Floats) -> Calibration:
        features, coefficients = self._features, start
        nudges = _DIFFERENCE * np.eye(len(start), len(start) + 1, 1)[:, :, None]

        def values_of(trials: Floats) -> Floats:
            return formula((trials @ features.T).swapaxes(0, 1))

        for step in range(_MOST_STEPS):
            values = formula((coefficients @ features.T)[:, None] + nudges)
            t = self._t - np.mean(self._t - values[0])
            slopes = (values[1:] - values[0]) / _DIFFERENCE
            linear = [Linearised(features, slopes, prior) for prior in self._priors]
            # What the factors and the discrepancy must explain, if the formula were linear in them.
            target = t - values[0] + linear[0].effect(coefficients)
            best = min(linear, key=lambda each: each.misfit(target))
            moves = np.multiply.outer(_STRIDES, best.explaining(target) - coefficients)
            trials, intended = coefficients + moves, values[0] + best.effect(moves)
            for _ in range(_CHORD_STEPS):  # a small discrepancy leaves a narrow, curved valley
                trials = trials + best.explaining(intended - values_of(trials))
            misses = (t - values_of(trials)).T
            costs = np.sum(misses * np.linalg.solve(best.prior.discrepancy, misses), axis=0)
            costs = 0.5 * (costs + np.sum((trials / best.prior.spreads) ** 2, axis=(1, 2)))
            coefficients = trials[costs.argmin()]
            if step and costs[0] - costs.min() < _LEAST_GAIN:
                break
        return Calibration(float(costs.min() + best.log_volume), coefficients, best)

    def interpolated(self, values: Floats) -> Callable[[Floats], Floats]:
        """The discrepancy that takes up each row of `values` at the runs, as a function of z."""
        mean = values.mean(axis=1, keepdims=True)
        weights = np.linalg.solve(self._smooth, (values - mean).T).T
        return lambda z: mean + weights @ self._kernel(z).T
