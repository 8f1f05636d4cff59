"""A Gaussian process with a linear trend, for one response or for many that share a kernel.

The covariance is a Matern 5/2 kernel plus a linear one, and each has a rate for every input. The
Matern kernel also measures distance along the directions in which the responses change most, since
a structure's nonlinearity follows a few combinations of the inputs.

All runs have the same noise. If those far from the limit state had more, a constant would be the
likeliest fit to a rough response, since all the other runs have about the same value.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from surrel._util.arrays import Floats
from surrel.mggp.genes.elementary import exp
from surrel.mggp.genes.jit import kernel as compiled
from surrel.surrogates.kernels import MATERN, squared_distances

FOLDS = 8
JACKKNIFE_WEIGHTS = np.full(FOLDS, (FOLDS - 1.0) / FOLDS)
# A member that is drawn from a posterior shares those weights, so it strays by only this much.
DRAW_SCALE = float(JACKKNIFE_WEIGHTS.sum() ** -0.5)
_NUMBERS_AT_ONCE = 32_768
# As a share of the variance. With less, rounding ruins the fit to an exactly linear response.
_LEAST_NOISE = 1e-10
# The leading direction's rate over a typical one's, and the share that the inputs' own rates keep.
_LEADING_RATE, _RATES_KEPT = 1.35, 0.67
# A direction's rate is this power of its share of the slopes, and the weakest are left out.
_DIRECTION_POWER, _LEAST_DIRECTION, _MOST_DIRECTIONS = 0.7, 0.05, 12
_SMOOTH_RATE, _SMOOTH_NUGGET = 0.3, -7.0


@compiled
def _matern(squares: Floats) -> None:
    """From five times the squared distances, in place. A prediction spends most time here."""
    for i in range(len(squares)):
        square = min(max(squares[i], 0.0), 2500.0)
        r = math.sqrt(square)
        squares[i] = (1.0 + r + square * (1.0 / 3.0)) * exp(-r)


class Parameters(NamedTuple):
    """Logarithms. A gradient has the same form."""

    rates: Floats  # of the Matern kernel
    slopes: Floats  # the linear kernel's rates
    nugget: float


class Kernel:
    """The covariance at the standardised runs z, factorised. The unknown mean is projected out.

    `correlated` multiplies rows by the symmetric root of the slopes' correlation matrix.
    """

    def __init__(
        self,
        parameters: Parameters,
        z: Floats,
        correlated: Callable[[Floats], Floats] = lambda rows: rows,
        directions: Floats | None = None,
    ) -> None:
        self._parameters, self.z, self._correlated = parameters, z, correlated
        self._rates, self.slopes = np.exp(parameters.rates), np.exp(parameters.slopes)
        self._directions = np.zeros((len(self._rates), 0)) if directions is None else directions
        self._nugget = math.exp(parameters.nugget)
        self._known = np.hstack([z * self._rates, z @ self._directions])
        self._linear = correlated(z * self.slopes)
        self._squares = squared_distances(self._known, self._known)
        covariance = 5.0 * self._squares
        _matern(covariance.reshape(-1))
        covariance += self._linear @ self._linear.T
        least = _LEAST_NOISE * covariance.diagonal().mean()
        noise, failed = max(self._nugget, least), True
        while failed:  # rounding can leave the matrix indefinite under the smallest nuggets
            factor, failed = lapack.dpotrf(covariance + noise * np.eye(len(z)), lower=True)
            noise = 10.0 * noise
        whitener = lapack.dtrtri(factor, lower=True)[0]
        ones = whitener.sum(axis=1)
        self.to_mean = whitener.T @ ones / (ones @ ones)
        self.precision = whitener.T @ whitener
        self.precision -= np.outer(self.to_mean, self.to_mean * (ones @ ones))
        self._log_volume = 0.5 * np.log(ones @ ones) - np.log(np.diag(whitener)).sum()

    def _unstretched(self, gradients: Floats) -> Floats:
        d = len(self._rates)
        return gradients[:, :d] * self._rates + gradients[:, d:] @ self._directions.T

    @cached_property
    def _augmented(self) -> Floats:
        squares = np.einsum("ij,ij->i", self._known, self._known)
        rows = [-2.0 * self._unstretched(self._known).T, np.ones(len(squares)), squares]
        return 5.0 * np.vstack(rows)

    def correlations(self, z: Floats) -> Iterator[tuple[slice, Floats]]:
        """The Matern kernel between the points z and the runs, in blocks that stay in cache."""
        points, along = np.ones((z.shape[1] + 2, len(z))), self._directions.T @ z.T
        points[:-2] = z.T
        points[-2] = self._rates**2 @ z.T**2 + np.einsum("ji,ji->i", along, along)
        step = max(_NUMBERS_AT_ONCE // len(self._known), 256)
        for start in range(0, len(z), step):
            values = points.T[start : start + step] @ self._augmented
            _matern(values.reshape(-1))
            yield slice(start, start + step), values

    @cached_property
    def _decay(self) -> Floats:
        """Minus twice the Matern kernel's derivative by the squared distance, between the runs."""
        return MATERN.decay(self._squares)

    def _likelihood(self, t: Floats) -> tuple[float, Floats, Floats]:
        t = t - t.mean(axis=0)
        weights = self.precision @ t
        variances = np.maximum(np.einsum("ij,ij->j", weights, t) / max(len(t) - 1, 1), 1e-40)
        misfit = 0.5 * (len(t) - 1) * np.log(variances).mean() + self._log_volume
        return float(misfit), weights, variances

    def misfit(self, t: Floats) -> float:
        """Minus the restricted log-likelihood, as a mean over the columns of t (n, k)."""
        return self._likelihood(t)[0]

    def misfit_and_gradients(self, t: Floats) -> tuple[float, Parameters, Floats, Floats]:
        """The gradients are by the parameters, by z, and by t."""
        misfit, weights, variances = self._likelihood(t)
        by_t = weights / (variances * t.shape[1])
        pull = by_t @ weights.T - self.precision
        smooth = pull * self._decay
        by_known = smooth.sum(axis=1)[:, None] * self._known - smooth @ self._known
        by_linear = self._correlated(-pull @ self._linear)
        by_parameters = Parameters(
            np.einsum("ij,ij->j", by_known, self._known)[: len(self._rates)],
            np.einsum("ij,ij->j", by_linear, self.z) * self.slopes,
            -0.5 * self._nugget * float(np.trace(pull)),
        )
        return misfit, by_parameters, self._unstretched(by_known) + by_linear * self.slopes, by_t

    def slopes_at_runs(self, t: Floats, weight: Floats) -> Floats:
        """Those of the fit to each column of t, weighted and with the same norm for each."""
        fit, rows = self.conditioned(t), []
        for weights, trend in zip(fit.weights.T, fit.slopes.T, strict=True):
            pull = self._decay * weights
            slopes = self._unstretched(pull @ self._known - pull.sum(axis=1)[:, None] * self._known)
            slopes = (slopes + trend) * np.sqrt(weight)[:, None]
            rows.append(slopes / (np.linalg.norm(slopes) + 1e-300))
        return np.vstack(rows)

    def relevance(self, t: Floats, weight: Floats) -> Floats:
        """How much each input moves the fit to t."""
        return np.linalg.norm(self.slopes_at_runs(t, weight), axis=0)

    def along_leading_directions(self, t: Floats, weight: Floats) -> "Kernel":
        """With part of the rates moved to the active subspace (Constantine 2015) of its fit to t.

        The part is fixed. The directions come from these very runs, so the likelihood would
        always ask for more.
        """
        stacked = self.slopes_at_runs(t, weight)
        squares, vectors = np.linalg.eigh(stacked.T @ stacked)
        rates = (np.maximum(squares, 0.0) / (squares[-1] + 1e-300)) ** (0.5 * _DIRECTION_POWER)
        directions = (vectors * rates)[:, rates > _LEAST_DIRECTION][:, -_MOST_DIRECTIONS:]
        logs = self._parameters.rates
        typical = math.exp(logs.mean()) * math.sqrt(len(logs))
        parameters = self._parameters._replace(rates=logs + math.log(_RATES_KEPT))
        return Kernel(parameters, self.z, self._correlated, _LEADING_RATE * typical * directions)

    def conditioned(self, t: Floats) -> "Predictor":
        mean = self.to_mean @ t
        weights = self.precision @ (t - mean)
        slopes = self._correlated(weights.T @ self._linear) * self.slopes
        return Predictor(self, mean, weights, slopes.T)

    def left_out_errors(self, t: Floats) -> Floats:
        """Each value less its prediction from the other runs."""
        return self.precision @ (t - self.to_mean @ t) / np.diag(self.precision)[:, None]

    def jackknifed(self, t: Floats) -> list[Floats]:
        """For each fold, the values that give the fit without it."""
        weights, resampled = self.precision @ (t - t.mean(axis=0)), []
        for fold in range(FOLDS):
            rows, values = slice(fold, None, FOLDS), t.copy()
            if fold < len(t):
                block = self.precision[rows, rows]
                values[rows] -= np.linalg.lstsq(block, weights[rows], rcond=1e-13)[0]
            resampled.append(values)
        return resampled


def smooth_kernel(z: Floats) -> Kernel:
    """One that is not tuned, and is nearly linear."""
    rates = np.full(z.shape[1], math.log(_SMOOTH_RATE / z.shape[1] ** 0.5))
    return Kernel(Parameters(rates, rates + 0.5, _SMOOTH_NUGGET), z)


@dataclass(frozen=True, eq=False)
class Predictor:
    kernel: Kernel
    mean: Floats  # (k,)
    weights: Floats  # (n, k)
    slopes: Floats  # (d, k)

    def __call__(self, z: Floats) -> Floats:
        values = self.mean + z @ self.slopes
        for rows, correlations in self.kernel.correlations(z):
            values[rows] += correlations @ self.weights
        return values
