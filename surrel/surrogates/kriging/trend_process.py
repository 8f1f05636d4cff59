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
_FARTHEST = 2500.0  # five times a squared distance, at which the kernel is as good as zero


@compiled
def _matern(squares: Floats) -> None:
    """From five times the squared distances, in place. A prediction spends most time here."""
    for i in range(len(squares)):
        square = min(max(squares[i], 0.0), _FARTHEST)
        r = math.sqrt(square)
        squares[i] = (1.0 + r + square * (1.0 / 3.0)) * exp(-r)


@compiled
def _add_matern(products: Floats, lengths: Floats, covariance: Floats) -> float:
    """Between the runs, from their products and their squared lengths. Gives the mean variance.

    The products become minus twice the kernel's derivative by the squared distance.
    """
    total = 0.0
    for a in range(len(lengths)):
        row, own, length = products[a], covariance[a], lengths[a]
        for b in range(len(row)):
            square = min(max(5.0 * (length + lengths[b] - 2.0 * row[b]), 0.0), _FARTHEST)
            r = math.sqrt(square)
            fall = exp(-r)
            own[b] += (1.0 + r + square * (1.0 / 3.0)) * fall
            row[b] = (5.0 / 3.0) * (1.0 + r) * fall
        total += own[a]
    return total / len(lengths)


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
        self._known, self._linear = z * self._rates, correlated(z * self.slopes)
        if directions is not None:
            self._known = np.hstack([self._known, z @ directions])
        # In one block, so that a loop over them vectorises in the same way wherever it lies.
        block = np.empty((2 * len(z) + 1, len(z)))
        self._decay = np.matmul(self._known, self._known.T, out=block[: len(z)])
        covariance = np.matmul(self._linear, self._linear.T, out=block[len(z) : -1])
        block[-1], self._lengths = self._decay.diagonal(), block[-1]
        least = _LEAST_NOISE * _add_matern(self._decay, self._lengths, covariance)
        noise, failed = max(self._nugget, least), True
        while failed:  # rounding can leave the matrix indefinite under the smallest nuggets
            covariance.reshape(-1)[:: len(z) + 1] += noise
            factor, failed = lapack.dpotrf(covariance.T, lower=True)
            noise = 10.0 * noise
        whitener = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        ones = whitener.sum(axis=1)
        by_run, total = ones @ whitener, float(ones @ ones)
        self.to_mean, self.precision = by_run / total, whitener.T @ whitener
        self.precision -= by_run[:, None] * self.to_mean
        self._log_volume = 0.5 * math.log(total) - np.log(whitener.diagonal()).sum()

    def _unstretched(self, gradients: Floats) -> Floats:
        d = len(self._rates)
        return gradients[:, :d] * self._rates + gradients[:, d:] @ self._directions.T

    @cached_property
    def _augmented(self) -> Floats:
        rows = [-2.0 * self._unstretched(self._known).T, np.ones(len(self.z)), self._lengths]
        return 5.0 * np.vstack(rows)

    @cached_property
    def _metric(self) -> Floats:
        return np.diag(self._rates**2) + self._directions @ self._directions.T

    def correlations(self, z: Floats) -> Iterator[tuple[slice, Floats]]:
        """The Matern kernel between the points z and the runs, in blocks that stay in cache."""
        step = max(_NUMBERS_AT_ONCE // len(self._known), 256)
        for start in range(0, len(z), step):
            block = z[start : start + step].T
            points = np.empty((len(block) + 2, block.shape[1]))
            points[:-2], points[-1] = block, 1.0
            np.einsum("ji,ji->i", self._metric @ block, block, out=points[-2])
            values = points.T @ self._augmented
            _matern(values.reshape(-1))
            yield slice(start, start + step), values

    def _likelihood(self, t: Floats) -> tuple[float, Floats, Floats]:
        t = t - self.to_mean @ t
        weights = self.precision @ t
        variances = np.maximum(np.einsum("ij,ij->j", weights, t) / max(len(t) - 1, 1), 1e-40)
        misfit = 0.5 * (len(t) - 1) / t.shape[1] * np.log(variances).sum() + self._log_volume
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
            -0.5 * self._nugget * float(pull.trace()),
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
